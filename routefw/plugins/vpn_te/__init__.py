"""Least maximum utilization, then least cost, with each VPN's demand whole on one LSP.

After Chou, "Traffic engineering for MPLS-based virtual private networks" (2004).
"""

from typing import Any

import numpy as np

from routefw import Plan, Progress, Route, Scenario, SizeLimit, Trunk, Unrouted, hookimpl
from routefw.optimize import Bounds
from routefw.plugins.vpn_te.admission import admit
from routefw.plugins.vpn_te.job import Job
from routefw.plugins.vpn_te.layout import FULL
from routefw.plugins.vpn_te.options import Options
from routefw.plugins.vpn_te.planner import Outcome, route, utilization_bound
from routefw.plugins.vpn_te.shortage import shortage

SIZE_LIMIT = SizeLimit(nodes=800, demands=650_000)


@hookimpl
def compute_plan(
    scenario: Scenario, options: Options, rng: np.random.Generator, progress: Progress
) -> Plan:
    """Route every demand that has a path; in overload, fail or admit as the options say."""
    job = Job(scenario, options, rng, progress)
    if options.overload.startswith("admit"):
        outcome = admit(job)
    else:
        outcome = route(job, np.flatnonzero(job.routable))
    if options.overload == "fail" and outcome.layout.peak > FULL:
        raise shortage(outcome)
    trunks, unrouted = [], []
    for position, demand in enumerate(scenario.demands):
        if shares := outcome.layout.shares.get(position):
            routes = tuple(Route(path, share=share) for path, share in shares.items())
            trunks.append(Trunk(demand, routes))
        else:
            reason = "not admitted" if job.routable[position] else "no path"
            unrouted.append(Unrouted(demand, reason))
    return Plan(scenario, tuple(trunks), tuple(unrouted), metrics=_metrics(job, outcome))


def _metrics(job: Job, outcome: Outcome) -> dict[str, Any]:
    layout, scenario = outcome.layout, job.scenario
    # Rounding must not lift a bound above the very value that attains it.
    reserved_bound = bound = outcome.lower_bound * (1 - 1e-12)
    metrics: dict[str, Any] = {}
    if any(service.overbooking != 1 for service in scenario.services):
        placed = np.array(sorted(layout.shares), np.int64)
        offered_mbps = np.array([demand.mbps for demand in scenario.demands])
        bound = utilization_bound(job, placed, offered_mbps[placed]) * (1 - 1e-12)
        metrics["reserved_lower_bound"] = reserved_bound
    return {
        "lower_bound": bound,
        "gap": Bounds(reserved_bound, layout.peak).gap,
        "routing_cost": float(layout.loads_mbps @ scenario.network.costs),
        **metrics,
        **outcome.metrics,
    }
