"""An admitted connection, and the packets that belong to it."""

from ipaddress import IPv4Network
from typing import NamedTuple

from routefw.model import Decision, InputError, Path, Request, unknown

PROTOCOLS = {"tcp": 6, "udp": 17}


class Match(NamedTuple):
    """Narrows a connection within the traffic between its ends. An empty field matches all."""

    protocol: str = ""
    source_port: int = 0
    target_port: int = 0
    source_address: str = ""
    target_address: str = ""

    def check(self) -> None:
        if self.protocol and self.protocol not in PROTOCOLS:
            raise InputError(unknown("protocol", self.protocol, PROTOCOLS))
        for port in (self.source_port, self.target_port):
            if port and not self.protocol:
                raise InputError(f"port {port} needs a protocol: tcp or udp")
            if port > 65535:
                raise InputError(f"a port is from 1 to 65535, not {port}")
        for address in filter(None, (self.source_address, self.target_address)):
            try:
                IPv4Network(address, strict=False)
            except ValueError:
                raise InputError(f'"{address}" is not an IPv4 address or prefix') from None

    def mirrored(self) -> "Match":
        """The replies to these packets."""
        protocol, source_port, target_port, source_address, target_address = self
        return Match(protocol, target_port, source_port, target_address, source_address)


class Connection(NamedTuple):
    """``backup`` is the route that the switches fall back on by themselves, if there is one."""

    id: str
    request: Request
    match: Match
    decision: Decision
    backup: Path = ()
