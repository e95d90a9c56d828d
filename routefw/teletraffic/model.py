"""A scenario as a multirate loss network, which can be solved for any routes and loads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw._compiling import announce_compilation
from routefw.model import Scenario, to_bps
from routefw.model.per_demand import calls_of
from routefw.teletraffic.channels import Channels
from routefw.teletraffic.costs import solve_costs
from routefw.teletraffic.fixed_point import ConvergenceError, State, find_fixed_point
from routefw.teletraffic.link import Floats, Ints
from routefw.teletraffic.overflow import Outcome, offer
from routefw.teletraffic.resources import Resources, lay_out
from routefw.teletraffic.routes import Flows, Routes, list_routes, mark_overlaps

announce_compilation("routefw.teletraffic", "the loss model")


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """The fixed point for one set of routes and loads."""

    _flows: Flows
    _state: State
    _resources: Resources
    _slots: int
    _tolerance: float

    @property
    def blocking(self) -> Floats:
        """[flow]: the chance that a call is lost."""
        return self._state.outcome.blocking

    @property
    def route_blocking(self) -> Floats:
        """[flow, slot]: the chance that a route refuses a call; 1 for an empty slot."""
        return self._by_slot(self._state.outcome.refused, 1.0)

    @property
    def carried(self) -> Floats:
        """[flow, slot]: the chance that a call is carried on a route."""
        return self._by_slot(self._state.outcome.carried, 0.0)

    @property
    def link_blocking(self) -> Floats:
        """[link, column]: the blocking that a first-choice call meets."""
        return self._state.blocking.take(self._resources.cells)

    @property
    def link_losses(self) -> Floats:
        """[link, column]: −log(1 − B), which unlike the blocking adds up along a path. Finite."""
        return -np.log1p(-np.minimum(self.link_blocking, 1 - 1e-12))

    @property
    def link_erlangs(self) -> Floats:
        """[link, column]: the reduced load. Overflow is left out if the model has reservation."""
        return self._state.erlangs.take(self._resources.cells)

    @property
    def busy_channels(self) -> Floats:
        """[link]: the mean number of channels that calls hold."""
        resources, state = self._resources, self._state
        held = state.erlangs * (1 - state.blocking) * resources.sizes
        first_choice = held.take(resources.cells).sum(axis=1)
        overflow = held.take(resources.cells + resources.shift).sum(axis=1)
        busy: Floats = first_choice + overflow if resources.shift else first_choice
        return busy

    def _by_slot(self, per_route: Floats, empty: float) -> Floats:
        table = np.full((len(self.blocking), self._slots), empty)
        table.put(self._flows.slots, per_route)
        return table


class LossModel:
    """The reduced-load approximation: Poisson calls, and links that block independently.

    A *flow* is a demand; or, given ``demands``, flow *i* is a part of demand ``demands[i]``.
    Results per link have a *column* for each service, or two if one-way and duplex demands are
    mixed. Unless ``exact``, links that hold a hundred of the widest calls take the uniform
    asymptotic approximation. ``reservation_mbps`` is as in ``Plan``.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        exact: bool = False,
        reservation_mbps: Sequence[float] = (),
        demands: ArrayLike | None = None,
    ) -> None:
        self.channels = Channels.of(scenario)
        services = [service.name for service in scenario.services]
        chosen = slice(None) if demands is None else np.asarray(demands, np.int64)
        service = scenario.service_numbers()[chosen]
        duplex = scenario.demand_arrays.duplex[chosen]
        has_calls = np.array([name in self.channels.per_call for name in services])[service]
        call_mbps = calls_of(scenario).effective_mbps[chosen]
        mbps = scenario.demand_arrays.mbps[chosen]
        price = np.array([s.revenue_per_mbps for s in scenario.services])[service]
        kinds = np.unique(duplex[has_calls]).tolist() or [False]

        self.erlangs: Floats = mbps / call_mbps * has_calls
        """[flow]: the offered load; 0 for connectionless traffic."""
        self.revenue: Floats = price * call_mbps
        """[flow]: what one call earns."""
        self.columns: Ints = service + len(services) * (duplex & (len(kinds) > 1))
        """[flow]: its column in the results per link."""

        sizes = [self.channels.per_call.get(name, 1) for name in services] or [1]
        reserved = self._reserved_channels(scenario, reservation_mbps)
        per_link = self.channels.per_link
        self._resources = lay_out(scenario.network, per_link, reserved, sizes, kinds, exact)
        self._cells = self._resources.cells
        self._shape = len(self._resources.channels), len(self._resources.sizes)
        self._none_sticky = np.zeros(len(service), np.bool_)

    def _reserved_channels(self, scenario: Scenario, reservation_mbps: Sequence[float]) -> Ints:
        """The channels that overflow cannot reach, given that it counts free bit/s."""
        per_link, bps = self.channels.per_link, to_bps(self.channels.mbps)
        if len(reservation_mbps) == 0:
            return np.zeros_like(per_link)
        open_to_all = [
            max(to_bps(link.capacity_mbps) - to_bps(mbps), 0) // bps
            for link, mbps in zip(scenario.network.links, reservation_mbps, strict=True)
        ]
        return per_link - np.array(open_to_all, np.int64)

    def solve(
        self,
        routes: Routes,
        erlangs: ArrayLike | None = None,
        *,
        start: Solution | None = None,
        tolerance: float = 1e-6,
    ) -> Solution:
        """The blocking for these routes, at the scenario's load or at ``erlangs`` [flow].

        ``start``, this model's solution of a similar case, saves steps. ``tolerance`` bounds the
        change of the link loads in one more step, in units of √channels.
        Raises ``ConvergenceError`` if no fixed point is found.
        """
        flows = self._flows(routes, erlangs)
        outcome = Outcome(np.empty(len(flows.erlangs)), *np.empty((2, len(flows.slots))))
        state = State(np.empty(self._shape), np.zeros(self._shape), outcome)
        # Starting from the blocking, not the loads, takes in a change of routes at once.
        blocking = state.blocking if start is None else start._state.blocking
        offer(flows, self._resources.shift, blocking.ravel(), outcome, state.erlangs.ravel())
        find_fixed_point(self._resources, flows, state, tolerance)
        return Solution(flows, state, self._resources, routes.choices.shape[1], tolerance)

    def _flows(self, routes: Routes, erlangs: ArrayLike | None) -> Flows:
        offered = self.erlangs if erlangs is None else np.array(erlangs, np.float64)
        sticky = self._none_sticky if routes.sticky is None else np.array(routes.sticky, np.bool_)
        if not len(routes.choices) == len(offered) == len(sticky) == len(self.columns):
            raise ValueError(f"expected routes and erlangs for {len(self.columns)} flows")
        paths = np.ascontiguousarray(routes.paths, np.int32)
        choices = np.ascontiguousarray(routes.choices, np.int32)
        shift = self._resources.shift
        listed = list_routes(paths, choices, self.columns, self._cells, shift)
        flows = Flows(offered, sticky, np.empty_like(sticky), *listed)
        mark_overlaps(flows, self._shape[0] * self._shape[1], shift)
        return flows

    def implied_costs(
        self,
        solution: Solution,
        revenue: ArrayLike | None = None,
        counted: NDArray[np.bool_] | None = None,
        *,
        start: Floats | None = None,
    ) -> Floats:
        """[link, column]: the revenue lost elsewhere by carrying one more first-choice call.

        ``revenue`` [flow] replaces what a call earns. ``counted`` [column] keeps only the losses
        of some services. ``start`` is the result for a similar case. Each flow's routes must be
        disjoint.
        """
        earned = self.revenue if revenue is None else np.array(revenue, np.float64)
        if earned.shape != self.revenue.shape:
            raise ValueError(f"expected the revenue of {len(self.revenue)} flows")
        costs, weights = np.zeros(self._shape).ravel(), np.ones(self._shape).ravel()
        if start is not None:
            costs[self._cells] = start
        if counted is not None:
            weights[self._cells] = weights[self._cells + self._resources.shift] = counted
        tolerance = 10 * solution._tolerance * (np.abs(earned).max(initial=0.0) or 1.0)
        flows, state = solution._flows, solution._state
        if not solve_costs(self._resources, flows, state, earned, weights, costs, tolerance):
            raise ConvergenceError("the implied costs do not converge for these routes")
        return costs.take(self._cells)
