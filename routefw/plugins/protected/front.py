"""The front of routing cost against load cost, over the candidate pairs (section 3)."""

import math
import time
from functools import partial

import numpy as np

from routefw import Progress
from routefw.optimize import Choices, Point, Solved, Subproblem, pareto_front, relax, select
from routefw.plugins.protected.candidates import Candidates
from routefw.plugins.protected.costs import Costs, Indices
from routefw.plugins.protected.options import Options

_FEW_PLANS = 1e7
_PRICING_ROUNDS = 2


def trace_front(
    choices: Choices,
    costs: Costs,
    start: Indices,
    options: Options,
    deadline: float,
    progress: Progress,
) -> list[Point[Indices]]:
    """The non-dominated selections, by rising routing cost."""
    if len(choices.flows) == len(start):
        return [Point(start, costs.of(choices, start), 0.0)]
    whole = options.whole_front
    if whole is None:
        whole = np.log(np.diff(choices.starts)).sum() <= math.log(_FEW_PLANS) + 1e-9
    return pareto_front(
        partial(solve, choices, costs),
        start,
        limits=None if whole else options.limits,
        gap=0.0 if whole else options.gap,
        deadline=deadline,
        progress=progress,
    )


def solve(choices: Choices, costs: Costs, asked: Subproblem[Indices]) -> Solved[Indices]:
    """One point of the front."""
    weights = (asked.reward, 1.0) if asked.objective else (1.0, asked.reward)
    limit = (1 - asked.objective, asked.limit) if asked.limit < math.inf else None
    problem = costs.problem(choices, weights, limit)
    found = select(problem, asked.start, gap=asked.gap, prove=asked.prove, deadline=asked.deadline)
    return Solved(found.selection, costs.of(choices, found.selection), found.bound)


def price_pairs(
    candidates: Candidates, costs: Costs, start: Indices, deadline: float, progress: Progress
) -> Indices:
    """Add the pairs that both ends and the middle of the front call for. Renumbers ``start``."""
    routing, load = (value or 1.0 for value in costs.of(candidates.choices, start))
    for weights in [(0.0, 1.0), (1.0, 0.0), (load / routing, 1.0)] * _PRICING_ROUNDS:
        if time.monotonic() > deadline:
            break
        progress(f"pricing path pairs: {len(candidates.choices.flows):,} candidates")
        problem = costs.problem(candidates.choices, weights)
        prices = relax(problem, start, gap=0.01, deadline=deadline).prices
        if (renumbered := candidates.add_cheaper(prices.links, start)) is not None:
            start = renumbered
    return start
