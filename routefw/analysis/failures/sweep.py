"""One plan under many failures. The rule is ``routing``'s; this only keeps it from redoing work."""

import os
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from routefw.model import Plan
from routefw.model.arrays import Floats, Ints, sums
from routefw.model.igp import Reachability
from routefw.model.steering import Steering, Unrepaired
from routefw.paths import EcmpLoads
from routefw.routing import Reaction, RoutesInForce, after_failure, find_method, routes_in_force
from routefw.routing.failure import blocked_lists
from routefw.routing.reaction import require_reaction
from routefw.routing.rerouting import protected_demands

_SMALL = 20_000
"""Up to this many demands and hops, numba and scipy take longer to start than they save."""
_MANY_CASES = 500
_CASES_AT_ONCE = 64
_NOISE = 1e-12
"""A share that is smaller than this comes from rounding."""


class Outcome(NamedTuple):
    """The link loads after a failure, and the demands that lose traffic, with how much."""

    loads_mbps: Floats
    losers: Ints
    lost_mbps: Floats
    note: str = ""


class FailureSweep:
    """Gives what ``after_failure`` would, by working out only what each failure touches.

    For a small plan that pays only with a large ``count`` of failures to come.
    """

    def __init__(
        self, plan: Plan, reaction: Reaction, count: int = 0, *, incremental: bool | None = None
    ) -> None:
        require_reaction(reaction)
        self._plan, self._reaction, arrays = plan, reaction, plan.arrays
        self._intact = routes_in_force(plan)
        self._sent_mbps = plan.scenario.demand_arrays.mbps * arrays.admitted
        lists = arrays.segment_lists
        self._list_mbps = self._sent_mbps[lists.demands] * lists.shares
        if incremental is None:
            size = len(arrays.routes.links) + 20 * len(lists.segments)
            incremental = size > _SMALL or (count > _MANY_CASES and len(lists) > 0)
        self._outcome = self._choose(reaction) if incremental else self._afresh
        self._threads = threading.local()

    def _choose(self, reaction: Reaction) -> Callable[[frozenset[int]], Outcome]:
        plan, lists = self._plan, self._plan.arrays.segment_lists
        if reaction != "replan" or not plan.method:
            return self._reacted
        method = find_method(plan.method)
        if not method.oblivious or "update_paths" in method.hooks or protected_demands(plan).any():
            return self._afresh
        if not len(lists):
            return self._replanned
        plain_ecmp = (lists.lengths == 1).all() and (lists.segments >= 0).all()
        return self._reacted if plain_ecmp and not len(plan.arrays.routes) else self._afresh

    def run(self, cases: Iterable[Collection[int]]) -> Iterator[Outcome]:
        """The outcome of each set of links failing, in order. Uses every core where it can."""
        downs = (frozenset(map(int, links)) for links in cases)
        if self._outcome != self._reacted:  # A method's hooks need not be safe across threads.
            yield from map(self._outcome, downs)
            return
        with ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), 8)) as pool:
            # The first alone, so that what all of them share is built once.
            yield from pool.map(self._reacted, islice(downs, 1))
            while some := list(islice(downs, _CASES_AT_ONCE)):
                yield from pool.map(self._reacted, some)

    def _afresh(self, down: frozenset[int]) -> Outcome:
        return self.outcome_of(after_failure(self._plan, down, self._reaction))

    def outcome_of(self, force: RoutesInForce) -> Outcome:
        """For the routes in force after some failure of this plan."""
        everyone = np.arange(len(self._sent_mbps))
        return Outcome(force.link_loads(), *self._losses(everyone, force), force.note)

    def _losses(self, demands: Ints, force: RoutesInForce) -> tuple[Ints, Floats]:
        """``force`` is for a plan of just these demands."""
        before = self._plan.arrays.admitted[demands] * self._intact.carried[demands]
        missing = before - force.plan.arrays.admitted * force.carried
        losers = demands[missing > _NOISE]
        return losers, missing[missing > _NOISE] * self._plan.scenario.demand_arrays.mbps[losers]

    def _replanned(self, down: frozenset[int]) -> Outcome:
        """An oblivious method is asked only about the demands that crossed the failure."""
        touched, scenario = self._crossing(down), self._plan.scenario
        part = scenario.replace(demands=scenario.demand_arrays.take(touched), faults=())
        before = self._plan.carried_over(part)
        force = after_failure(before, down, "replan")
        loads = self._explicit_loads + force.link_loads() - routes_in_force(before).link_loads()
        return Outcome(_tidied(loads, down), *self._losses(touched, force), force.note)

    def _reacted(self, down: frozenset[int]) -> Outcome:
        plan, local = self._plan, self._reaction != "none"
        loads, missing = self._explicit_loads.copy(), np.zeros(len(self._sent_mbps))
        if len(plan.arrays.routes):
            touched = self._crossing(down)
            force = RoutesInForce(plan, down, "local" if local else "none", touched)
            loads += force.explicit_change(self._sent_mbps)
            missing[touched] = self._intact.carried[touched] - force.carried[touched]
        if len(lists := plan.arrays.segment_lists) and local:
            loads += self._converged(down, missing)
        elif len(lists):
            unrepaired = Unrepaired(plan.steering, down)
            loads += unrepaired.link_loads(self._list_mbps)
            missing += sums(lists.demands, lists.shares * (1 - unrepaired.parts), len(missing))
        losers = np.flatnonzero(missing * plan.arrays.admitted > _NOISE)
        return Outcome(_tidied(loads, down), losers, missing[losers] * self._sent_mbps[losers])

    @cached_property
    def _explicit_loads(self) -> Floats:
        return self._intact.explicit_loads(self._sent_mbps)

    @cached_property
    def _crossed_by(self) -> Any:
        """[link, route], sparse."""
        from scipy.sparse import csc_array

        routes = self._plan.arrays.routes
        crossings = np.ones(len(routes.links), np.bool_), routes.links, routes.offsets
        return csc_array(crossings, (len(self._explicit_loads), len(routes))).tocsr()

    def _crossing(self, down: frozenset[int]) -> Ints:
        """The demands with an explicit route over one of some links, in either direction."""
        reverses, crossed_by = self._plan.scenario.network.reverses, self._crossed_by
        touched = np.zeros(len(self._sent_mbps), np.bool_)
        for link in down | {int(reverses[link]) for link in down} - {-1}:
            rows = crossed_by.indices[crossed_by.indptr[link] : crossed_by.indptr[link + 1]]
            touched[self._plan.arrays.routes.demands[rows]] = True
        return np.flatnonzero(touched)

    def _converged(self, down: frozenset[int], missing: Floats) -> Floats:
        """The loads of the segment lists on the IGP's new paths. Fills in their ``missing``."""
        plan, steering, igps = self._plan, self._plan.steering, self._igps()
        network, loads = plan.scenario.network, self._pinned_loads.copy()
        reachable = Reachability(network, down)
        for duplex, igp in igps.items():
            igp.fail(np.flatnonzero(reachable.usable(duplex) != network.usable(duplex=duplex)))
            loads += igp.loads_mbps + network.of_reverses(igp.loads_mbps) * duplex
        if len(blocked := blocked_lists(steering.legs, reachable)):
            touched = np.unique(steering.lists.demands[blocked])
            force = RoutesInForce(plan, down, "local", touched)
            planned = Steering(plan.scenario, steering.lists.of(touched), plan.igp_weights)
            for sign, one in ((1, force.steering), (-1, planned)):
                mbps = self._sent_mbps[one.lists.demands] * one.lists.shares
                loads += sign * one.link_loads(mbps, igps)
            missing[touched] = self._intact.carried[touched] - force.carried[touched]
        for igp in igps.values():
            igp.undo()
        return loads

    @cached_property
    def _pinned_loads(self) -> Floats:
        return self._plan.steering.pinned_loads(self._list_mbps)

    def _igps(self) -> dict[bool, EcmpLoads]:
        """This thread's own, for simplex and for duplex trunks."""
        if not hasattr(self._threads, "igps"):
            plan, legs = self._plan, self._plan.steering.legs
            network, size = plan.scenario.network, len(plan.scenario.network.nodes)
            self._threads.igps = {}
            for duplex in np.unique(legs.duplex).tolist():
                mbps = self._list_mbps[legs.rows] * ((legs.links < 0) & (legs.duplex == duplex))
                matrix = sums(legs.starts * size + legs.ends, mbps, size**2).reshape(size, size)
                weights = np.where(network.usable(duplex=duplex), plan.igp_weights, np.inf)
                self._threads.igps[duplex] = EcmpLoads(network, matrix, weights)
        igps: dict[bool, EcmpLoads] = self._threads.igps
        return igps


def _tidied(loads: Floats, down: frozenset[int]) -> Floats:
    """Taking traffic off a link again leaves a rounding error."""
    loads[list(down)] = 0.0
    return np.maximum(loads, 0.0)
