"""1+1 path protection, trading routing cost against load cost, with proven gaps.

After Girão-Silva, Craveirinha, Gomes, Martins, Clímaco and Campos, "A network-wide exact
optimization approach for multiobjective routing with path protection in multiservice
Multiprotocol Label Switching networks" (2017).
"""

import logging
import time
from typing import Any

from routefw import InputError, Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.optimize import Point, compromise
from routefw.plugins.protected.candidates import Candidates
from routefw.plugins.protected.costs import Costs, Indices, utilization_measures
from routefw.plugins.protected.feasibility import ShortLinksError, first_fit
from routefw.plugins.protected.front import price_pairs, trace_front
from routefw.plugins.protected.options import Options

__all__ = ["SIZE_LIMIT", "Options", "ShortLinksError", "compute_plan"]

SIZE_LIMIT = SizeLimit(nodes=150, demands=90_000)

_log = logging.getLogger(__name__)


@hookimpl
def compute_plan(scenario: Scenario, options: Options, progress: Progress) -> Plan:
    """List disjoint pairs, trace the front of the two costs over them, and take one point."""
    deadline = time.monotonic() + options.time_limit
    costs = Costs(scenario.network, options)
    candidates = Candidates(scenario, options, progress)
    start = first_fit(scenario.network, candidates, options, deadline, progress)
    if options.pricing == "always":
        start = price_pairs(candidates, costs, start, deadline, progress)
    front = trace_front(candidates.choices, costs, start, options, deadline, progress)
    chosen = _choose(front, options.point)
    metrics = _metrics(candidates, costs, front, chosen)
    _warn(metrics, options, out_of_time=time.monotonic() > deadline)
    trunks = candidates.trunks(front[chosen].solution)
    return Plan(scenario, trunks, candidates.unrouted, metrics=metrics)


def _choose(front: list[Point[Indices]], point: int | None) -> int:
    if point is None:
        return compromise([each.objectives for each in front])
    if not -len(front) <= point < len(front):
        raise InputError(f"option point={point}: the front has points 0 to {len(front) - 1}")
    return point % len(front)


def _metrics(
    candidates: Candidates, costs: Costs, front: list[Point[Indices]], chosen: int
) -> dict[str, Any]:
    points = [
        {"routing_cost": routing_cost, "load_cost": load_cost, "gap": gap}
        for _, (routing_cost, load_cost), gap in front
    ]
    least = {"routing_cost": points[0]["routing_cost"], "load_cost": points[-1]["load_cost"]}
    loads = candidates.choices.link_loads(front[chosen].solution)
    return {
        **points[chosen],
        "front": points,
        "chosen": chosen,
        **utilization_measures(loads, costs.capacities_mbps),
        **{f"rv_{name}": points[chosen][name] / v - 1 if v else None for name, v in least.items()},
        "candidate_pairs": len(candidates.choices.flows),
        "unprotected": [
            {
                "demand": demand.name,
                "source": demand.source,
                "target": demand.target,
                "service": demand.service,
                "vpn": demand.vpn,
                "mbps": demand.mbps,
                "reason": flow.corridor.why_unprotected,
            }
            for flow in candidates.flows
            if flow.corridor.why_unprotected
            for demand in flow.demands
        ],
    }


def _warn(metrics: dict[str, Any], options: Options, *, out_of_time: bool) -> None:
    if unprotected := metrics["unprotected"]:
        first = unprotected[0]
        message = "demands without a backup: %d, such as %s (%s)"
        _log.warning(message, len(unprotected), first["demand"], first["reason"])
    widest = max(point["gap"] for point in metrics["front"])
    if out_of_time or widest > options.gap + 1e-8:
        message = "time_limit=%g cut the search short, with %d points and gaps of up to %.2g"
        _log.warning(message, options.time_limit, len(metrics["front"]), widest)
