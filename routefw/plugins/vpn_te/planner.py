"""Route a given set of demands: the paper's method, from the LPs to whole VPNs."""

from dataclasses import dataclass
from typing import Any

from routefw.plugins.vpn_te.assignment import assign_vpns
from routefw.plugins.vpn_te.exact import exact_choices, solve_exactly
from routefw.plugins.vpn_te.job import Floats, Indices, Job
from routefw.plugins.vpn_te.layout import Layout
from routefw.plugins.vpn_te.repair import repair
from routefw.plugins.vpn_te.stages import relax


@dataclass(frozen=True)
class Outcome:
    """A layout, a bound on the utilization that any layout of its demands reserves, and metrics."""

    layout: Layout
    lower_bound: float
    metrics: dict[str, Any]


def route(job: Job, demands: Indices) -> Outcome:
    """Balance load first, spend the least bandwidth second, keep each VPN on one LSP."""
    if not len(demands):
        return Outcome(Layout(job, {}), 0.0, {})
    if choices := exact_choices(job, demands):
        bound = utilization_bound(job, demands, job.needed_mbps[demands])
        layout, proven = solve_exactly(job, choices, bound)
        return Outcome(layout, bound, {"solver": "exact", "proven_optimal": proven})
    commodities, commodity_of = job.aggregate(demands, job.needed_mbps[demands])
    relaxation = relax(job, commodities)
    layout = assign_vpns(job, demands, commodity_of, relaxation.split)
    repair(layout, relaxation.ceiling)
    metrics = {"solver": "heuristic", "classes": "in-turn" if relaxation.in_turn else "together"}
    return Outcome(layout, relaxation.lower_bound, metrics)


def utilization_bound(job: Job, demands: Indices, mbps: Floats) -> float:
    """A maximum utilization that no routing of ``mbps`` for each of these demands can go below."""
    if not len(demands):
        return 0.0
    commodities, _ = job.aggregate(demands, mbps)
    return job.flow_problem(commodities, "lower bound").minimise_utilization().lower
