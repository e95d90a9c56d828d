"""Questions for a switch: its features, its tables and its counters."""

import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from routefw.controller.dataplane import Counters
from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import (
    COOKIE,
    GROUP_IDS,
    METER_IDS,
    NEXT_HOPS,
    SPARE_METER_IDS,
    Action,
    Entries,
    Meter,
)
from routefw.controller.openflow.ryu import decoding, wire
from routefw.controller.openflow.ryu.features import Features, Foreign, Shelf
from routefw.controller.openflow.ryu.lag import Lags
from routefw.controller.openflow.ryu.switch import Exchange, Switch

_TABLE_FEATURES = wire.Message(
    ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", ofp.OFPMP_TABLE_FEATURES)
)
_PORT_STATS = struct.Struct("!I4xQQ8xQ8xQ56x")
_HARMLESS_EXTENSIONS = Action("move", ("eth_src", "eth_dst")), Action("reg0", 0)


def read_features(switch: Switch) -> Features:
    """A switch that refuses a question lacks the feature."""
    questions = parser.OFPGroupFeaturesStatsRequest, parser.OFPMeterFeaturesStatsRequest
    asked = switch.ask([*(wire.built(each(switch)) for each in questions), _TABLE_FEATURES])
    bundles = switch.ask([wire.OPEN_BUNDLE, wire.DISCARD_BUNDLE])
    extended = switch.ask([wire.packet_out(_HARMLESS_EXTENSIONS, bytes(60))])
    replies, tables = switch.wait(asked).replies, switch.features.tables
    features = Features(
        tables,
        bundles=not switch.wait(bundles).errors,
        extensions=not switch.wait(extended).errors and tables > NEXT_HOPS,
    )
    with readable(switch):
        sizes = _table_sizes(asked)
        if body := replies.get(ofp.OFPMP_GROUP_FEATURES):
            types, can, *numbers = struct.unpack_from("!10I", body)
            most = {k: numbers[n] for n, k in enumerate(wire.GROUP_TYPES) if types >> n & 1}
            sizes.update(most.items())
            features = features._replace(
                group_types=frozenset(most),
                mpls=not most or any(bits >> ofp.OFPAT_PUSH_MPLS & 1 for bits in numbers[4:]),
                weights=bool(can & ofp.OFPGFC_SELECT_WEIGHT),
                chaining=bool(can & ofp.OFPGFC_CHAINING),
            )
        if body := replies.get(ofp.OFPMP_METER_FEATURES):
            highest, bands, can = struct.unpack_from("!III", body)
            if bands >> ofp.OFPMBT_DROP & 1 and can & ofp.OFPMF_KBPS:
                features = features._replace(meters=highest, bursts=bool(can & ofp.OFPMF_BURST))
    return features._replace(sizes=sizes)


def reread_sizes(switch: Switch, lags: Lags, patience_s: float) -> None:
    """An operator may resize a table, and the switch does not say so."""
    asked = switch.ask([_TABLE_FEATURES], work=switch.features.tables)
    lags.wait({switch: asked}, lambda: patience_s)
    if asked.confirmed:
        with readable(switch):
            sizes = {**switch.features.sizes, **_table_sizes(asked)}
        switch.features = switch.features._replace(sizes=sizes)


def _table_sizes(exchange: Exchange) -> dict[Shelf, int]:
    tables = decoding.records(bytes(exchange.replies.get(ofp.OFPMP_TABLE_FEATURES, b"")))
    sizes = (struct.unpack_from("!2xB57xI", table) for table in tables)
    return {table: size for table, size in sizes if table <= NEXT_HOPS}


