"""The names by which the page may be asked for.

A page of any site can point its own name at this machine, and then read whatever answers to it.
"""

import socket
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

from routefw.controller.settings import Settings


class Hosts:
    """The port is not compared, since a tunnel or a proxy changes it."""

    def __init__(self, settings: Settings) -> None:
        given = [settings.web or "", *settings.web_hosts]
        self._names = {"localhost", socket.gethostname().lower(), *map(_name_in, given)} - {""}

    def allow(self, header: str, reached_at: tuple[Any, ...] | str) -> bool:
        """``reached_at`` is our end of the client's connection: an address and port, or a path."""
        if (name := _name_in(header)) in self._names:
            return True
        try:
            asked = ip_address(name)
        except ValueError:
            return False
        return asked.is_loopback or (isinstance(reached_at, tuple) and str(asked) == reached_at[0])


def _name_in(authority: str) -> str:
    try:
        parts = urlsplit(f"//{authority}")
        is_plain = parts.netloc == authority and "@" not in authority and parts.port != -1
    except ValueError:
        return ""
    return (parts.hostname or "").removesuffix(".") if is_plain else ""
