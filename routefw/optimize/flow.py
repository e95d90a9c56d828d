"""Multicommodity flow over hop-limited paths, with proven bounds."""

import math
from collections.abc import Callable
from dataclasses import replace

from routefw.optimize.commodities import Commodities, PathSet, all_paths
from routefw.optimize.multipath.goals import Bounds, Effort
from routefw.optimize.multipath.solver import Solver
from routefw.optimize.program import Floats
from routefw.optimize.split import Split


class FlowProblem:
    """Split commodities over paths, on top of a fixed background load.

    There must be commodities, all routable. Each ``minimise`` method goes on until its relative
    ``gap`` is proven, or until ``deadline`` on the clock of ``time.monotonic``.
    """

    def __init__(
        self,
        commodities: Commodities,
        background_mbps: Floats | None = None,
        *,
        gap: float = 1e-6,
        deadline: float = math.inf,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._commodities, self._effort = commodities, Effort(gap, deadline, progress)
        progress("finding the shortest paths")
        self._solver = Solver(commodities.network, len(commodities), all_paths(commodities))
        self._goal = self._last = self._solver.goal(commodities.mbps, background_mbps)

    def minimise_utilization(self) -> Bounds:
        """Minimise the maximum link utilization.

        For any link prices, the links must be paid at least what all traffic would pay on its
        cheapest paths. That gives the lower bound, which so rests on no solver tolerance.
        """
        self._last = self._goal
        return self._solver.solve(self._goal, self._effort)

    def minimise_cost(self, ceiling: float) -> Bounds:
        """Minimise the sum of link cost times load, with no utilization above ``ceiling``.

        Call ``minimise_utilization`` first, and give a ceiling no lower than what it achieved.
        """
        costs = self._commodities.network.costs
        self._last = replace(self._goal, costs=costs, ceiling=ceiling * (1 + 1e-9) or 1.0)
        return self._solver.solve(self._last, self._effort)

    def split(self) -> Split:
        """The present solution, as a vertex: one path per commodity, and one more per full link.

        Past the deadline it is given as it is, with more paths.
        """
        self._solver.thin(self._last, self._effort)
        mix, commodities = self._solver.mix, self._commodities
        duplex = commodities.duplex[mix.paths.owners]
        there = mix.paths.one_way(duplex)
        paths = PathSet(
            there.incidence(len(commodities.network.links)), duplex, commodities.network
        )
        return Split(there.owners, paths, mix.shares)
