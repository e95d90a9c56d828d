"""The frames that the controller reads and sends: ARP, and the probes that check cables."""

import struct
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from os_ken.lib.packet import lldp

from routefw.controller.openflow.compiler.entries import (
    ARP,
    BROADCAST,
    IPV4,
    LLDP,
    PROBE_MAC,
    VLAN,
    Action,
)
from routefw.controller.openflow.ryu import wire
from routefw.controller.openflow.ryu.switch import Switch

TOKEN_BYTES = 16

_ARP = struct.Struct("!6sH6s4s6s4s")
_ARP_FOR_IPV4 = struct.pack("!HHBB", 1, IPV4, 6, 4)
_EXPERIMENTAL = 0x88B5
"""An Ethernet type that IEEE 802 keeps for local use."""
_TOKEN_AT = 17
_LEAST_BYTES = 60


class Arp(NamedTuple):
    is_request: bool
    sender_mac: str
    sender_ip: str
    target_mac: str
    target_ip: str
    vlan: int | None


class Undelivered(NamedTuple):
    """A packet that left by a port, for a host whose MAC address is not known."""

    port: int
    vlan: int | None
    target_ip: str


def _packed(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


_PROBE_SOURCE = _packed(PROBE_MAC)


def probe_token(frame: bytes) -> bytes | None:
    return frame[_TOKEN_AT : _TOKEN_AT + TOKEN_BYTES] if frame[6:12] == _PROBE_SOURCE else None


def read_frame(frame: bytes) -> Arp | Undelivered | None:
    kind, vlan, body = int.from_bytes(frame[12:14]), None, frame[14:]
    if kind == VLAN:
        kind, vlan, body = int.from_bytes(body[2:4]), int.from_bytes(body[:2]) % 4096, body[4:]
    if kind == IPV4 and len(body) >= 20:
        return Undelivered(int.from_bytes(frame[8:12]), vlan or None, inet_ntoa(body[16:20]))
    if kind != ARP or len(body) < _ARP.size or not body.startswith(_ARP_FOR_IPV4):
        return None
    _, opcode, sender_mac, sender_ip, target_mac, target_ip = _ARP.unpack_from(body)
    sender = sender_mac.hex(":"), inet_ntoa(sender_ip)
    return Arp(opcode == 1, *sender, target_mac.hex(":"), inet_ntoa(target_ip), vlan or None)


def send_arp(switch: Switch, port: int, message: Arp) -> None:
    is_request, sender_mac, sender_ip, target_mac, target_ip, vlan = message
    frame = _packed(BROADCAST if is_request else target_mac) + _packed(sender_mac)
    frame += (struct.pack("!HH", VLAN, vlan) if vlan else b"") + ARP.to_bytes(2)
    sender = _packed(sender_mac), inet_aton(sender_ip)
    target = _packed(target_mac), inet_aton(target_ip)
    _send(switch, port, frame + _ARP.pack(_ARP_FOR_IPV4, 1 if is_request else 2, *sender, *target))


def send_probe(switch: Switch, port: int, token: bytes, size: int = 0, *, as_lldp: bool) -> None:
    """A switch that runs LLDP on a port keeps LLDP frames to itself, but passes the other kind."""
    tlvs = (
        lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=token),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=str(port).encode()),
        lldp.TTL(ttl=1),
        lldp.End(),
    )
    frame = _packed(lldp.LLDP_MAC_NEAREST_BRIDGE) + _PROBE_SOURCE
    frame += (LLDP if as_lldp else _EXPERIMENTAL).to_bytes(2)
    _send(switch, port, (frame + lldp.lldp(tlvs).serialize(b"", None)).ljust(size, b"\0"))


def _send(switch: Switch, port: int, frame: bytes) -> None:
    switch.tell(wire.packet_out((Action("output", port),), frame.ljust(_LEAST_BYTES, b"\0")))
