"""Builds probes and ARP requests, and reads the headers of frames seen on the wire."""

import socket
import struct
from typing import NamedTuple

SMALLEST_BYTES = 66
"""Ethernet, IPv4 and TCP headers, and the mark."""

_MARK, _LOAD_MARK = b"routefw\0", b"routefw\1"
_VLAN, _MPLS, _IPV4 = 0x8100, 0x8847, 0x0800
_ARP_REQUEST, _ARP_REPLY = (bytes.fromhex(f"0806 0001 0800 06 04 000{op}") for op in (1, 2))
_ETHERNET = bytes.fromhex("02ffffffff02 02ffffffff01")
_TCP, _RESET, _DONT_FRAGMENT = 6, 0x04, 0x4000


class Label(NamedTuple):
    """An entry of an MPLS label stack."""

    value: int
    traffic_class: int


class Headers(NamedTuple):
    """What surrounds a probe, and the part of it that no switch may change."""

    vlan: int | None
    labels: tuple[Label, ...]
    content: bytes


def build_probe(
    serial: int, addresses: bytes, ports: tuple[int, int], dscp: int, vlan: int | None, size: int
) -> bytes:
    """A frame of ``size`` bytes, less its VLAN tag, that ends in the mark and a serial number."""
    payload = bytes(max(size - SMALLEST_BYTES, 0)) + _MARK + serial.to_bytes(4)
    return _build(payload, addresses, ports, dscp, vlan)


def build_load(
    addresses: bytes, ports: tuple[int, int], dscp: int, vlan: int | None, size: int
) -> bytes:
    """What all the frames of one flow of load start with. ``load_ending`` completes each."""
    ending = load_ending(0)
    payload = bytes(size - SMALLEST_BYTES - 4) + _LOAD_MARK + ending
    return _build(payload, addresses, ports, dscp, vlan).removesuffix(ending)


def load_ending(serial: int) -> bytes:
    """A number and its complement, which leave the checksum of an even-sized frame as it is."""
    return struct.pack("!II", serial, serial ^ 0xFFFFFFFF)


def load_serial_of(frame: bytes) -> int | None:
    """The serial number in a frame of load, or ``None`` for any other frame."""
    return int.from_bytes(frame[-8:-4]) if frame[-16:-8] == _LOAD_MARK else None


def _build(
    payload: bytes, addresses: bytes, ports: tuple[int, int], dscp: int, vlan: int | None
) -> bytes:
    """A TCP reset: select groups hash TCP ports but not UDP's, and no host answers a reset."""
    tcp = struct.pack("!HHIIBBH", *ports, 0, 0, 5 << 4, _RESET, 0)
    pseudo_header = addresses + struct.pack("!HH", _TCP, 20 + len(payload))
    tcp += _checksum(pseudo_header + tcp + payload) + bytes(2)
    ip = struct.pack("!BBHHHBB", 0x45, dscp << 2, 40 + len(payload), 0, _DONT_FRAGMENT, 64, _TCP)
    ip += _checksum(ip + addresses) + addresses
    return _ETHERNET + _tag(vlan) + _IPV4.to_bytes(2) + ip + tcp + payload


def build_arp_request(mac: str, address: str, wanted: str, vlan: int | None) -> bytes:
    sender = bytes.fromhex(mac.replace(":", ""))
    question = sender + socket.inet_aton(address) + bytes(6) + socket.inet_aton(wanted)
    return b"\xff" * 6 + sender + _tag(vlan) + _ARP_REQUEST + question


def read_arp_reply(frame: bytes) -> tuple[int | None, str] | None:
    """The VLAN of an ARP reply and the address that it answers for, or ``None`` if it is none."""
    kind, tag = struct.unpack_from("!HH", frame, 12)
    vlan, body = (tag & 0xFFF, frame[16:]) if kind == _VLAN else (None, frame[12:])
    return (vlan, socket.inet_ntoa(body[16:20])) if body.startswith(_ARP_REPLY) else None


def _tag(vlan: int | None) -> bytes:
    return b"" if vlan is None else struct.pack("!HH", _VLAN, vlan)


def serial_of(frame: bytes) -> int | None:
    """A probe's serial number, or ``None`` for any other frame."""
    return int.from_bytes(frame[-4:]) if frame[-12:-4] == _MARK else None


def read_headers(frame: bytes) -> Headers:
    vlan, labels, offset = None, [], 14
    kind = int.from_bytes(frame[12:14])
    while kind == _VLAN:
        tag, kind = struct.unpack_from("!HH", frame, offset)
        vlan, offset = tag & 0xFFF, offset + 4
    while kind == _MPLS and offset < len(frame):
        entry = int.from_bytes(frame[offset : offset + 4])
        labels.append(Label(entry >> 12, entry >> 9 & 7))
        kind, offset = _IPV4 if entry & 0x100 else _MPLS, offset + 4
    # From the addresses on: the TTL, the DSCP and so the IP checksum may rightly change.
    return Headers(vlan, tuple(labels), frame[offset + 12 :] if kind == _IPV4 else b"")


def _checksum(data: bytes) -> bytes:
    # The one's-complement sum of 16-bit words is the whole number modulo 0xffff.
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)
