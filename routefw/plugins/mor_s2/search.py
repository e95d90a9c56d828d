"""Our addition to the heuristic: a local search that implied costs guide.

Equation (3) estimates what each flow would gain on each other pair of routes. The most promising
moves are tried on the full model, and kept only if it confirms them.
"""

from contextlib import suppress

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from routefw import Progress, kernel
from routefw.plugins.mor_s2.mmra import Flows
from routefw.plugins.mor_s2.pool import Choices, Floats, Pool, disjoint
from routefw.plugins.mor_s2.problem import Problem, Routing
from routefw.teletraffic import ConvergenceError

BEST_EFFORT_WEIGHT = 0.01
"""Small, so that best-effort revenue decides only where QoS revenue hardly differs."""
HOP_CHARGE = 1e-4
"""The part of a flow's revenue charged for each hop, so that a detour has to earn something."""
LEAST_GAIN = 1e-7
"""As a part of the revenue. Less than this is within the error of the fixed point."""
CONGESTED = 0.01
"""Restarts are made only if some flow loses more than this."""


class LocalSearch:
    """Raises the revenue, within a number of network evaluations."""

    def __init__(self, problem: Problem, evaluations: int, progress: Progress) -> None:
        self._problem, self._left, self._progress = problem, evaluations, progress
        # Refusing best-effort calls makes room for QoS. A connectionless flow cannot be refused.
        in_full = problem.is_qos | problem.connectionless
        self._revenue = problem.model.revenue * np.where(in_full, 1, BEST_EFFORT_WEIGHT)

    def with_restarts(self, start: Routing, restarts: int, rng: Generator) -> Routing:
        """The best of ``climb`` from ``start`` and from random routes, no worse than ``start``.

        In overload some links must lose calls. Single moves cannot change which links those are.
        """
        best, pool = self.climb(start), self._problem.pool
        loaded = self._problem.erlangs > 0
        for _ in range(restarts):
            if not (self._left and np.any(best.solution.blocking[loaded] > CONGESTED)):
                break
            choices = pool.starting_choices()
            choices[loaded, 0] = rng.integers(pool.begin[loaded], pool.end[loaded])
            if scattered := self._attempt(choices, start):
                found = self.climb(scattered)
                if found.holds(start) and self._gains(found, best):
                    best = found
        return best

    def climb(self, start: Routing) -> Routing:
        """Move flows until no move gains, never falling behind ``start`` on the first level."""
        best, before = start, None
        while self._left and best is not before:
            best, before = self._round(best, floor=start), best
        return best

    def _round(self, best: Routing, floor: Routing) -> Routing:
        """Try each promising move: twice as many at once after a success, half after a failure."""
        # Without implied costs there is nothing to guide the search, and its best routes stand.
        with suppress(ConvergenceError):
            moves, batch = _Moves(self._problem, self._revenue, best), 1
            while self._left and len(flows := moves.promising()[:batch]):
                choices = best.choices.copy()
                choices[flows] = moves.proposed[flows]
                candidate = self._attempt(choices, best)
                if candidate and candidate.holds(floor) and self._gains(candidate, best):
                    best, batch = candidate, 2 * len(flows)
                    moves.reprice(best)
                elif len(flows) > 1:
                    batch = len(flows) // 2
                else:
                    moves.strike(flows[0])
        return best

    def _attempt(self, choices: Choices, near: Routing) -> Routing | None:
        self._left -= 1
        if self._left % 100 == 0:
            self._progress(f"local search: at most {self._left:,} evaluations to go")
        return self._problem.attempt(choices, near)

    def _gains(self, candidate: Routing, best: Routing) -> bool:
        return self._worth(candidate) - self._worth(best) > LEAST_GAIN * abs(self._worth(best))

    def _worth(self, routing: Routing) -> float:
        charge = HOP_CHARGE * self._problem.pool.hops[routing.choices[:, 0]]
        earned = self._problem.erlangs * self._revenue * (1 - routing.solution.blocking - charge)
        return float(earned.sum())


class _Moves:
    """Each flow's best pair of routes by (3), among those that have not failed in this round."""

    def __init__(self, problem: Problem, revenue: Floats, routing: Routing) -> None:
        self._problem, self._revenue = problem, revenue
        widest = int((problem.pool.end - problem.pool.begin).max(initial=0))
        # [flow, first choice, whether it has an alternate]
        self._failed = np.zeros((len(revenue), widest, 2), np.bool_)
        self._least_gain = LEAST_GAIN * float(np.sum(problem.erlangs * revenue))
        self._gains = np.zeros(len(revenue))
        self._link_costs: Floats | None = None
        self.proposed = routing.choices.copy()
        self.reprice(routing)

    def reprice(self, routing: Routing) -> None:
        model, pool, last = self._problem.model, self._problem.pool, self._link_costs
        self._link_costs = model.implied_costs(routing.solution, self._revenue, start=last)
        passing = np.exp(-pool.sums(routing.solution.link_losses))
        self._prices = pool.sums(self._link_costs), passing
        self._current = routing.choices
        self._propose(np.flatnonzero(self._problem.erlangs))

    def strike(self, flow: int) -> None:
        """Replace a flow's proposal, which has failed, by its next best."""
        first, second = self.proposed[flow]
        self._failed[flow, first - self._problem.pool.begin[flow], int(second >= 0)] = True
        self._propose(np.array([flow]))

    def promising(self) -> Flows:
        flows = np.flatnonzero(self._gains > self._least_gain)
        return flows[np.argsort(-self._gains[flows], kind="stable")]

    def _propose(self, flows: Flows) -> None:
        problem = self._problem
        self.proposed[flows] = self._current[flows]
        traits = problem.model.columns, self._revenue, problem.connectionless
        gains = _best_moves(problem.pool, self._prices, traits, self._failed, flows, self.proposed)
        self._gains[flows] = problem.erlangs[flows] * gains


@kernel
def _best_moves(
    pool: Pool,
    prices: tuple[Floats, Floats],
    traits: tuple[Flows, Floats, NDArray[np.bool_]],
    failed: NDArray[np.bool_],
    flows: Flows,
    choices: Choices,
) -> Floats:
    """Put some flows' best untried routes in ``choices``, and return their gain per erlang."""
    (costs, passing), (columns, revenue, connectionless) = prices, traits
    gains = np.zeros(len(flows))
    for k, flow in enumerate(flows):
        begin, end, column = pool.begin[flow], pool.end[flow], columns[flow]
        # What a call offered to each path earns, net of the calls that it displaces.
        net = passing[begin:end, column] * (revenue[flow] - costs[begin:end, column])
        as_first = net - HOP_CHARGE * revenue[flow] * pool.hops[begin:end]
        first, second = choices[flow]
        overflow = net[second - begin] if second >= 0 else 0.0
        now = as_first[first - begin] + (1 - passing[first, column]) * overflow
        for first in range(begin, end):
            alone, refused = as_first[first - begin] - now, 1 - passing[first, column]
            if alone > gains[k] and not failed[flow, first - begin, 0]:
                gains[k], choices[flow, 0], choices[flow, 1] = alone, first, -1
            if not (connectionless[flow] or failed[flow, first - begin, 1]):
                for second in range(begin, end):
                    gain = alone + refused * net[second - begin]
                    if gain > max(gains[k], alone) and disjoint(pool.paths, first, second):
                        gains[k], choices[flow, 0], choices[flow, 1] = gain, first, second
    return gains
