"""Open vSwitch's own actions, to and from the wire. os-ken lacks a ``learn`` with a limit."""

import struct

from routefw.controller.openflow.compiler.entries import Action
from routefw.controller.openflow.compiler.extensions import LEARNT, LESSONS

_HEAD = struct.Struct("!HHIH")
_EXPERIMENTER, _VENDOR = 0xFFFF, 0x2320
_SUBTYPES = {"move": 6, "multipath": 10, "resubmit": 14, "push": 27, "pop": 28, "learn": 45}
KINDS = frozenset(_SUBTYPES)

# A field's header ends with its length in bytes.
_HEADERS = {
    "eth_dst": 0x0206,
    "eth_src": 0x0406,
    "eth_type": 0x0602,
    "ip_src": 0x0E04,
    "ip_dst": 0x1004,
    "udp_src": 0x1602,
    "udp_dst": 0x1802,
    "arp_spa": 0x2004,
    "arp_tpa": 0x2204,
    "reg0": 0x10004,
    "reg1": 0x10204,
    "arp_sha": 0x12206,
    "arp_tha": 0x12406,
    "metadata": 0x80000408,
}
_HASHES = {"eth_src": 0, "symmetric_l3l4+udp": 3}
_FIELD_NAMES = {header: name for name, header in _HEADERS.items()}
_HASH_NAMES = {number: name for name, number in _HASHES.items()}

_MOVE, _STACK = struct.Struct("!H4xII"), struct.Struct("!2xIH")
_RESUBMIT, _MULTIPATH = struct.Struct("!HB"), struct.Struct("!HH4xH6xHI")
_SAME_IN_PORT, _LOW_16_BITS = 0xFFF8, 15
_DELETE_LEARNED, _FROM_CONSTANT, _TO_LOAD = 2, 0x2000, 0x0800


def encode(action: Action) -> bytes:
    kind, value = action
    if kind == "move":
        body = _MOVE.pack(_bits(value[0]), *(_HEADERS[field] for field in value))
    elif kind == "resubmit":
        body = _RESUBMIT.pack(_SAME_IN_PORT, value)
    elif kind == "multipath":
        hashed, basis, choices, field = value
        body = _MULTIPATH.pack(_HASHES[hashed], basis, choices - 1, _LOW_16_BITS, _HEADERS[field])
    elif kind == "learn":
        body = _learn(value)
    else:
        body = _STACK.pack(_HEADERS[value], _bits(value))
    body += bytes(-(_HEAD.size + len(body)) % 8)
    return _HEAD.pack(_EXPERIMENTER, _HEAD.size + len(body), _VENDOR, _SUBTYPES[kind]) + body


def _bits(field: str) -> int:
    return 8 * (_HEADERS[field] & 0xFF)


def _learn(name: str) -> bytes:
    table, constants, matches, loads, lifetime_s, rank, limit = LESSONS[name]

    def whole(field: str) -> bytes:
        return struct.pack("!I2x", _HEADERS[field])

    parts = [struct.pack("!2xHHQHB5xI4x", lifetime_s, rank, LEARNT, _DELETE_LEARNED, table, limit)]
    parts += [struct.pack("!HH", _FROM_CONSTANT | 16, value) + whole(f) for f, value in constants]
    parts += [_bits(f).to_bytes(2) + whole(source) + whole(f) for f, source in matches]
    parts += [(_TO_LOAD | bits).to_bytes(2) + whole(source) + whole(f) for f, source, bits in loads]
    return b"".join(parts)


def decode(data: bytes) -> Action | None:
    """The action, if ``encode`` would write exactly this for it."""
    try:
        action = _read(_HEAD.unpack_from(data)[3], data[_HEAD.size :])
        return action if encode(action) == data else None
    except (LookupError, struct.error):
        return None


def _read(subtype: int, body: bytes) -> Action:
    kind = {number: name for name, number in _SUBTYPES.items()}[subtype]
    if kind == "move":
        return Action(kind, tuple(_FIELD_NAMES[each] for each in _MOVE.unpack_from(body)[1:]))
    if kind == "resubmit":
        return Action(kind, _RESUBMIT.unpack_from(body)[1])
    if kind == "multipath":
        hashed, basis, last, _, field = _MULTIPATH.unpack_from(body)
        return Action(kind, (_HASH_NAMES[hashed], basis, last + 1, _FIELD_NAMES[field]))
    if kind == "learn":
        return Action(kind, next((n for n in LESSONS if body.startswith(_learn(n))), None))
    return Action(kind, _FIELD_NAMES[_STACK.unpack_from(body)[0]])
