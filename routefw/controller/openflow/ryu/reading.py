"""Questions for a switch: its features, its tables and its counters."""

from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from routefw.controller.dataplane import Counters
from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import (
    COOKIE,
    GROUP_IDS,
    METER_IDS,
    Entries,
    Entry,
)
from routefw.controller.openflow.ryu import wire
from routefw.controller.openflow.ryu.lag import Lags
from routefw.controller.openflow.ryu.switch import Exchange, Features, Switch


def read_features(switch: Switch) -> Features:
    """A switch that refuses a question lacks the feature."""
    questions = parser.OFPGroupFeaturesStatsRequest, parser.OFPMeterFeaturesStatsRequest
    answers = switch.wait(switch.ask([wire.built(question(switch)) for question in questions]))
    bundles = switch.wait(switch.ask([wire.OPEN_BUNDLE, wire.DISCARD_BUNDLE]))
    features = switch.features._replace(bundles=not bundles.errors)
    for reply in answers.replies:
        if isinstance(reply, parser.OFPGroupFeaturesStatsReply):
            types = [
                kind for bit, kind in enumerate(wire.GROUP_TYPES) if reply.body.types >> bit & 1
            ]
            # Table features would say it too, but run to hundreds of kilobytes.
            mpls = any(actions >> ofp.OFPAT_PUSH_MPLS & 1 for actions in reply.body.actions)
            features = features._replace(group_types=frozenset(types), mpls=mpls or not types)
        elif isinstance(reply, parser.OFPMeterFeaturesStatsReply) and reply.body:
            features = features._replace(meters=reply.body[0].max_meter)
    return features


def read_tables(switch: Switch) -> Entries:
    """The flows with our cookie, and the groups and meters in our ranges."""
    questions = [parser.OFPFlowStatsRequest(switch, cookie=COOKIE, cookie_mask=2**64 - 1)]
    if switch.features.group_types:
        questions.append(parser.OFPGroupDescStatsRequest(switch))
    if switch.features.meters:
        questions.append(parser.OFPMeterConfigStatsRequest(switch))
    answers = _answers(switch, switch.ask([wire.built(question) for question in questions]))
    entries: list[Entry] = []
    for record in answers:
        if isinstance(record, parser.OFPFlowStats):
            entries.append(wire.decode_flow(record))
        elif isinstance(record, parser.OFPGroupDescStats) and record.group_id in GROUP_IDS:
            entries.append(wire.decode_group(record))
        elif isinstance(record, parser.OFPMeterConfigStats) and record.meter_id in METER_IDS:
            entries.append(wire.decode_meter(record))
    return {entry.key: entry for entry in entries}


def read_ports(
    switches: list[Switch], lags: Lags, patience_s: float
) -> dict[tuple[int, int], Counters]:
    """By datapath id and port. All switches are asked first, so that the times are close."""
    asked = {s: s.ask([wire.built(parser.OFPPortStatsRequest(s))]) for s in switches}
    lags.wait(asked, lambda: patience_s)
    return {
        (switch.id, port.port_no): Counters(
            port.tx_packets, port.tx_bytes, _supported(port.tx_dropped)
        )
        for switch, exchange in asked.items()
        if exchange.confirmed
        for port in _answers(switch, exchange)
    }


def _supported(counter: int) -> int:
    return 0 if counter == 2**64 - 1 else counter


def _answers(switch: Switch, exchange: Exchange) -> list[Any]:
    if errors := switch.wait(exchange).errors:
        raise SwitchError(f"switch {switch.name} refused to be read: {errors[0][1]}")
    return [record for reply in exchange.replies for record in reply.body]
