"""Entries as OpenFlow 1.3 messages.

os-ken serialises each field and action, once. Joining those pieces here is several times faster
than having it build every message afresh.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, get_args

from os_ken.ofproto import ofproto_common
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from routefw.controller.openflow.compiler.entries import (
    CONNECTION_PRIORITY,
    COOKIE,
    FIELDS,
    INGRESS,
    Action,
    Actions,
    Bucket,
    Fields,
    Flow,
    Group,
    GroupType,
)
from routefw.controller.openflow.compiler.update import Edit
from routefw.controller.openflow.ryu import nicira

GROUP_TYPES: tuple[GroupType, ...] = get_args(GroupType)
"""By their number in the protocol."""

_ALL_BITS = 2**64 - 1
_COMMANDS = {"add": 0, "change": 1, "remove": 2}
_BUNDLE_FLAGS = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED
_BUNDLE = struct.Struct("!IIIHH")
_BUNDLE_ID = 1

# Each kind of action, with its class in os-ken and the attribute that holds its value.
ACTIONS: dict[str, tuple[Callable[..., Any], str | None]] = {
    "output": (parser.OFPActionOutput, "port"),
    "group": (parser.OFPActionGroup, "group_id"),
    "push_mpls": (parser.OFPActionPushMpls, "ethertype"),
    "pop_mpls": (parser.OFPActionPopMpls, "ethertype"),
    "set_mpls_ttl": (parser.OFPActionSetMplsTtl, "mpls_ttl"),
    "dec_mpls_ttl": (parser.OFPActionDecMplsTtl, None),
    "push_vlan": (parser.OFPActionPushVlan, "ethertype"),
    "pop_vlan": (parser.OFPActionPopVlan, None),
}


class Message(NamedTuple):
    type: int
    body: bytes = b""
    bundled: bool = False


BARRIER = Message(ofp.OFPT_BARRIER_REQUEST)
MATCH_FIRST_FRAGMENTS = Message(ofp.OFPT_SET_CONFIG, struct.pack("!HH", 3, 128))
"""Open vSwitch's ``nx-match`` mode. In the standard one, not even a first fragment has ports."""
BUNDLE_ADD = _BUNDLE.pack(
    ofproto_common.ONF_EXPERIMENTER_ID, ofp.ONF_ET_BUNDLE_ADD_MESSAGE, _BUNDLE_ID, 0, _BUNDLE_FLAGS
)


def _bundle_control(request: int) -> Message:
    vendor = ofproto_common.ONF_EXPERIMENTER_ID
    body = _BUNDLE.pack(vendor, ofp.ONF_ET_BUNDLE_CONTROL, _BUNDLE_ID, request, _BUNDLE_FLAGS)
    return Message(ofp.OFPT_EXPERIMENTER, body)


OPEN_BUNDLE = _bundle_control(ofp.ONF_BCT_OPEN_REQUEST)
COMMIT_BUNDLE = _bundle_control(ofp.ONF_BCT_COMMIT_REQUEST)
DISCARD_BUNDLE = _bundle_control(ofp.ONF_BCT_DISCARD_REQUEST)


def built(message: Any) -> Message:
    """A message that os-ken builds."""
    message.serialize()
    return Message(message.cls_msg_type, bytes(message.buf[ofp.OFP_HEADER_SIZE :]))


def packet_out(actions: Actions, frame: bytes) -> Message:
    encoded = b"".join(map(_action, actions))
    head = struct.pack("!IIH6x", ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(encoded))
    return Message(ofp.OFPT_PACKET_OUT, head + encoded + frame)


@lru_cache(maxsize=1024)
def ingress_question(kind: int, piece: int = 0, pieces: int = 1) -> Message:
    """Asks about our ingress rules whose metadata is ``piece``, modulo a power of two."""
    head = struct.pack(
        "!H6xB3xII4xQQ", kind, INGRESS, ofp.OFPP_ANY, ofp.OFPG_ANY, COOKIE, _ALL_BITS
    )
    match = (("metadata", (piece, pieces - 1)),) if pieces > 1 else ()
    return Message(ofp.OFPT_MULTIPART_REQUEST, head + _match(match))


