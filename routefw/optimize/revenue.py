"""The most revenue that a network can carry, when not everything fits."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from routefw.model import Path, Scenario
from routefw.optimize.commodities import Commodities, PathSet
from routefw.optimize.program import Floats, Program, SolverError

_TOLERANCE = 1e-9
_MOST_NODES = 200


class AdmissionProblem:
    """Admit a part, from 0 to 1, of each offer, and route what is admitted within capacity.

    ``offers`` is a sparse matrix of the Mbit/s that each offer (column) adds to each commodity
    (row). Paths are generated as they are needed.
    """

    def __init__(self, commodities: Commodities, offers: Any) -> None:
        self._commodities, self._offered_mbps = commodities, offers
        self._known: set[tuple[int, Path]] = set()
        self._unit_mbps = np.where(commodities.mbps > 0, commodities.mbps, 1.0)
        self._program = program = Program()
        self._carried = program.add_rows(np.zeros(len(commodities)), 0)
        self._links = program.add_rows(-math.inf, np.ones(len(commodities.network.links)))
        self._offers = program.add_columns(
            0, -sparse.diags_array(1 / self._unit_mbps) @ offers, upper=1
        )
        self._add_paths(*self._cheapest(np.zeros(len(self._links))), np.ones(len(commodities)))

    def maximise(self, revenues: ArrayLike, deadline: float = math.inf) -> tuple[Floats, float]:
        """The best parts to admit, and their revenue, which no choice of whole offers can beat.

        At ``deadline``, a time on ``time.monotonic``, it returns the best parts so far and the
        lowest bound that the links' prices have proven.
        """
        values = np.asarray(revenues, float)
        unit = self._set_objective(values)
        admitted, bound = np.zeros(len(self._offers)), float(np.maximum(values, 0).sum())
        while True:
            left_s = deadline - time.monotonic()
            solution = self._program.solve(algorithm="primal", time_limit_s=left_s)
            if solution.status == "time-limit":
                return admitted, bound
            if solution.status != "optimal":
                raise SolverError(f"the admission program is {solution.status}")
            admitted = solution.values[self._offers]
            prices = np.maximum(-solution.duals[self._links], 0)
            paths, lengths = self._cheapest(prices)
            if not self._add_paths(paths, lengths, solution.duals[self._carried]):
                return admitted, float(admitted @ values)
            tolls = np.where(np.isfinite(lengths), lengths, 0.0) @ self._offered_mbps
            profits = np.maximum(values - unit * tolls, 0)
            bound = min(bound, float(unit * prices.sum() + profits.sum()))
            if time.monotonic() >= deadline:
                return admitted, bound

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

    def make_depend(self, offers: ArrayLike, on: ArrayLike) -> None:
        """Admit no more of each of some offers than of the one at the same place in ``on``."""
        each = sparse.eye_array(len(self._offers), format="csr")
        later, earlier = np.asarray(offers, np.int64), np.asarray(on, np.int64)
        self._program.add_rows(-math.inf, 0, each[later] - each[earlier])

    def _set_objective(self, revenues: ArrayLike) -> float:
        """Returns the revenue that the program counts as 1."""
        values = np.asarray(revenues, float)
        typical = float(values[values > 0].mean()) if (values > 0).any() else 1.0
        self._program.set_costs(self._offers, -values / typical)
        return typical

    def _cheapest(self, prices: Floats) -> tuple[PathSet, Floats]:
        return self._commodities.cheapest_paths(prices / self._commodities.network.capacities_mbps)

    def _add_paths(self, paths: PathSet, lengths: Floats, worths: Floats) -> bool:
        """Add each of the cheapest paths that costs less than its commodity is worth."""
        capacities = self._commodities.network.capacities_mbps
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
    if not len(mbps := scenario.demand_arrays.mbps):
        return [0.0] * len(levels)
    commodities, commodity_of = Commodities.aggregate(scenario, mbps)
    offers = sparse.csr_array((mbps, (commodity_of, np.arange(len(mbps)))))
    problem, bounds = AdmissionProblem(commodities, offers), []
    for revenue_per_mbps in levels:
        revenues = mbps * np.asarray(revenue_per_mbps, float)
        bounds.append(problem.maximise(revenues)[1])
        problem.require(revenues, bounds[-1])
    return bounds
