"""Least maximum utilization, then least cost, with each VPN's demand whole on one LSP.

After Chou, "Traffic engineering for MPLS-based virtual private networks" (2004).
"""

import math
from typing import Any

import numpy as np

from routefw import Plan, Progress, Scenario, SizeLimit, hookimpl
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
    reasons = ["not admitted" if routable else "no path" for routable in job.routable.tolist()]
    routes, metrics = outcome.layout.routes(), _metrics(job, outcome)
    return Plan.from_arrays(scenario, routes, reason=reasons, metrics=metrics)


def _metrics(job: Job, outcome: Outcome) -> dict[str, Any]:
    layout, scenario = outcome.layout, job.scenario
    metrics: dict[str, Any] = Bounds(outcome.lower_bound, layout.peak).metrics()
    if any(service.overbooking != 1 for service in scenario.services):
        placed, offered_mbps = np.unique(layout.routes().demands), scenario.demand_arrays.mbps
        offered = Bounds(utilization_bound(job, placed, offered_mbps[placed]), math.inf)
        metrics["reserved_lower_bound"] = metrics["lower_bound"]
        metrics["lower_bound"] = offered.metrics()["lower_bound"]
    metrics["routing_cost"] = float(layout.loads_mbps @ scenario.network.costs)
    return metrics | outcome.metrics
