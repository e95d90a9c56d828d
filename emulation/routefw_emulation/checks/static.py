"""Replays a plan's traffic matrix, or its series of matrices, and checks every trunk."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from routefw.analysis import link_loads
from routefw.model import Plan, Series
from routefw_emulation.checks import routes, statistics
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.result import Comparison, Emulation, Matrix
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane, lanes_of, sample_lanes
from routefw_emulation.traffic.probing import Journey

_PROBES_A_LANE = 2
_PROBES_A_SPLIT_ROUTE = 8
_PROBES_A_SECOND_LOOK = (64, 1000)
_MOST_A_LANE = 600
_MOST_MATRICES = 12


def check_trunks(bed: Testbed, result: Emulation, packets: int) -> Iterator[Check]:
    """Send about ``packets`` probes in proportion to the demands, and a few on every route."""
    plan, network = bed.plan, bed.plan.scenario.network
    every_lane = lanes_of(plan)
    lanes = sample_lanes(every_lane, packets // (2 * _PROBES_A_LANE), plan.seed)
    if len(lanes) < len(every_lane):
        result.notes.append(
            f"Probed every LSP, and a seeded sample of {len(lanes):,} of the "
            f"{len(every_lane):,} trunk directions on them."
        )
    first = routes.probe(bed, _allot(lanes, packets))
    second = _look_again(bed, first, packets)
    both = {lane: [*first[lane], *second.get(lane, ())] for lane in lanes}
    loads = statistics.measure_loads(link_loads(plan), first)
    _record(result, loads, first)

    yield routes.check_delivery(network, both)
    yield routes.check_routes(network, both)
    yield routes.check_labels(bed, both)
    if any(lane.trunk.demand.vpn is not None for lane in lanes):
        yield routes.check_isolation(bed, both)
    yield statistics.check_shares(network, first | second)
    yield Check.counting("link loads", "links within the tolerance", loads.verdicts(network))
    if times_s := _matrix_times(plan, result):
        yield _check_matrices(bed, result, lanes, times_s, packets)


def _allot(lanes: Sequence[Lane], packets: int, time_s: float | None = None) -> dict[Lane, int]:
    total_mbps = sum(lane.mbps(time_s) for lane in lanes) or 1.0

    def count(lane: Lane) -> int:
        splits = len(lane.shares)
        least = _PROBES_A_LANE if splits == 1 else _PROBES_A_SPLIT_ROUTE * splits
        return max(least, min(round(packets * lane.mbps(time_s) / total_mbps), _MOST_A_LANE))

    return {lane: count(lane) for lane in lanes}


def _look_again(bed: Testbed, first: routes.Probed, packets: int) -> dict[Lane, list[Journey]]:
    """Probe doubtful splits afresh, so that a small first sample still finds a skewed share."""
    doubtful = [lane for lane, sent in first.items() if statistics.needs_more_probes(lane, sent)]
    least, most = _PROBES_A_SECOND_LOOK
    count = max(least, min(packets // max(len(doubtful), 1), most))
    return routes.probe(bed, {lane: max(count, len(first[lane])) for lane in doubtful})


def _record(result: Emulation, loads: statistics.Loads, probed: routes.Probed) -> None:
    scenario = result.plan.scenario
    capacities_mbps = scenario.network.capacities_mbps
    offered_mbps = sum(lane.mbps() for lane in probed)
    delivered_mbps = sum(
        lane.mbps() * sum(journey.delivered for journey in sent) / len(sent)
        for lane, sent in probed.items()
    )
    result.loads = loads
    planned, measured = (float(max(mbps / capacities_mbps, default=0)) for mbps in loads[:2])
    result.comparison += [
        Comparison("max utilization", planned, None, measured),
        Comparison("bandwidth usage, Mbit/s", loads.planned.sum(), None, loads.measured.sum()),
        Comparison("traffic delivered, Mbit/s", offered_mbps, None, delivered_mbps),
    ]
    sent = sum(map(len, probed.values()))
    result.notes.append(
        f"The matrix is scaled down to {sent:,} probes, each standing for its part of a demand, "
        "so no link is congested."
    )


def _matrix_times(plan: Plan, result: Emulation) -> list[float]:
    """When each matrix of a series starts, or an even spread of them."""
    series = [d.profile for d in plan.scenario.demands if isinstance(d.profile, Series)]
    if not series:
        return []
    longest = max(series, key=lambda each: len(each.factors))
    count = len(longest.factors)
    steps = range(0, count, math.ceil(count / _MOST_MATRICES))
    if len(steps) < count:
        result.notes.append(f"Played {len(steps)} of the {count:,} matrices, evenly spaced.")
    starts_s = [*longest.starts_s().tolist(), longest.period_s]
    return [(starts_s[step] + starts_s[step + 1]) / 2 for step in steps]


def _check_matrices(
    bed: Testbed, result: Emulation, lanes: Sequence[Lane], times_s: Sequence[float], packets: int
) -> Check:
    plan, network = bed.plan, bed.plan.scenario.network
    verdicts: list[str | None] = []
    for number, time_s in enumerate(times_s, start=1):
        bed.progress(f"playing matrix {number} of {len(times_s)}")
        probed = routes.probe(bed, _allot(lanes, packets // len(times_s), time_s))
        loads = statistics.measure_loads(link_loads(_plan_at(plan, time_s)), probed, time_s)
        verdicts += loads.verdicts(network, f" at {time_s:g} s")
        planned, measured = (float(max(mbps / network.capacities_mbps)) for mbps in loads[:2])
        result.matrices.append(Matrix(time_s, planned, measured))
    what = f"link loads within the tolerance, over {len(times_s)} matrices"
    return Check.counting("matrix series", what, verdicts)


def _plan_at(plan: Plan, time_s: float) -> Plan:
    trunks = (
        replace(trunk, demand=replace(trunk.demand, mbps=trunk.demand.mbps_at(time_s)))
        for trunk in plan.trunks
    )
    return replace(plan, trunks=tuple(trunks))
