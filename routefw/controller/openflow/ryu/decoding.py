"""A switch's entries, from the bytes of its replies.

os-ken gives up on a whole reply at the first action that it does not know. Here it is given one
field or action at a time, so what it cannot read makes one entry differ and hides no other.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from routefw.controller.openflow.compiler.entries import (
    FIELDS,
    Action,
    Actions,
    Bucket,
    Fields,
    Flow,
    Group,
    Meter,
    fields,
)
from routefw.controller.openflow.ryu import nicira, wire

_KINDS = {cls: (kind, attribute) for kind, (cls, attribute) in wire.ACTIONS.items()}
_FOREIGN = Action("unknown")
"""Stands for anything that we never send, so that the entry compares as changed."""
_FLOW_HEAD_BYTES = 48


def records(data: bytes, length_at: int = 0) -> Iterator[bytes]:
    """Split a list whose items each state their length. Raises ``ValueError`` if it is garbled."""
    start = 0
    while start < len(data):
        length = int.from_bytes(data[start + length_at : start + length_at + 2])
        if not 4 <= length <= len(data) - start:
            raise ValueError(f"an item of {length} bytes, with {len(data) - start} left")
        yield data[start : start + length]
        start += length


def flow(record: bytes) -> Flow:
    table, priority, match_bytes = struct.unpack_from("!2xB9xH36xH", record)
    match_end = _FLOW_HEAD_BYTES + match_bytes
    actions: Actions = ()
    meter = metadata = goto = None
    for step in records(record[match_end + -match_end % 8 :], 2):
        kind = int.from_bytes(step[:2])
        if kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _actions(step[8:])
        elif kind == ofp.OFPIT_METER:
            meter = int.from_bytes(step[4:8])
        elif kind == ofp.OFPIT_WRITE_METADATA:
            metadata = int.from_bytes(step[8:16])
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = step[4]
        else:
            actions += (_FOREIGN,)
    packets = match(record[_FLOW_HEAD_BYTES + 4 : match_end])
    return Flow(table, priority, packets, actions, meter, metadata, goto)


def group(record: bytes) -> Group:
    kind, number = struct.unpack_from("!2xBxI", record)
    if kind >= len(wire.GROUP_TYPES):
        return Group(number, "all", ())
    buckets = [
        Bucket(_actions(each[16:]), *struct.unpack_from("!2xHI", each))
        for each in records(record[8:])
    ]
    return Group(number, wire.GROUP_TYPES[kind], tuple(buckets))


def meter(record: bytes) -> Meter:
    flags, number = struct.unpack_from("!2xHI", record)
    if len(record) != 24 or not flags & ofp.OFPMF_KBPS or record[8:10] != b"\0\1":
        return Meter(number, 0, 0)
    rate_kbps, burst_kbit = struct.unpack_from("!II", record, 12)
    return Meter(number, rate_kbps, burst_kbit if flags & ofp.OFPMF_BURST else 0)


def match(data: bytes) -> Fields:
    """Fields that we never match stay as bytes: they are only needed to delete the flow."""
    known, others, start = {}, b"", 0
    while start < len(data):
        raw = data[start : start + 4 + data[start + 3]]
        if field := _field(raw):
            known[field[0]] = field[1]
        else:
            others += raw
        start += len(raw)
    return fields(**known, raw=others or None)


@lru_cache(maxsize=4096)
def _field(raw: bytes) -> tuple[str, Any] | None:
    try:
        name, value = ofp.oxm_to_user(*ofp.oxm_parse(raw, 0)[:3])
    except Exception:  # os-ken may raise anything.
        return None
    return (name, value) if name in FIELDS else None


def _actions(data: bytes) -> Actions:
    return tuple(map(_action, records(data, 2)))


@lru_cache(maxsize=4096)
def _action(raw: bytes) -> Action:
    if int.from_bytes(raw[:2]) == ofp.OFPAT_EXPERIMENTER:
        return nicira.decode(raw) or _FOREIGN
    try:
        action = parser.OFPAction.parser(raw, 0)
    except Exception:  # os-ken may raise anything.
        return _FOREIGN
    if isinstance(action, parser.OFPActionSetField):
        return Action(action.key, action.value) if action.key in FIELDS else _FOREIGN
    if type(action) not in _KINDS:
        return _FOREIGN
    kind, attribute = _KINDS[type(action)]
    return Action(kind, getattr(action, attribute) if attribute else 0)
