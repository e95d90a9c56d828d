"""The most revenue that a network can carry, when not everything fits."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from routefw.model import Path, Scenario
from routefw.optimize.commodities import Commodities
from routefw.optimize.program import Floats, Program, Solution, SolverError

_TOLERANCE = 1e-9
_MOST_NODES = 200


class AdmissionProblem:
    """Admit a part, from 0 to 1, of each offer, and route what is admitted within capacity.

    ``offers`` is a sparse matrix of the Mbit/s that each offer (column) adds to each commodity
    (row). Paths are generated as they are needed.
    """

    def __init__(self, commodities: Commodities, offers: Any) -> None:
        self._commodities = commodities
        self._known: set[tuple[int, Path]] = set()
        self._unit_mbps = np.where(commodities.mbps > 0, commodities.mbps, 1.0)
        self._program = program = Program()
        self._carried = program.add_rows(np.zeros(len(commodities)), 0)
        self._links = program.add_rows(-math.inf, np.ones(len(commodities.network.links)))
        self._offers = program.add_columns(
            0, -sparse.diags_array(1 / self._unit_mbps) @ offers, upper=1
        )
        self._add_paths(np.zeros(len(self._links)), np.ones(len(commodities)))

    def maximise(self, revenues: ArrayLike) -> tuple[Floats, float]:
        """The best parts to admit, and their revenue, which no choice of whole offers can beat."""
        self._set_objective(revenues)
        while True:
            solution = self._solve()
            prices = np.maximum(-solution.duals[self._links], 0)
            if not self._add_paths(prices, solution.duals[self._carried]):
                admitted = solution.values[self._offers]
                return admitted, float(admitted @ np.asarray(revenues))

    def maximise_whole(self, revenues: ArrayLike, gap: float, time_limit_s: float) -> Floats:
        """Offers to admit whole, by a bounded search on the paths that ``maximise`` generated."""
        self._set_objective(revenues)
        self._program.set_integer(self._offers)
        self._program.set_option("mip_max_nodes", _MOST_NODES)
        nothing = np.zeros(self._program.columns)
        solution = self._program.solve(gap=gap, time_limit_s=time_limit_s, start=nothing)
        self._program.set_integer(self._offers, False)
        return np.round((solution.values if solution.feasible else nothing)[self._offers])

    def require(self, revenues: ArrayLike, at_least: float) -> None:
        """Keep this much of one revenue while others are maximised."""
        if at_least > 0:
            self._program.add_rows(1 - _TOLERANCE, math.inf, [np.asarray(revenues) / at_least])

    def _set_objective(self, revenues: ArrayLike) -> None:
        values = np.asarray(revenues, float)
        typical = values[values > 0].mean() if values.any() else 1.0
        self._program.set_costs(self._offers, -values / typical)

    def _solve(self) -> Solution:
        solution = self._program.solve(algorithm="primal")
        if solution.status != "optimal":
            raise SolverError(f"the admission program is {solution.status}")
        return solution

    def _add_paths(self, prices: Floats, worths: Floats) -> bool:
        """Add each cheapest path that costs less than its commodity is worth."""
        capacities = self._commodities.network.capacities_mbps
        paths, lengths = self._commodities.cheapest_paths(prices / capacities)
        gaining = np.flatnonzero(lengths * self._unit_mbps < worths - _TOLERANCE)
        found = list(zip(gaining.tolist(), paths.select(gaining).tuples(), strict=True))
        new = np.array([key[0] for key in found if key not in self._known], np.int64)
        if not len(new):
            return False
        self._known.update(found)
        owners = sparse.eye_array(len(worths), format="csr")[new]
        loads = sparse.diags_array(self._unit_mbps[new]) @ paths.select(new).incidence
        utilizations = loads @ sparse.diags_array(1 / capacities)
        self._program.add_columns(0, sparse.hstack([owners, utilizations]).T)
        return True


def revenue_bounds(scenario: Scenario, levels: Sequence[ArrayLike]) -> list[float]:
    """The most revenue of each level in turn, with the earlier levels kept at their best.

    A level gives the revenue per Mbit/s of each demand. Any part of a demand may be carried, over
    any paths within its hop limit, so no routing earns more on the first level.
    """
    if not scenario.demands:
        return [0.0] * len(levels)
    mbps = np.array([demand.mbps for demand in scenario.demands])
    commodities, commodity_of = Commodities.aggregate(scenario, mbps)
    offers = sparse.csr_array((mbps, (commodity_of, np.arange(len(mbps)))))
    problem, bounds = AdmissionProblem(commodities, offers), []
    for revenue_per_mbps in levels:
        revenues = mbps * np.asarray(revenue_per_mbps, float)
        bounds.append(problem.maximise(revenues)[1])
        problem.require(revenues, bounds[-1])
    return bounds
