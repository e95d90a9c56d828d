"""Messages to bytes."""

from socket import inet_aton
from struct import pack
from typing import assert_never

from routefw.controller.pcep.wire import framing as f
from routefw.controller.pcep.wire import messages as m
from routefw.controller.pcep.wire.framing import Class, Object, Tlv, Type, message, tlv

_BY_SEGMENTS = tlv(Tlv.SETUP_TYPE, pack("!I", f.SEGMENT_ROUTING))


def encode(said: m.Message) -> bytes:
    match said:
        case m.Initiate():
            color = Object(Class.VENDOR, f.COLOR_PREFIX + pack("!I", said.color), mandatory=False)
            lsp = _lsp(0, f.DELEGATED | f.WANTED_UP, tlv(Tlv.NAME, said.name.encode()))
            ends = _ends(said.source, said.endpoint)
            return message(Type.INITIATE, _srp(said.srp), lsp, ends, _ero(said.labels), color)
        case m.Update():
            lsp = _lsp(said.lsp, f.DELEGATED | f.WANTED_UP)
            return message(Type.UPDATE, _srp(said.srp), lsp, _ero(said.labels))
        case m.Remove():
            # FRR refuses a removal that does not repeat the delegation.
            return message(Type.INITIATE, _srp(said.srp, f.REMOVE), _lsp(said.lsp, f.DELEGATED))
        case m.Reply():
            path = _ero(said.labels) if said.labels else Object(Class.NO_PATH, bytes(4))
            return message(Type.REPLY, _rp(said.number), path)
        case m.Keepalive():
            return message(Type.KEEPALIVE)
        case m.Open():
            return message(Type.OPEN, _open(said))
        case m.Close():
            return message(Type.CLOSE, Object(Class.CLOSE, pack("!3xB", said.reason)))
        case m.Error():
            return message(Type.ERROR, *_error(said))
        case m.Request():
            rp = _rp(said.number, f.DUPLEX * said.duplex, segments=said.segments)
            ends = _ends(said.source, said.endpoint)
            return message(Type.REQUEST, rp, ends, *_constraints(said.constraints))
        case m.Cancel():
            notice = Object(Class.NOTIFICATION, f.CANCELLED)
            return message(Type.NOTIFICATION, _rp(said.number), notice)
        case m.Report():
            return message(Type.REPORT, *_report(said))
        case m.Other():
            return message(said.type)
        case _:
            assert_never(said)


def _open(said: m.Open) -> Object:
    body = pack("!4B", f.VERSION, said.keepalive_s, said.dead_s, said.session)
    body += tlv(Tlv.STATEFUL, pack("!I", f.UPDATES * said.updates | f.INITIATES * said.initiates))
    if said.segments:
        depth = pack("!2xBB", f.ANY_DEPTH * (said.depth is None), said.depth or 0)
        types = pack("!3xBB3x", 1, f.SEGMENT_ROUTING)
        body += tlv(Tlv.SETUP_TYPES, types + tlv(Tlv.SR_CAPABILITY, depth))
    return Object(Class.OPEN, body, mandatory=False)


def _error(said: m.Error) -> list[Object]:
    return [
        *([_srp(said.srp)] if said.srp else []),
        *([_rp(said.request)._replace(mandatory=False)] if said.request else []),
        Object(Class.ERROR, pack("!2xBB", said.kind, said.value), mandatory=False),
        *([_open(said.propose)] if said.propose else []),
    ]


def _report(said: m.Report) -> list[Object]:
    flags = f.DELEGATED * said.delegated | f.REMOVED * said.removed | f.INITIATED * said.initiated
    tlvs = tlv(Tlv.NAME, said.name.encode()) if said.name else b""
    if said.endpoint:
        tlvs += tlv(Tlv.LSP_IDENTIFIERS, bytes(12) + inet_aton(said.endpoint))
    lsp = _lsp(said.lsp, flags | said.state << 4, tlvs)
    return [_srp(said.srp), lsp, _ero(said.labels), *_constraints(said.constraints)]


def _constraints(asked: m.Constraints) -> list[Object]:
    return [
        *([Object(Class.BANDWIDTH, pack("!f", asked.bytes_per_s))] if asked.bytes_per_s else []),
        *(Object(Class.METRIC, pack("!2xBBf", f.BOUND, *bound)) for bound in asked.bounds),
        *([Object(asked.other, b"\xff" * 16)] if asked.other else []),
    ]


def _srp(number: int, flags: int = 0) -> Object:
    return Object(Class.SRP, pack("!II", flags, number) + _BY_SEGMENTS)


def _rp(number: int, flags: int = 0, *, segments: bool = True) -> Object:
    return Object(Class.RP, pack("!II", flags, number) + _BY_SEGMENTS * segments)


def _lsp(number: int, flags: int, tlvs: bytes = b"") -> Object:
    return Object(Class.LSP, pack("!I", number << 12 | flags) + tlvs)


def _ends(source: str, endpoint: str) -> Object:
    return Object(Class.END_POINTS, inet_aton(source) + inet_aton(endpoint))


def _ero(labels: m.Labels) -> Object:
    flags = f.HOP_IS_LABEL | f.HOP_LACKS_ADDRESS
    return Object(Class.ERO, b"".join(pack("!BBHI", f.SR_HOP, 8, flags, n << 12) for n in labels))
