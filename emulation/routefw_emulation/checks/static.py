"""Replays a plan's traffic matrix, or its series of matrices, and checks every trunk."""

import math
from collections.abc import Iterator, Sequence

from routefw.model import Plan, Series
from routefw.routing import routes_in_force
from routefw_emulation.checks import routes, statistics
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.result import Comparison, Emulation, Matrix
from routefw_emulation.checks.survey import PROBES_A_LANE, allot, survey
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane, lanes_of, sample_lanes

_MOST_MATRICES = 12


def check_trunks(bed: Testbed, result: Emulation, packets: int) -> Iterator[Check]:
    """Send about ``packets`` probes in proportion to the demands, and a few on every route."""
    plan, network = bed.plan, bed.plan.scenario.network
    every_lane = lanes_of(plan)
    lanes = sample_lanes(every_lane, packets // (2 * PROBES_A_LANE), plan.seed)
    if len(lanes) < len(every_lane):
        result.notes.append(
            f"Probed every LSP, and a seeded sample of {len(lanes):,} of the "
            f"{len(every_lane):,} trunk directions on them."
        )
    seen = survey(bed, lanes, packets)
    both, loads = (
        seen.both,
        statistics.measure_loads(routes_in_force(plan).link_loads(), seen.first),
    )
    _record(result, loads, seen.first)

    yield routes.check_delivery(both)
    yield routes.check_routes(both)
    yield routes.check_labels(bed, both)
    if any(lane.trunk.demand.vpn is not None for lane in lanes):
        yield routes.check_isolation(bed, both)
    yield statistics.check_shares(network, seen.latest)
    yield Check.counting("link loads", "links within the tolerance", loads.verdicts(network))
    if times_s := _matrix_times(plan, result):
        yield _check_matrices(bed, result, lanes, times_s, packets)


def _record(result: Emulation, loads: statistics.Loads, probed: routes.Probed) -> None:
    result.loads = loads
    utilization, delivered = statistics.compare(result.plan.scenario.network, loads, probed)
    usage = Comparison("bandwidth usage, Mbit/s", loads.planned.sum(), None, loads.measured.sum())
    result.comparison += [utilization, usage, delivered]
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
    force = routes_in_force(plan)
    verdicts: list[str | None] = []
    for number, time_s in enumerate(times_s, start=1):
        bed.progress(f"playing matrix {number} of {len(times_s)}")
        probed = routes.probe(bed, allot(lanes, packets // len(times_s), time_s))
        offered_mbps = [demand.mbps_at(time_s) for demand in plan.scenario.demands]
        loads = statistics.measure_loads(force.link_loads(offered_mbps), probed, time_s)
        verdicts += loads.verdicts(network, f" at {time_s:g} s")
        planned, measured = (float(max(mbps / network.capacities_mbps)) for mbps in loads[:2])
        result.matrices.append(Matrix(time_s, planned, measured))
    what = f"link loads within the tolerance, over {len(times_s)} matrices"
    return Check.counting("matrix series", what, verdicts)
