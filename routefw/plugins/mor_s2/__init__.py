"""Plan a first choice and an alternate for each flow: QoS objectives first, best effort second.

Craveirinha, Girão-Silva, Clímaco and Martins, "A hierarchical multiobjective routing model for
MPLS networks with two service classes". Equation and section numbers here are that paper's.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from routefw import Demand, Measurements, Plan, Progress, Route, Scenario, SizeLimit, hookimpl
from routefw.plugins.mor_s2 import heuristic
from routefw.plugins.mor_s2.bound import fluid_bounds
from routefw.plugins.mor_s2.options import Options
from routefw.plugins.mor_s2.pool import Choices, Pool, build_pool
from routefw.plugins.mor_s2.problem import Problem, Routing
from routefw.plugins.mor_s2.search import LocalSearch
from routefw.plugins.mor_s2.tracking import Tracker
from routefw.teletraffic import ConvergenceError

__all__ = ["SIZE_LIMIT", "Options", "compute_plan", "update_paths"]

SIZE_LIMIT = SizeLimit(nodes=50, demands=5000)


@hookimpl
def compute_plan(scenario: Scenario, options: Options, rng: Generator, progress: Progress) -> Plan:
    """Start from least-hop routes, run the published heuristic, then search locally."""
    progress("listing candidate paths")
    pool = build_pool(scenario, options.candidates, down=(), in_use={})
    erlangs = np.array([scenario.offered_erlangs(demand) for demand in scenario.demands])
    problem = Problem(scenario, pool, erlangs, options.alpha)
    start = problem.evaluate(pool.starting_choices())
    if options.start == "alternates":
        start = heuristic.with_alternates(problem, start)
    best = published = heuristic.improve(problem, start, options, progress)
    if options.local_search:
        search = LocalSearch(problem, options.search_evaluations, progress)
        best = search.with_restarts(published, options.restarts, rng)

    start, published, best = problem.confirmed(start, published, best)
    stages = {"initial": problem.objectives(start), "heuristic": problem.objectives(published)}
    effect = {"search": _effect(published, best)} if options.local_search else {}
    metrics = problem.objectives(best) | effect | fluid_bounds(problem, down=()) | stages
    return _plan(scenario, pool, best.choices, metrics, options)


@hookimpl
def update_paths(
    scenario: Scenario,
    plan: Plan,
    measurements: Measurements,
    options: Options,
    memory: dict[str, Any],
    progress: Progress,
) -> Plan | None:
    """Mend the routes that are down, and improve on them briefly for the estimated load."""
    tracker: Tracker = memory.setdefault("tracker", Tracker(options))
    pool, choices, mended = tracker.routes(plan, measurements.down)
    problem = Problem(scenario, pool, tracker.estimate(measurements), options.alpha)
    try:
        start = problem.evaluate(choices)
    except ConvergenceError:
        # Nothing can be predicted, but a running network still needs routes that are up.
        return _plan(scenario, pool, choices, {}, options) if mended else None
    if options.local_search:
        best = LocalSearch(problem, options.update_evaluations, progress).climb(start)
    else:
        best = heuristic.improve(problem, start, options, progress)
    if not problem.gains(best, start, options.update_gain):
        if not mended:
            return None
        best = start
    stages = {"initial": problem.objectives(start)}
    metrics = problem.objectives(best) | fluid_bounds(problem, measurements.down) | stages
    return _plan(scenario, pool, best.choices, metrics, options)


def _effect(before: Routing, after: Routing) -> dict[str, float]:
    """What the search gained for QoS and took from best effort, as parts of their revenues."""
    return {
        "qos_revenue_gained": (after.qos_revenue - before.qos_revenue) / (before.qos_revenue or 1),
        "be_revenue_lost": (before.be_revenue - after.be_revenue) / (before.be_revenue or 1),
    }


def _plan(
    scenario: Scenario, pool: Pool, choices: Choices, metrics: dict[str, Any], options: Options
) -> Plan:
    def routes_of(demand: Demand) -> list[Route]:
        rows = choices[scenario.demand_index[demand.key]]
        return [
            Route(pool.path(row), "alternate" if slot else "primary")
            for slot, row in enumerate(rows)
            if row >= 0
        ]

    interval_s = options.update_interval_s
    return Plan.from_routes(scenario, routes_of, metrics=metrics, update_interval_s=interval_s)