def read_tables(switch: Switch) -> Entries:
    """The flows with our cookie, and our groups and meters. The rest is noted in the switch."""
    questions = [parser.OFPFlowStatsRequest(switch, cookie=COOKIE, cookie_mask=2**64 - 1)]
    if switch.features.group_types:
        questions.append(parser.OFPGroupDescStatsRequest(switch))
    if switch.features.meters:
        questions.append(parser.OFPMeterConfigStatsRequest(switch))
    # In one write, so that no edit of ours comes between the list of flows and their count.
    asked = switch.ask([*map(wire.built, [*questions, parser.OFPTableStatsRequest(switch)])])
    replies = _replies(switch, asked, questions)

    def listed(kind: int) -> Iterator[bytes]:
        return decoding.records(replies.get(kind, b""))

    with readable(switch):
        flows = [decoding.flow(record) for record in listed(ofp.OFPMP_FLOW)]
        groups = [decoding.group(record) for record in listed(ofp.OFPMP_GROUP_DESC)]
        meters = [decoding.meter(record) for record in listed(ofp.OFPMP_METER_CONFIG)]
        active = struct.iter_unpack("!B3xI16x", replies.get(ofp.OFPMP_TABLE, b""))
    used = {flow.meter for flow in flows}
    own_meters = {meter for meter in meters if meter.id in used or _is_ours(meter)}
    counts: Counter[Shelf] = Counter(dict(active))
    counts.subtract(flow.table for flow in flows)
    counts.update(group.type for group in groups if group.id not in GROUP_IDS)
    switch.foreign = Foreign(+counts, frozenset(m.id for m in meters if m not in own_meters))
    own_groups = [group for group in groups if group.id in GROUP_IDS]
    return {entry.key: entry for entries in (flows, own_groups, own_meters) for entry in entries}


def _is_ours(meter: Meter) -> bool:
    if meter.id in SPARE_METER_IDS:
        return meter == Meter.at(meter.id, meter.rate_kbps)
    return meter.id in METER_IDS


class PortCounters(NamedTuple):
    sent: Counters
    received: int
    """Packets."""


def read_ports(
    switches: list[Switch], lags: Lags, patience_s: float
) -> dict[tuple[int, int], PortCounters]:
    """By datapath id and port. All switches are asked first, so that the times are close."""
    questions = {switch: parser.OFPPortStatsRequest(switch) for switch in switches}
    asked = {switch: switch.ask([wire.built(each)]) for switch, each in questions.items()}
    lags.wait(asked, lambda: patience_s)
    counters = {}
    for switch, exchange in asked.items():
        if exchange.confirmed:
            body = _replies(switch, exchange, [questions[switch]])[ofp.OFPMP_PORT_STATS]
            with readable(switch):
                for port, received, packets, size, dropped in _PORT_STATS.iter_unpack(body):
                    sent = Counters(packets, size, _supported(dropped))
                    counters[switch.id, port] = PortCounters(sent, received)
    return counters


def read_ingress_totals(
    switches: list[Switch], lags: Lags, patience_s: float
) -> dict[Switch, int | None]:
    """The packets of all the ingress rules of each switch that answers; ``None`` if it refuses."""
    question = wire.ingress_question(ofp.OFPMP_AGGREGATE)
    asked = {switch: switch.ask([question]) for switch in switches}
    lags.wait(asked, lambda: patience_s)
    bodies = {s: own.replies.get(ofp.OFPMP_AGGREGATE) for s, own in asked.items() if own.confirmed}
    return {switch: int.from_bytes(body[:8]) if body else None for switch, body in bodies.items()}


def read_ingress(switch: Switch, piece: int, pieces: int, lags: Lags, patience_s: float) -> bytes:
    """Some of the ingress rules with their counters, as the switch lists them."""
    asked = switch.ask([wire.ingress_question(ofp.OFPMP_FLOW, piece, pieces)])
    lags.wait({switch: asked}, lambda: patience_s)
    if not asked.confirmed or ofp.OFPMP_FLOW not in asked.replies:
        raise SwitchError(f"switch {switch.name} did not give its counters")
    return bytes(asked.replies[ofp.OFPMP_FLOW])


def _supported(counter: int) -> int:
    return 0 if counter == 2**64 - 1 else counter


def _replies(switch: Switch, exchange: Exchange, needed: list[Any]) -> dict[int, bytes]:
    """By type. ``needed`` were the first questions: no answer to one is not an empty answer."""
    errors = dict(switch.wait(exchange).errors)
    for xid, question in enumerate(needed, exchange.first_xid):
        if xid in errors or question.cls_stats_type not in exchange.replies:
            why = errors.get(xid, "it sent no reply")
            raise SwitchError(f"switch {switch.name} refused to be read: {why}")
    return {kind: bytes(body) for kind, body in exchange.replies.items()}


@contextmanager
def readable(switch: Switch) -> Iterator[None]:
    try:
        yield
    except (IndexError, ValueError, struct.error) as error:
        raise SwitchError(f"switch {switch.name} sent a garbled reply: {error}") from None
