"""A scenario's demands over fixed paths or over all paths, solved again and again."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw.model import InfeasibleError, RouteArrays, Scenario
from routefw.model.arrays import column
from routefw.optimize.multipath import fairness
from routefw.optimize.multipath.goals import Bounds, Effort, Goal
from routefw.optimize.multipath.mix import Floats, Mix, Paths
from routefw.optimize.multipath.offers import AllPaths, Candidates, Offers
from routefw.optimize.multipath.solver import Solver
from routefw.paths.search import searches_of

Progress = Callable[[str], None]


def _silently(_: str) -> None:
    pass


class PathProgram:
    """Split each demand over its ``candidates``, or without any over all paths within its limits.

    The first solve starts from the candidates' shares, or from the shortest paths, and each later
    one from the last. A solve takes each demand's ``mbps`` (the scenario's by default) and the
    links that are ``down``. It goes on until its relative ``gap`` is proven, or until ``deadline``
    on the clock of ``time.monotonic``. Demands without a live path are left out. Short of a
    deadline, the same calls always give the same results.
    """

    def __init__(self, scenario: Scenario, candidates: RouteArrays | None = None) -> None:
        network, self._demands = scenario.network, scenario.demand_arrays
        self._candidates, start = candidates, None
        offers: Offers
        if candidates is None:
            offers = AllPaths(searches_of(scenario))
        else:
            paths = _held(scenario, candidates)
            offers, start = Candidates(paths), Mix(paths, candidates.shares.copy())
        self._solver = Solver(network, len(self._demands), offers, start)
        self._mbps, self._effort = self._demands.mbps, Effort(0.0, math.inf, _silently)

    def minimise_utilization(
        self,
        mbps: ArrayLike | None = None,
        *,
        down: Collection[int] = (),
        gap: float = 1e-7,
        deadline: float = math.inf,
        progress: Progress = _silently,
    ) -> Bounds:
        """Carry everything, with the least maximum utilization. ``upper`` is achieved."""
        goal = self._prepare(mbps, down, Effort(gap, deadline, progress))
        return self._solver.solve(goal, self._effort)

    def maximise_flow(
        self,
        mbps: ArrayLike | None = None,
        *,
        required: ArrayLike = False,
        down: Collection[int] = (),
        gap: float = 1e-7,
        deadline: float = math.inf,
        progress: Progress = _silently,
    ) -> Bounds:
        """Carry the ``required`` demands whole, and the most Mbit/s of the others that fit.

        The bounds count only the others, and ``lower`` is achieved. Raises ``InfeasibleError`` if
        the required demands do not fit.
        """
        goal = self._limited(self._prepare(mbps, down, Effort(gap, deadline, progress)), required)
        return self._solver.solve(goal, self._effort)

    def share_fairly(
        self,
        mbps: ArrayLike | None = None,
        *,
        required: ArrayLike = False,
        exact: bool | None = None,
        down: Collection[int] = (),
        gap: float = 1e-7,
        deadline: float = math.inf,
        progress: Progress = _silently,
    ) -> tuple[Bounds, bool]:
        """Like ``maximise_flow``, but the others get max-min fair Mbit/s.

        The bounds are on the first level: the rate that every demand gets, unless it asks for
        less. The flag says whether the higher levels are proven too. With ``exact=False`` they
        are approximated, which is far quicker on a large network. By default, as many are proven
        as a fixed amount of work allows.
        """
        goal = self._limited(self._prepare(mbps, down, Effort(gap, deadline, progress)), required)
        if exact is None:
            return fairness.as_affordable(self._solver, goal, self._effort)
        return (fairness.exactly if exact else fairness.in_steps)(self._solver, goal, self._effort)

    @property
    def routable(self) -> NDArray[np.bool_]:
        """Whether each demand has a live path."""
        return self._solver.routable.copy()

    @property
    def admitted(self) -> Floats:
        """The part of each demand's ``mbps`` that the last solve carries."""
        parts = self._solver.admitted
        thinnest_mbps = self._solver.network.capacities_mbps.min(initial=math.inf)
        dust = (parts < 1e-8) & (parts * self._mbps < 1e-8 * thinnest_mbps)
        return np.where(parts > 1 - 1e-10, 1.0, parts * ~dust)

    @property
    def shares(self) -> Floats:
        """Each candidate's share of its demand. They are all 0 for a demand without a live one."""
        if self._candidates is None:
            raise ValueError("a program over all paths has no candidates; call routes()")
        origins, shares = self._solver.mix.paths.origins, np.zeros(len(self._candidates))
        np.add.at(shares, origins[origins >= 0], self._solver.mix.shares[origins >= 0])
        return np.clip(shares, 0, 1)

    def routes(self) -> RouteArrays:
        """The routes that carry traffic: one for each demand, and at most one more per full link.

        The routes of the last solve are thinned out to that, unless its deadline has passed.
        """
        solver, admitted = self._solver, self.admitted
        solver.thin(solver.goal(self._mbps * admitted), self._effort)
        mix = solver.mix
        if not admitted.all():
            mix = mix.take(np.flatnonzero(admitted[mix.paths.owners]))
        paths = mix.paths.one_way(self._demands.duplex[mix.paths.owners])
        return RouteArrays(paths.owners, paths.offsets, paths.links, np.minimum(mix.shares, 1))

    def _prepare(self, mbps: ArrayLike | None, down: Collection[int], effort: Effort) -> Goal:
        loads = self._demands.mbps if mbps is None else mbps
        loads = column("mbps", loads, np.float64, len(self._demands))
        if not 0 <= loads.min(initial=0) <= loads.max(initial=0) < math.inf:
            raise ValueError("mbps must be finite, and zero or more")
        if not all(0 <= link < len(self._solver.prices) for link in down):
            raise ValueError(f"down must hold link ids, from 0 to {len(self._solver.prices) - 1}")
        self._mbps, self._effort = loads, effort
        self._solver.set_down(down)
        return self._solver.goal(loads)

    def _limited(self, goal: Goal, required: ArrayLike) -> Goal:
        """The goal of fitting the links, with the required demands routed so that they do."""
        whole = column("required", required, np.bool_, len(goal.mbps))
        alone = self._solver.goal(goal.mbps * whole)
        peak = alone.peak(alone.loads_mbps(self._solver.mix))
        if peak > 1 + 1e-6:
            peak = self._solver.solve(alone, self._effort._replace(gap=0.0)).upper
        if peak > 1 + 1e-6:
            raise InfeasibleError(f"the required demands fill a link to {peak:.2%}")
        return replace(goal, optional=~whole & (goal.mbps > 0), ceiling=max(peak, 1.0))


def _held(scenario: Scenario, routes: RouteArrays) -> Paths:
    """Candidates with every link that they load. The kernels do not check indices, so this does."""
    network, demands = scenario.network, scenario.demand_arrays
    for name, values, count in (
        ("demands", routes.demands, len(demands)),
        ("links", routes.links, len(network.links)),
    ):
        if len(values) and not 0 <= values.min() <= values.max() < count:
            raise ValueError(f"the candidates' {name} must be from 0 to {count - 1}")
    owners = routes.demands.astype(np.int64)
    paths = Paths(owners, routes.offsets.copy(), routes.links.copy(), np.arange(len(routes)))
    if not paths.sizes.all() or paths.sizes.max(initial=0) >= len(network.nodes):
        raise ValueError("a candidate must be a path: not empty, and without loops")
    paths = paths.there_and_back(demands.duplex[owners], network.reverses)
    if paths.links.min(initial=0) < 0:
        raise ValueError("a candidate of a duplex demand uses a one-way link")
    return paths
