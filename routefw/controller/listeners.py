"""Listening addresses, and the rule that only TLS or an explicit flag opens them to a network."""

import contextlib
import socket
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from routefw.controller.settings import Settings
from routefw.model import InputError

_BACKLOG = 1024


class Address:
    """``HOST:PORT``, a bare port on loopback, or ``unix:PATH``."""

    def __init__(
        self, text: str, purpose: str, settings: Settings, *, has_tls: bool = True
    ) -> None:
        self._where = f'{purpose} address "{text}"'
        self.path = Path(text.removeprefix("unix:")) if text.startswith("unix:") else None
        self._family = socket.AF_UNIX
        self._place: Any = str(self.path)
        if self.path is None:
            self._resolve(text)
            is_safe = ip_address(self._place[0]).is_loopback or (has_tls and settings.tls)
            if not (is_safe or settings.insecure):
                secure = "Give --tls-cert, --tls-key and --tls-ca, or else"
                raise InputError(
                    f"{self._where} is beyond loopback, where anyone could take over the network. "
                    f"{secure if has_tls else f'{purpose} has no TLS here, so it needs'} --insecure"
                )

    def _resolve(self, text: str) -> None:
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536):
            raise InputError(f"{self._where}: write HOST:PORT or unix:PATH")
        try:
            found = socket.getaddrinfo(
                host.strip("[]") or "127.0.0.1", port, type=socket.SOCK_STREAM
            )
        except (OSError, UnicodeError) as error:
            raise InputError(f"{self._where}: {error}") from None
        self._family, *_, self._place = min(found, key=lambda entry: entry[0])

    def listen(self) -> socket.socket:
        try:
            self._remove_if_stale()
            return socket.create_server(self._place, family=self._family, backlog=_BACKLOG)
        except OSError as error:
            raise InputError(
                f"{self._where}: {(error.strerror or str(error)).split(' (')[0]}"
            ) from None

    def _remove_if_stale(self) -> None:
        if self.path and self.path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                if probe.connect_ex(self._place):
                    self.path.unlink()

    def remove(self) -> None:
        if self.path:
            with contextlib.suppress(OSError):
                self.path.unlink()


def address_of(listener: socket.socket) -> str:
    place = listener.getsockname()
    if listener.family == socket.AF_UNIX:
        return f"unix:{place}"
    return f"[{place[0]}]:{place[1]}" if ":" in place[0] else f"{place[0]}:{place[1]}"
