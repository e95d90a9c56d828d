"""Bytes to messages. Whatever the bytes, the only error is ``MalformedError``."""

import math
import struct
from collections.abc import Iterator
from socket import inet_ntoa
from struct import unpack_from

from routefw.controller.pcep.wire import framing as f
from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.framing import Class, MalformedError, Object, Tlv, Type, tlvs_of

MAX_NAME_BYTES = 255
"""Of a name, no more is kept."""
MAX_HOPS = 255
MAX_BOUNDS = 32

_NOT_CONSTRAINTS = {Class.RP, Class.END_POINTS, Class.ERO, Class.RRO, Class.LSP, Class.SRP}
_ADVISORY = {Class.OBJECTIVE, Class.VENDOR}
"""An objective function is the method's to choose."""

Objects = list[Object]


def decode(data: bytes) -> list[m.Message]:
    """What one whole message says."""
    try:
        if f.length_of(data) != len(data):
            raise MalformedError(f"a message of {len(data)} bytes that claims another length")
        return list(_said(data[1], list(f.objects_of(data))))
    except struct.error:
        raise MalformedError("an object that is too short for its fields") from None


def _said(kind: int, objects: Objects) -> Iterator[m.Message]:
    match kind:
        case Type.REPORT:
            yield from map(_report, _by_lsp(objects))
        case Type.REQUEST:
            yield from map(_request, _by_request(objects))
        case Type.REPLY:
            yield from (m.Reply(_number(g, Class.RP), _labels(g)) for g in _by_request(objects))
        case Type.UPDATE:
            for group in _by_lsp(objects):
                yield m.Update(_number(group, Class.SRP), _lsp(group)[0], _labels(group))
        case Type.INITIATE:
            yield from map(_initiate, _by_lsp(objects))
        case Type.NOTIFICATION:
            if (_body(objects, Class.NOTIFICATION) or b"").startswith(f.CANCELLED):
                yield from (m.Cancel(_number([o], o.kind)) for o in objects if o.kind == Class.RP)
        case Type.KEEPALIVE:
            yield m.Keepalive()
        case Type.OPEN:
            yield _open(_needed(objects, Class.OPEN))
        case Type.CLOSE:
            yield m.Close(*unpack_from("!3xB", _needed(objects, Class.CLOSE)))
        case Type.ERROR:
            yield from _errors(objects)
        case _:
            yield m.Other(kind)


def _body(objects: Objects, kind: int) -> bytes | None:
    return next((o.body for o in objects if o.kind == kind and o.type == 1), None)


def _needed(objects: Objects, kind: Class, fault: m.Fault | None = None) -> bytes:
    if (body := _body(objects, kind)) is None:
        raise MalformedError(f"a message without its {kind.name} object", fault)
    return body


def _number(objects: Objects, kind: int) -> int:
    """That of an RP or an SRP object, or 0."""
    body = _body(objects, kind)
    return 0 if body is None else unpack_from("!4xI", body)[0]


def _by_lsp(objects: Objects) -> list[Objects]:
    """Each begins with an SRP object, or with an LSP object that follows none."""
    groups: list[Objects] = [[]]
    for each in objects:
        if each.kind in (Class.SRP, Class.LSP) and _body(groups[-1], Class.LSP) is not None:
            groups.append([])
        groups[-1].append(each)
    return groups


def _by_request(objects: Objects) -> list[Objects]:
    """What comes before the first RP object, such as that they be diverse, holds for all."""
    shared: Objects = []
    groups: list[Objects] = []
    for each in objects:
        if each.kind == Class.RP:
            groups.append([])
        (groups[-1] if groups else shared).append(each)
    if not groups:
        raise MalformedError("a message without its RP object", m.Fault.NO_RP)
    binding = [each for each in shared if each.mandatory][:1]
    return [group + binding for group in groups]


def _open(body: bytes) -> m.Open:
    version, keepalive_s, dead_s, session = unpack_from("!4B", body)
    if version & 0xE0 != f.VERSION:
        raise MalformedError(f"an Open of version {version >> 5}")
    tlvs = tlvs_of(body[4:])
    (flags,) = unpack_from("!I", tlvs.get(Tlv.STATEFUL, bytes(4)))
    capability = tlvs.get(Tlv.SR_CAPABILITY)  # Where the drafts before RFC 8664 had it.
    if types := tlvs.get(Tlv.SETUP_TYPES):
        (count,) = unpack_from("!3xB", types)
        if f.SEGMENT_ROUTING in types[4 : 4 + count]:
            nested = tlvs_of(types[4 + count + -count % 4 :])
            capability = nested.get(Tlv.SR_CAPABILITY, capability)
    limits, depth = unpack_from("!2xBB", bytes(4) if capability is None else capability)
    able = bool(flags & f.UPDATES), bool(flags & f.INITIATES), capability is not None
    unlimited = capability is None or limits & f.ANY_DEPTH
    return m.Open(keepalive_s, dead_s, session, *able, None if unlimited else depth)


