"""``protected`` traces its whole front on ``example:metro`` (30 nodes), at the default gap.

Our time runs from scenario to validated plan, without compiling. Given the same candidate pairs,
the baseline solves one plain HiGHS MIP for each point, equations (11) to (22) of the paper, to the
same gap, and its bounds are checked against ours. It starts from the easy end and is stopped after
8 times our time, so the ratio is a lower bound.
"""

import math
import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse

import routefw
from benchmarks import Row
from routefw.generators.metro import metro_scenario
from routefw.optimize import Choices, Program
from routefw.plugins.protected import Options
from routefw.plugins.protected.candidates import Candidates
from routefw.plugins.protected.costs import Floats, link_costs

GAP, PATIENCE = 5e-3, 8
LINES = ((1, 0), (2, 0.5), (5, 2.3), (15, 9.3), (60, 45.3), (300, 261.3))


def plain_mip(choices: Choices, capacities: Floats, costs: Floats, limit: float | None) -> Program:
    """In Gbit/s, as in the paper. Minimises F1, or with a ``limit`` on that, F2."""
    program, links, options = Program(), len(capacities), len(choices.flows)
    program.add_columns(np.zeros(options), upper=1, integer=True)
    program.add_columns(costs * (limit is None), upper=capacities / 1000)
    program.add_columns(np.full(links, limit is not None))
    program.add_rows(1, 1, sparse.csr_array((np.ones(options), (choices.flows, range(options)))))
    each, none = sparse.eye_array(links), sparse.csr_array((links, options))
    program.add_rows(0, 0, sparse.hstack([choices.loads.T / 1000, -each]))
    if limit is not None:
        program.add_rows(-math.inf, limit / 1000, [np.r_[np.zeros(options), costs]])
        for slope, offset in LINES:
            line = sparse.hstack([none, slope * each, -each])
            program.add_rows(-math.inf, offset * capacities / 1000, line)
    return program


def baseline(plan: routefw.Plan, budget_s: float) -> tuple[int, float]:
    """How many points the plain MIPs finish within the budget, and in how many seconds."""
    network, front = plan.scenario.network, plan.metrics["front"]
    choices = Candidates(plan.scenario, Options(), lambda _: None).choices
    costs, spent_s = link_costs(network, Options()), 0.0
    for done, point in enumerate(reversed(front)):
        limit = None if point is front[0] else point["routing_cost"]
        program = plain_mip(choices, network.capacities_mbps, costs, limit)
        start = time.perf_counter()
        solution = program.solve(gap=GAP, time_limit_s=budget_s - spent_s)
        spent_s += time.perf_counter() - start
        ours = point["routing_cost" if limit is None else "load_cost"] / 1000
        assert solution.bound <= ours * (1 + 1e-6)
        assert ours * (1 - point["gap"]) <= solution.objective * (1 + 1e-6)
        if solution.status != "optimal":
            return done, spent_s
    return len(front), spent_s


def run() -> Iterator[Row]:
    routefw.plan(metro_scenario(6, 4.0, fill=0.1), "protected", options={"limits": 2})
    scenario = routefw.load("example:metro")
    start = time.perf_counter()
    plan = routefw.plan(scenario, "protected")
    ours_s = time.perf_counter() - start
    points, gap = len(plan.metrics["front"]), max(p["gap"] for p in plan.metrics["front"])
    done, plain_s = baseline(plan, PATIENCE * ours_s)
    yield Row(
        "`protected`, whole front, 30 nodes",
        f"{ours_s:.1f} s for {points} points, gap ≤ {gap:.1e}",
        f"{plain_s:.0f} s for {done} of them",
        f"{'' if done == points else 'over '}{plain_s / ours_s:.1f}× faster",
        "5× faster at gap 5e-3",
        plain_s >= 5 * ours_s and gap <= GAP,
    )
