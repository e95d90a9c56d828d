"""The linear relaxation of a ``ChoiceProblem``, and the lower bound that its prices prove."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from routefw.optimize.choices import ChoiceProblem
from routefw.optimize.program import Floats, Indices
from routefw.optimize.restricted import Restricted

_LEAST_BATCH = 400
_SHARE_IN_USE = 1e-7


class Prices(NamedTuple):
    """Marginal costs of link load and of the budget, with what follows from them.

    No selection costs less than ``bound`` plus the ``regrets`` of its options. An option's regret
    is how much dearer it is, at these prices, than its flow's cheapest.
    """

    links: Floats
    budget: float
    bound: float
    regrets: Floats


@dataclass(frozen=True)
class Relaxation:
    """The part of its flow that each option carries, and the best prices that were found."""

    shares: Floats
    prices: Prices

    @property
    def support(self) -> Indices:
        """The options in use."""
        return np.flatnonzero(self.shares > _SHARE_IN_USE)


def lagrangian(problem: ChoiceProblem, links: Floats, budget: float) -> Prices:
    """The bound from any prices of zero or more: each flow and each link then decides alone."""
    choices, (spending, limit) = problem.choices, problem.binding_budget
    costs = choices.loads @ links
    cheapest = np.minimum.reduceat(costs, choices.starts[:-1])
    margins = np.minimum(problem.slopes + budget * spending - links[:, None], 0)
    bound = cheapest.sum() + np.vdot(margins, problem.widths) - budget * limit
    return Prices(links, budget, float(bound), costs - cheapest[choices.flows])


def relax(
    problem: ChoiceProblem, start: Indices, *, gap: float, deadline: float = math.inf
) -> Relaxation:
    """Let flows split, and minimise to within ``gap``, from the feasible selection ``start``.

    At a vertex nearly every flow is whole. So each round solves a small program over the moves
    that the last prices favoured, and prices all the options again (sifting).
    """
    choices, batch = problem.choices, max(_LEAST_BATCH, 2 * len(problem.knots))
    best = lagrangian(problem, problem.slopes[:, 0], 0.0)
    cost = problem.cost(start)
    base, options = start, np.zeros(0, np.int64)
    relaxation = Relaxation(np.bincount(start, minlength=len(choices.flows)).astype(float), best)
    while True:
        restricted = Restricted(problem, base, options, cost)
        solution = restricted.program.solve(time_limit_s=deadline - time.monotonic())
        # The time is up, or the start fits only within a rounding error.
        if solution.status != "optimal":
            return relaxation
        prices = lagrangian(problem, *restricted.prices(solution))
        best = max(best, prices, key=lambda each: each.bound)
        relaxation = Relaxation(restricted.shares(solution), best)
        before, cost = cost, solution.objective * restricted.cost_unit
        kept = np.union1d(restricted.moves, base)
        base = choices.least(-relaxation.shares)
        entering = np.setdiff1d(_most_promising(problem, base, prices, batch), kept)
        if cost - best.bound <= gap * cost or not len(entering) or time.monotonic() > deadline:
            return relaxation
        if cost < before * (1 - 1e-9):  # Dropping moves while the cost stands still could cycle.
            kept = nearest_ties(problem, prices, np.setdiff1d(kept, base), batch)
        options = np.concatenate([relaxation.support, kept, entering])


def nearest_ties(problem: ChoiceProblem, prices: Prices, options: Indices, count: int) -> Indices:
    """The ``count`` of ``options`` with the least regret for their size."""
    sizes = problem.choices.sizes[problem.choices.flows[options]]
    per_unit = np.divide(
        prices.regrets[options], sizes, out=np.full(len(sizes), np.inf), where=sizes > 0
    )
    return options[np.lexsort((-sizes, per_unit))[:count]]


def _most_promising(problem: ChoiceProblem, base: Indices, prices: Prices, count: int) -> Indices:
    """The cheapest options of the flows that would gain most by leaving ``base``."""
    gains = prices.regrets[base]
    flows = np.argsort(-gains, kind="stable")[:count]
    return problem.choices.least(prices.regrets)[flows[gains[flows] > 0]]