def encode(edit: Edit, *, bundled: bool = False) -> Message:
    verb, entry = edit
    if isinstance(entry, Flow):
        return Message(ofp.OFPT_FLOW_MOD, _flow_mod(entry, remove=verb == "remove"), bundled)
    if isinstance(entry, Group):
        head = struct.pack("!HBxI", _COMMANDS[verb], GROUP_TYPES.index(entry.type), entry.id)
        buckets = b"" if verb == "remove" else b"".join(map(_bucket, entry.buckets))
        return Message(ofp.OFPT_GROUP_MOD, head + buckets, bundled)
    flags = ofp.OFPMF_KBPS | (ofp.OFPMF_BURST if entry.burst_kbit else 0)
    head = struct.pack("!HHI", _COMMANDS[verb], flags, entry.id)
    band = struct.pack("!HHII4x", ofp.OFPMBT_DROP, 16, entry.rate_kbps, entry.burst_kbit)
    return Message(ofp.OFPT_METER_MOD, head if verb == "remove" else head + band)


def _flow_mod(flow: Flow, *, remove: bool) -> bytes:
    head = _flow_head(flow.table, flow.priority, remove) + _match(flow.match)
    return head if remove else head + _instructions(*flow[3:])


@lru_cache(maxsize=4096)
def _flow_head(table: int, priority: int, remove: bool) -> bytes:
    command = ofp.OFPFC_DELETE_STRICT if remove else ofp.OFPFC_ADD
    # A connection may come and go between two readings, so its rule must tell its last count.
    tells = table == INGRESS and priority >= CONNECTION_PRIORITY and not remove
    return struct.pack(
        ofp.OFP_FLOW_MOD_PACK_STR0,
        *(COOKIE, _ALL_BITS if remove else 0, table, command, 0, 0, priority),
        *(ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, ofp.OFPFF_SEND_FLOW_REM * tells),
    )


def _match(match: Fields) -> bytes:
    body = b"".join(map(_field, match))
    length = 4 + len(body)
    return struct.pack("!HH", ofp.OFPMT_OXM, length) + body + bytes(-length % 8)


@lru_cache(maxsize=4096)
def _field(field: tuple[str, Any]) -> bytes:
    if field[0] == "raw":
        return bytes(field[1])
    buffer = bytearray()
    ofp.oxm_serialize(*ofp.oxm_from_user(*field), buffer, 0)
    return bytes(buffer)


def _instructions(
    actions: Actions, meter: int | None, metadata: int | None, goto: int | None
) -> bytes:
    encoded = b""
    if meter is not None:
        encoded += struct.pack("!HHI", ofp.OFPIT_METER, 8, meter)
    if steps := b"".join(map(_action, actions)):
        encoded += struct.pack("!HH4x", ofp.OFPIT_APPLY_ACTIONS, 8 + len(steps)) + steps
    if metadata is not None:
        encoded += struct.pack("!HH4xQQ", ofp.OFPIT_WRITE_METADATA, 24, metadata, _ALL_BITS)
    if goto is not None:
        encoded += struct.pack("!HHB3x", ofp.OFPIT_GOTO_TABLE, 8, goto)
    return encoded


@lru_cache(maxsize=4096)
def _action(action: Action) -> bytes:
    kind, value = action
    if kind in nicira.KINDS:
        return nicira.encode(action)
    if kind in FIELDS:
        made = parser.OFPActionSetField(**{kind: value})
    else:
        cls, attribute = ACTIONS[kind]
        made = cls(value) if attribute else cls()
    buffer = bytearray()
    made.serialize(buffer, 0)
    return bytes(buffer)


def _bucket(bucket: Bucket) -> bytes:
    actions = b"".join(map(_action, bucket.actions))
    head = struct.pack("!HHII4x", 16 + len(actions), bucket.weight, bucket.watch_port, ofp.OFPG_ANY)
    return head + actions