def _errors(objects: Objects) -> Iterator[m.Error]:
    """One for each edit or request that is named, with the error that follows it."""
    kind, value = unpack_from("!2xBB", _needed(objects, Class.ERROR))
    proposal = _body(objects, Class.OPEN)
    errors = []
    for each in reversed(objects):
        if each.kind == Class.ERROR:
            kind, value = unpack_from("!2xBB", each.body)
        elif each.kind in (Class.SRP, Class.RP):
            errors.append(
                m.Error(kind, value, _number([each], Class.SRP), _number([each], Class.RP))
            )
    yield from errors[::-1] or [m.Error(kind, value, propose=_open(proposal) if proposal else None)]


def _request(objects: Objects) -> m.Request:
    rp = _needed(objects, Class.RP, m.Fault.NO_RP)
    flags, number = unpack_from("!II", rp)
    if all(each.kind != Class.END_POINTS for each in objects):
        raise MalformedError("a request without its END-POINTS object", m.Fault.NO_END_POINTS)
    (setup,) = unpack_from("!3xB", tlvs_of(rp[8:]).get(Tlv.SETUP_TYPE, bytes(4)))
    segments, duplex = setup == f.SEGMENT_ROUTING, bool(flags & f.DUPLEX)
    return m.Request(number, *_ends(objects), _constraints(objects), segments, duplex)


def _ends(objects: Objects) -> tuple[str, str]:
    if (body := _body(objects, Class.END_POINTS)) is None:
        return "", ""
    source, endpoint = unpack_from("4s4s", body)
    return inet_ntoa(source), inet_ntoa(endpoint)


def _constraints(objects: Objects) -> m.Constraints:
    bytes_per_s, bounds, other = 0.0, [], 0
    for each in objects:
        if each.kind == Class.BANDWIDTH:
            if each.type == 1:
                (bytes_per_s,) = unpack_from("!f", each.body)
        elif each.kind == Class.METRIC:
            flags, kind, value = unpack_from("!2xBBf", each.body)
            if flags & f.BOUND and each.mandatory:
                bounds.append((kind, value))
        elif each.kind == Class.LSPA and not any(each.body[:12]):
            continue  # It has priorities alone, and no affinities.
        elif each.mandatory and each.kind not in _NOT_CONSTRAINTS | _ADVISORY:
            other = each.kind
    amounts = bytes_per_s, *(value for _, value in bounds)
    if len(bounds) > MAX_BOUNDS or not all(0 <= amount < math.inf for amount in amounts):
        raise MalformedError("a bandwidth or bounds that make no sense")
    return m.Constraints(bytes_per_s, tuple(bounds), other)


def _lsp(objects: Objects) -> tuple[int, int, str, dict[int, bytes]]:
    """Its number, flags, name and TLVs."""
    body = _needed(objects, Class.LSP, m.Fault.NO_LSP)
    (word,), tlvs = unpack_from("!I", body), tlvs_of(body[4:])
    name = tlvs.get(Tlv.NAME, b"")[:MAX_NAME_BYTES].rstrip(b"\0").decode(errors="replace")
    return word >> 12, word & 0xFFF, name, tlvs


def _report(objects: Objects) -> m.Report:
    number, flags, name, tlvs = _lsp(objects)
    identifiers = tlvs.get(Tlv.LSP_IDENTIFIERS)
    return m.Report(
        *(number, name),
        endpoint=inet_ntoa(*unpack_from("12x4s", identifiers)) if identifiers else "",
        labels=_labels(objects),
        state=flags >> 4 & 7,
        delegated=bool(flags & f.DELEGATED),
        removed=bool(flags & f.REMOVED),
        initiated=bool(flags & f.INITIATED),
        srp=_number(objects, Class.SRP),
        constraints=_constraints(objects),
    )


def _initiate(objects: Objects) -> m.Initiate | m.Remove:
    flags, srp = unpack_from("!II", _needed(objects, Class.SRP))
    number, _, name, _ = _lsp(objects)
    if flags & f.REMOVE:
        return m.Remove(srp, number)
    vendor = _body(objects, Class.VENDOR) or b""
    (color,) = unpack_from("!8xI", vendor) if vendor.startswith(f.COLOR_PREFIX) else (0,)
    return m.Initiate(srp, name, *_ends(objects), color, _labels(objects))


def _labels(objects: Objects) -> m.Labels:
    body, at, labels = _body(objects, Class.ERO) or b"", 0, list[int]()
    while at < len(body):
        kind, length, flags = unpack_from("!BBH", body, at)
        if length < 4 or at + length > len(body) or len(labels) == MAX_HOPS:
            raise MalformedError(f"a hop of {length} bytes, as number {len(labels) + 1}")
        if kind & 0x7F == f.SR_HOP and flags & (f.HOP_IS_LABEL | f.HOP_LACKS_SID) == f.HOP_IS_LABEL:
            labels.append(unpack_from("!4xI", body[at : at + length])[0] >> 12)
        else:
            labels.append(m.NO_LABEL)
        at += length
    return tuple(labels)
