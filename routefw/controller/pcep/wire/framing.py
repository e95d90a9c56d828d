"""Messages, objects and TLVs: the three ways in which PCEP gives a type and a length."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from routefw.controller.pcep.wire.messages import Fault

VERSION = 1 << 5
HEADER = struct.Struct("!BBH")
"""A message's and an object's alike."""
_TLV = struct.Struct("!HH")
_MANDATORY = 0x2

SEGMENT_ROUTING = 1
"""As a path setup type."""
SR_HOP = 36
HOP_IS_LABEL, HOP_LACKS_SID, HOP_LACKS_ADDRESS = 0x1, 0x4, 0x8
DELEGATED, REMOVED, WANTED_UP, INITIATED = 0x1, 0x4, 0x8, 0x80
UPDATES, INITIATES = 0x1, 0x4
ANY_DEPTH, BOUND, REMOVE, DUPLEX = 0x1, 0x1, 0x1, 0x10
CANCELLED = bytes([0, 0, 1, 1])
"""A notification that a router withdraws requests."""
COLOR_PREFIX = struct.pack("!IHH", 9, 1, 4)
"""FRR reads a colour from Cisco's vendor object."""


class Type(IntEnum):
    OPEN = 1
    KEEPALIVE = 2
    REQUEST = 3
    REPLY = 4
    NOTIFICATION = 5
    ERROR = 6
    CLOSE = 7
    REPORT = 10
    UPDATE = 11
    INITIATE = 12


class Class(IntEnum):
    OPEN = 1
    RP = 2
    NO_PATH = 3
    END_POINTS = 4
    BANDWIDTH = 5
    METRIC = 6
    ERO = 7
    RRO = 8
    LSPA = 9
    NOTIFICATION = 12
    ERROR = 13
    CLOSE = 15
    OBJECTIVE = 21
    LSP = 32
    SRP = 33
    VENDOR = 34


class Tlv(IntEnum):
    STATEFUL = 16
    NAME = 17
    LSP_IDENTIFIERS = 18
    SR_CAPABILITY = 26
    SETUP_TYPE = 28
    SETUP_TYPES = 34


class MalformedError(Exception):
    """The bytes are not PCEP. With a ``fault`` only an object is missing, and more may follow."""

    def __init__(self, text: str, fault: Fault | None = None) -> None:
        super().__init__(text)
        self.fault = fault


class Object(NamedTuple):
    kind: int
    body: bytes
    mandatory: bool = True
    type: int = 1


def message(kind: int, *objects: Object) -> bytes:
    body = b"".join(
        HEADER.pack(o.kind, o.type << 4 | _MANDATORY * o.mandatory, HEADER.size + len(o.body))
        + o.body
        for o in objects
    )
    return HEADER.pack(VERSION, kind, HEADER.size + len(body)) + body


def tlv(kind: int, value: bytes) -> bytes:
    return _TLV.pack(kind, len(value)) + value + bytes(-len(value) % 4)


def length_of(header: bytes) -> int:
    """The length of the whole message that begins so."""
    version, _, length = HEADER.unpack_from(header)
    if version & 0xE0 != VERSION:
        raise MalformedError(f"a message of version {version >> 5}")
    if length < HEADER.size or length % 4:
        raise MalformedError(f"a message of {length} bytes")
    return int(length)


def objects_of(data: bytes) -> Iterator[Object]:
    at = HEADER.size
    while at < len(data):
        kind, flags, length = HEADER.unpack_from(data, at)
        if length < HEADER.size or length % 4 or at + length > len(data):
            raise MalformedError(f"an object of class {kind} and {length} bytes")
        body = data[at + HEADER.size : at + length]
        yield Object(kind, body, bool(flags & _MANDATORY), flags >> 4)
        at += length


def tlvs_of(data: bytes) -> dict[int, bytes]:
    """By type. Only the first of a type counts."""
    found, at = dict[int, bytes](), 0
    while at < len(data):
        kind, length = _TLV.unpack_from(data, at)
        if (at := at + _TLV.size) + length > len(data):
            raise MalformedError(f"a TLV of type {kind} and {length} bytes")
        found.setdefault(kind, data[at : at + length])
        at += length + -length % 4
    return found
