"""The restricted master program of the column generation in ``flow``."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from routefw.optimize.program import Floats, Indices, Program, Solution, SolverError

_PEAK = 0
_TOLERANCE = 1e-9


class Master:
    """Mix the known routings of each bundle of commodities, with no link above the peak.

    A routing is a sparse row of link utilizations. Few links ever bind, so a link gets its
    constraint only when a solution breaks it. Routings enter the program as differences from
    their bundle's first one, which leaves most coefficients zero.
    """

    def __init__(self, first: Any, background: Floats) -> None:
        self._first = first
        self._baseline = background + first.sum(axis=0)
        self._changes = sparse.csr_array((0, len(background)))
        self._links = np.zeros(0, np.int64)
        self._link_costs = np.zeros(len(background))
        self.bundles = np.zeros(0, np.int64)
        """The bundle of each routing."""
        self.tags = np.zeros(0, np.int64)
        """The number that each routing was added with."""
        self.shares = np.zeros(0)
        """Each routing's share of its bundle, in the last solution."""
        self._program = program = Program()
        program.set_option("primal_feasibility_tolerance", _TOLERANCE)
        program.add_columns([1.0], lower=background.max())
        self._convexity = program.add_rows(np.ones(first.shape[0]), 1)
        self.add(first, self._convexity, tag=0)

    def add(self, routings: Any, bundles: Indices, tag: int) -> None:
        """Offer one more routing for each of some bundles."""
        changes = routings - self._first[bundles]
        owners = sparse.eye_array(len(self._convexity), format="csr")[bundles]
        entries = sparse.hstack([owners, changes[:, self._links]]).T
        self._program.add_columns(changes @ self._link_costs, entries)
        self._changes = sparse.vstack([self._changes, changes], format="csr")
        self.bundles = np.append(self.bundles, bundles)
        self.tags = np.append(self.tags, np.full(len(bundles), tag))
        self.shares = np.append(self.shares, np.zeros(len(bundles)))

    def minimise(self, peak_cost: float, link_costs: Floats, ceiling: float = math.inf) -> None:
        """Set what the peak and each link's utilization cost, and how high the peak may be."""
        self._link_costs = link_costs
        costs = np.append(peak_cost, self._changes @ link_costs)
        self._program.set_costs(np.arange(len(costs)), costs)
        if ceiling < math.inf:
            self._program.set_bounds(_PEAK, ceiling, ceiling)

    def solve(self) -> Floats:
        """Find the best mix, and return each link's price per unit of utilization."""
        solution = self._solve()
        while len(broken := self._broken_links(solution.values[_PEAK])):
            peak = np.full((len(broken), 1), -1.0)
            entries = sparse.hstack([peak, self._changes[:, broken].T])
            self._program.add_rows(-math.inf, -self._baseline[broken], entries)
            self._links = np.append(self._links, broken)
            solution = self._solve()
        prices = np.zeros(len(self._baseline))
        prices[self._links] = np.maximum(-solution.duals[len(self._convexity) :], 0)
        self._forget_worst(solution.reduced_costs[1:])
        return prices

    def utilizations(self) -> Floats:
        """Each link's utilization in the last solution, with the background."""
        return np.asarray(self._baseline + self.shares @ self._changes)

    def best_known(self, weights: Floats) -> Floats:
        """The least weight of any known routing of each bundle."""
        least = np.full(len(self._convexity), np.inf)
        np.minimum.at(least, self.bundles, self._changes @ weights)
        return np.asarray(least + self._first @ weights)

    def _solve(self) -> Solution:
        # Even after new rows: with only the peak in the objective, dual simplex stalls on ties.
        solution = self._program.solve(algorithm="primal")
        if solution.status != "optimal":
            raise SolverError(f"the flow program is {solution.status}")
        self.shares = np.maximum(solution.values[1:], 0)
        return solution

    def _broken_links(self, peak: float) -> Indices:
        excess = self.utilizations() - peak
        excess[self._links] = 0
        worst = np.argsort(-excess)[: max(10, len(self._links) // 4)]
        return worst[excess[worst] > _TOLERANCE]

    def _forget_worst(self, reduced_costs: Floats) -> None:
        enough = 3 * self._program.rows
        if len(reduced_costs) < 2 * enough:
            return
        kept = reduced_costs <= max(np.partition(reduced_costs, enough)[enough], 1e-6)
        self._program.remove_columns(1 + np.flatnonzero(~kept))
        self._changes = self._changes[kept]
        self.bundles, self.tags = self.bundles[kept], self.tags[kept]
        self.shares = self.shares[kept]
