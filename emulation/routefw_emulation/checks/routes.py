"""Whether probes arrive, where they should, over the right links and under the right labels."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from routefw.model import Network
from routefw_emulation.checks.check import Check, show_fate, show_path
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane
from routefw_emulation.traffic.probing import Flow, Journey

Probed = Mapping[Lane, Sequence[Journey]]

_FOREIGN_PROBES = 50


def probe(bed: Testbed, counts: Mapping[Lane, int]) -> dict[Lane, list[Journey]]:
    """Send so many probes on each lane, each as a new flow, with the lanes interleaved."""
    turns = sorted(
        ((n + 0.5) / count, position, lane)
        for position, (lane, count) in enumerate(counts.items())
        for n in range(count)
    )
    journeys = bed.prober.burst(bed.flow(*lane.key) for *_, lane in turns)
    probed: dict[Lane, list[Journey]] = {lane: [] for lane in counts}
    for (*_, lane), journey in zip(turns, journeys, strict=True):
        probed[lane].append(journey)
    return probed


def check_delivery(network: Network, probed: Probed) -> Check:
    verdicts = [delivery_problem(network, lane.name, sent) for lane, sent in probed.items()]
    return Check.counting("delivery", "trunk directions that deliver every probe", verdicts)


def delivery_problem(network: Network, name: str, journeys: Sequence[Journey]) -> str | None:
    if not (bad := [each for each in journeys if each.strays or not each.delivered]):
        return None
    return f"{name}: {len(bad)} of {len(journeys)} probes failed; one {show_fate(network, bad[0])}"


def check_routes(network: Network, probed: Probed) -> Check:
    def problem(lane: Lane, journeys: Sequence[Journey]) -> str | None:
        planned = lane.shares
        if not (wrong := [each.links for each in journeys if each.links not in planned]):
            return None
        routes = " or ".join(show_path(network, path) for path in islice(planned, 3))
        return f"{lane.name}: probes crossed {show_path(network, wrong[0])}, not {routes}"

    verdicts = [problem(lane, journeys) for lane, journeys in probed.items()]
    return Check.counting("routes", "trunk directions that cross only planned links", verdicts)


def check_labels(bed: Testbed, probed: Probed) -> Check:
    def problem(lane: Lane, journeys: Sequence[Journey]) -> str | None:
        found = (label_problem(bed, lane.name, journey) for journey in journeys)
        return next(filter(None, found), None)

    what = "with the right stack and class" if bed.encoding == "mpls" else "without MPLS labels"
    verdicts = [problem(lane, journeys) for lane, journeys in probed.items()]
    return Check.counting("labels", f"trunk directions {what}", verdicts)


def label_problem(bed: Testbed, name: str, journey: Journey) -> str | None:
    """An LSP's label is on every link but the last, above the VPN's if there is one."""
    network, flow = bed.plan.scenario.network, journey.flow
    for link, stack in zip(journey.links, journey.labels, strict=True):
        last = link >= 0 and network.links[link].target == flow.target.node
        depth = (not last) + (flow.source.vpn is not None) if bed.encoding == "mpls" else 0
        if len(stack) != depth:
            seen = f"{len(stack)} labels on {show_path(network, (link,))}, not {depth}"
            return f"{name}: {seen}"
        if stack and stack[0].traffic_class != flow.dscp >> 3:
            seen = f"traffic class {stack[0].traffic_class} on {show_path(network, (link,))}"
            return f"{name}: {seen}, not {flow.dscp >> 3}"
    return None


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
