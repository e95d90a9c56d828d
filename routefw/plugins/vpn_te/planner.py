"""Route a given set of demands: the paper's method, from the LPs to whole VPNs."""

from dataclasses import dataclass
from typing import Any

from routefw.plugins.vpn_te.assignment import assign_vpns
from routefw.plugins.vpn_te.choices import is_quick
from routefw.plugins.vpn_te.exact import solve_exactly
from routefw.plugins.vpn_te.job import Floats, Indices, Job
from routefw.plugins.vpn_te.layout import FULL, Layout
from routefw.plugins.vpn_te.repair import repair
from routefw.plugins.vpn_te.stages import relax

_DEMANDS_WORTH_A_RESCUE = 1_000


@dataclass(frozen=True)
class Outcome:
    """A layout, with bounds on the utilization that any layout of its demands reserves.

    ``lower_bound`` holds even if VPNs are split, and ``whole_bound`` if they are not.
    """

    layout: Layout
    lower_bound: float
    whole_bound: float
    metrics: dict[str, Any]


def route(job: Job, demands: Indices, fitting: Layout | None = None) -> Outcome:
    """Balance load first, spend the least bandwidth second, keep each VPN on one LSP.

    ``fitting`` is a layout of the same demands to fall back on, should the heuristic's not fit.
    """
    if not len(demands):
        return Outcome(Layout(job, {}), 0.0, 0.0, {})
    commodities, commodity_of = job.aggregate(demands, job.needed_mbps[demands])
    relaxation = relax(job, commodities)
    layout, bound = (
        assign_vpns(job, demands, commodity_of, relaxation.split),
        relaxation.lower_bound,
    )
    repair(layout, relaxation.ceiling)
    if fitting and job.options.lsp_limit:
        layout = fitting
    elif fitting and layout.peak > FULL:
        repair(layout := fitting, relaxation.ceiling)
    if _is_worth_a_search(layout, demands, bound):
        layout, whole_bound, complete, proven = solve_exactly(layout, demands, bound)
        solver = "exact" if complete else "shortlist"
        metrics = {"solver": solver, "classes": "together", "proven_optimal": proven}
        return Outcome(layout, bound, whole_bound, metrics)
    metrics = {"solver": "heuristic", "classes": "in-turn" if relaxation.in_turn else "together"}
    return Outcome(layout, bound, bound, metrics)


def _is_worth_a_search(layout: Layout, demands: Indices, lower_bound: float) -> bool:
    """Whether to go on to the integer programs: if asked, if quick, or rather than give up."""
    job, options = layout.job, layout.job.options
    if options.solver != "auto" or options.exact:
        return options.exact
    if job.seconds_left <= 0 or len(demands) > _DEMANDS_WORTH_A_RESCUE:
        return False
    if (job.scenario.demand_arrays.vpns[demands] < 0).all():
        return False
    if options.overload == "fail" and lower_bound <= FULL < layout.peak:
        return True
    return options.classes != "in-turn" and is_quick(job, demands)


def utilization_bound(job: Job, demands: Indices, mbps: Floats) -> float:
    """A maximum utilization that no routing of ``mbps`` for each of these demands can go below."""
    if not len(demands):
        return 0.0
    commodities, _ = job.aggregate(demands, mbps)
    return job.flow_problem(commodities, "lower bound").minimise_utilization().lower
