"""Whether probes arrive, where they should, over the right links and under the right labels."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, islice

from routefw_emulation.checks.check import Check, show_fate, show_path
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane
from routefw_emulation.traffic.probing import Flow, Journey

Probed = Mapping[Lane, Sequence[Journey]]

_UNLABELLED = "flow", "igp"
_FOREIGN_PROBES = 50
_BURST_S, _LEAST_BURST = 0.1, 28
_LONGEST_PAUSE_S = 2.0


def probe(bed: Testbed, counts: Mapping[Lane, int]) -> dict[Lane, list[Journey]]:
    """Send so many probes on each lane, each as a new flow, with the lanes interleaved.

    Where lanes are policed they go in batches, with pauses in which the meters fill up again.
    """
    turns = sorted(
        ((n + 0.5) / count, position, lane)
        for position, (lane, count) in enumerate(counts.items())
        for n in range(count)
    )
    batches = math.ceil(max((count / _burst(lane) for lane, count in counts.items()), default=0))
    length_s = max((count / lane.most_probes_per_s for lane, count in counts.items()), default=0)
    probed: dict[Lane, list[Journey]] = {lane: [] for lane in counts}
    for _, batch in groupby(turns, lambda turn: int(turn[0] * batches)):
        lanes = [lane for *_, lane in batch]
        journeys = bed.prober.burst(bed.flow(*lane.key) for lane in lanes)
        for lane, journey in zip(lanes, journeys, strict=True):
            probed[lane].append(journey)
        time.sleep(min(length_s, _LONGEST_PAUSE_S) / max(batches, 1))
    return probed


def _burst(lane: Lane) -> float:
    """How many probes a lane's meter is sure to let through at once."""
    return max(lane.most_probes_per_s * _BURST_S, _LEAST_BURST)


def without_turning_back(probed: Probed) -> Probed:
    """Leave out where a probe followed a broken primary and came back, to start on its backup."""

    def shortened(lane: Lane, journey: Journey) -> Journey:
        backups = {route.links for route in lane.routes if route.role == "backup"}
        for primary in lane.primaries if backups else ():
            for hops in range(1, len(primary) * (primary not in lane.shares)):
                turn, rest = journey.links[: 2 * hops], journey.links[2 * hops :]
                if rest in backups and turn == primary[:hops] + lane.network.mirror(primary[:hops]):
                    return replace(journey, links=rest, labels=journey.labels[2 * hops :])
        return journey

    return {lane: [shortened(lane, each) for each in sent] for lane, sent in probed.items()}


def routed(lane: Lane, journeys: Sequence[Journey]) -> Sequence[Journey]:
    """The probes, less those lost on a lane that should lose some."""
    return journeys if lane.is_whole else [j for j in journeys if j.delivered or j.strays]


def lane_problem(bed: Testbed, lane: Lane, journeys: Sequence[Journey]) -> str | None:
    """The first thing that ``delivery``, ``routes`` or ``labels`` would find."""
    return (
        _delivery_problem(lane, journeys)
        or _route_problem(lane, journeys)
        or _labels_problem(bed, lane, journeys)
    )


def check_delivery(probed: Probed) -> Check:
    verdicts = [_delivery_problem(lane, sent) for lane, sent in probed.items()]
    return Check.counting("delivery", "trunk directions that deliver every probe", verdicts)


def _delivery_problem(lane: Lane, journeys: Sequence[Journey]) -> str | None:
    if not (bad := [each for each in routed(lane, journeys) if each.strays or not each.delivered]):
        return None
    fate = show_fate(lane.network, bad[0])
    return f"{lane.name}: {len(bad)} of {len(journeys)} probes failed; one {fate}"


def check_routes(probed: Probed) -> Check:
    verdicts = [_route_problem(lane, journeys) for lane, journeys in probed.items()]
    return Check.counting("routes", "trunk directions that cross only planned links", verdicts)


def _route_problem(lane: Lane, journeys: Sequence[Journey]) -> str | None:
    if not (wrong := [j.links for j in routed(lane, journeys) if j.links not in lane.shares]):
        return None
    right = " or ".join(show_path(lane.network, path) for path in islice(lane.shares, 3))
    instead = f"not {right}" if right else "though nothing should arrive"
    return f"{lane.name}: probes crossed {show_path(lane.network, wrong[0])}, {instead}"


def check_labels(bed: Testbed, probed: Probed) -> Check:
    what = (
        "without MPLS labels" if bed.encoding in _UNLABELLED else "with the right stack and class"
    )
    verdicts = [_labels_problem(bed, lane, journeys) for lane, journeys in probed.items()]
    return Check.counting("labels", f"trunk directions {what}", verdicts)


def _labels_problem(bed: Testbed, lane: Lane, journeys: Sequence[Journey]) -> str | None:
    found = (label_problem(bed, lane.name, journey) for journey in routed(lane, journeys))
    return next(filter(None, found), None)


def label_problem(bed: Testbed, name: str, journey: Journey) -> str | None:
    """An LSP's label is on every link but the last, above the VPN's if there is one.

    Under ``sr`` the ingress may push several in its place, which are then only ever popped.
    """
    network, flow = bed.plan.scenario.network, journey.flow
    stacked = bed.encoding == "sr" and any(len(x) > 1 + _vpn_labels(flow) for x in journey.labels)
    for hop, (link, stack) in enumerate(zip(journey.links, journey.labels, strict=True)):
        arrives = link >= 0 and network.links[link].target == flow.target.node
        last = arrives and hop == len(journey.links) - 1
        depth = 0 if bed.encoding in _UNLABELLED else (not last) + _vpn_labels(flow)
        if len(stack) < depth or (len(stack) > depth and (last or not stacked)):
            return f"{name}: {len(stack)} labels on {show_path(network, (link,))}, not {depth}"
        if stacked and hop and stack and journey.labels[hop - 1][-len(stack) :] != stack:
            return f"{name}: a label was swapped or pushed for {show_path(network, (link,))}"
        if stack and stack[0].traffic_class != flow.dscp >> 3:
            seen = f"traffic class {stack[0].traffic_class} on {show_path(network, (link,))}"
            return f"{name}: {seen}, not {flow.dscp >> 3}"
    return None


def _vpn_labels(flow: Flow) -> int:
    return flow.source.vpn is not None


def check_isolation(bed: Testbed, probed: Probed) -> Check:
    """No probe reaches another VPN, not even one sent to an address that only another VPN has."""
    network = bed.plan.scenario.network
    named = [(lane.name, each) for lane, sent in probed.items() for each in sent]
    verdicts = [
        f"{name}: a probe {show_fate(network, j)}" if j.strays else None for name, j in named
    ]
    for journey in bed.prober.burst(islice(_foreign_flows(bed, probed), _FOREIGN_PROBES)):
        source, target = journey.flow.source, journey.flow.target
        leak = f"a probe from {source.node} in VPN {source.vpn} reached VPN {target.vpn}"
        verdicts.append(f"{leak} at {target.node}" if journey.delivered else None)
    return Check.counting("VPN isolation", "probes that stay inside their VPN", verdicts)


def _foreign_flows(bed: Testbed, probed: Probed) -> Iterator[Flow]:
    """Each VPN flow again, but sent from another VPN's site at the same node."""
    vpns = dict.fromkeys(lane.trunk.demand.vpn for lane in probed)
    for lane, journeys in probed.items():
        for vpn in vpns:
            if vpn != lane.trunk.demand.vpn and (sites := bed.wiring.sites(lane.source, vpn)):
                yield journeys[0].flow._replace(source=sites[0])
                break
