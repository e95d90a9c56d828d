"""Admission for a method without ``admit_request``: follow the plan.

The simulator has a compiled twin of this file, and a test holds the two to the same decisions.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from routefw.model import Decision, Path, Plan, Request, Route, to_bps
from routefw.model.route_arrays import route_objects
from routefw.routing.failure import RoutesInForce, routes_in_force
from routefw.routing.ledger import Ledger

NO_TRUNK = Decision.refuse("the plan has no trunk for it")
NO_ROOM = Decision.refuse("no room on the plan's routes")
NOT_ADMITTED = Decision.refuse("the plan admits only a part of its demand")

ADMISSION_DRAWS = 2**62
"""Far from the other counters, so that admitting a part leaves their numbers as they were."""
RESTORATIONS = 2**60
"""Attempts to restore a connection are numbered from here, apart from the requests."""

_MASK = 2**64 - 1


def draw(seed: int, counter: int) -> float:
    """A number in [0, 1) that depends only on its arguments (SplitMix64).

    Request *n* uses counter 2n to choose among the routes in force, 2n + 1 to choose a new sticky
    alternate, and ``ADMISSION_DRAWS`` + n to see if it is in the admitted part. Having no state,
    it gives the same numbers in Python and in compiled code.
    """
    z = (seed * 0xD1342543DE82EF95 + (counter + 1) * 0x9E3779B97F4A7C15) & _MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
    return ((z ^ (z >> 31)) >> 11) / 2**53


class _Trunk(NamedTuple):
    """What a call can take: the routes in force, and the plan's other ones."""

    source: str
    in_force: tuple[Route, ...]
    backups: list[Path]
    alternates: list[Path]


class PlanTables:
    """Tries one of the routes in force, drawn by share, and then the alternates."""

    def __init__(self, plan: Plan, ledger: Ledger, seed: int) -> None:
        self._ledger = ledger
        self._seed = seed
        self.sticky: dict[int, Path] = {}
        """By demand, the remembered alternate. If the plan drops it, the first one stands."""
        self.install(plan)

    def install(self, plan: Plan) -> None:
        """Follow a plan, on the links that are up now."""
        self._plan = plan
        self._reservation_bps = [to_bps(mbps) for mbps in plan.reservation_mbps]
        self._trunks: dict[int, _Trunk] = {}
        self.in_force: RoutesInForce = routes_in_force(plan, self._ledger.down)
        self.routed = plan.arrays.routed
        partial = np.flatnonzero(self.routed & (plan.arrays.admitted < 1))
        self.parts: dict[int, float] = dict(
            zip(partial.tolist(), plan.arrays.admitted[partial].tolist(), strict=True)
        )
        """The admitted part of each demand whose trunk does not carry all of it."""

    def turns_away(self, demand: int | None, number: int) -> bool:
        """Whether the Router's request ``number`` falls outside its trunk's admitted part."""
        if demand is None or demand not in self.parts:
            return False
        return draw(self._seed, ADMISSION_DRAWS + number) >= self.parts[demand]

    def decide(self, request: Request, number: int) -> Decision:
        """Decide the Router's request ``number``, counted from 0."""
        if (demand := self._demand_of(request)) is None:
            return NO_TRUNK
        return self._oriented(self._follow(demand, request, number), demand, request)

    def backup_for(self, request: Request) -> Decision:
        if (demand := self._demand_of(request)) is None:
            return NO_TRUNK
        trunk = self._trunk(demand)
        taken_over = [route.links for route in trunk.in_force if route.role == "backup"]
        for path in (*taken_over, *trunk.backups):
            if self._fits(path, request):
                return self._oriented(Decision(path), demand, request)
        return NO_ROOM

    def is_in_force(self, request: Request, path: Path) -> bool:
        if (demand := self._demand_of(request)) is None:
            return False
        routes = (Decision(route.links) for route in self._trunk(demand).in_force)
        return any(self._oriented(route, demand, request).links == path for route in routes)

    def _demand_of(self, request: Request) -> int | None:
        """The demand whose trunk serves a request. A duplex one also serves its far end."""
        scenario = self._plan.scenario
        if (demand := scenario.demand_index.get(request.key)) is not None and self.routed[demand]:
            return demand
        demand = scenario.demand_index.get((request.target, request.source, *request.key[2:]))
        serves = (
            demand is not None and self.routed[demand] and scenario.demand_arrays.duplex[demand]
        )
        return demand if serves else None

    def _trunk(self, demand: int) -> _Trunk:
        if demand not in self._trunks:
            scenario, routes = self._plan.scenario, self._plan.arrays.routes
            own = route_objects(routes, *routes.demands.searchsorted([demand, demand + 1]).tolist())
            self._trunks[demand] = _Trunk(
                scenario.network.nodes[scenario.demand_arrays.sources[demand]].name,
                self.in_force.routes_of(demand),
                [route.links for route in own if route.role == "backup"],
                [route.links for route in own if route.role == "alternate"],
            )
        return self._trunks[demand]

    def _oriented(self, decision: Decision, demand: int, request: Request) -> Decision:
        if self._trunks[demand].source == request.source:
            return decision
        return decision._replace(links=self._plan.scenario.network.mirror(decision.links))

    def _follow(self, demand: int, request: Request, number: int) -> Decision:
        _, in_force, _, alternates = self._trunk(demand)
        if not in_force:
            return NO_ROOM
        first = self._first_choice(in_force, number)
        if self._fits(first.links, request, overflowing=first.role == "alternate"):
            return Decision(first.links)
        if alternates and self._plan.arrays.sticky[demand]:
            remembered = self.sticky.get(demand)
            current = remembered if remembered in alternates else alternates[0]
            if self._fits(current, request, overflowing=True):
                self.sticky[demand] = current
                return Decision(current)
            self.sticky[demand] = alternates[
                int(draw(self._seed, 2 * number + 1) * len(alternates))
            ]
        else:
            for path in alternates:
                if self._fits(path, request, overflowing=True):
                    return Decision(path)
        return NO_ROOM

    def _first_choice(self, routes: tuple[Route, ...], number: int) -> Route:
        if len(routes) > 1:
            point, reached = draw(self._seed, 2 * number), 0.0
            for route in routes:
                reached += route.share
                if point < reached:
                    return route
        return routes[-1]

    def _fits(self, path: Path, request: Request, *, overflowing: bool = False) -> bool:
        bps, free_bps = to_bps(request.effective_mbps), self._ledger.free_bps
        if request.duplex:
            path += self._plan.scenario.network.mirror(path)
        if overflowing and self._reservation_bps:
            return all(free_bps(link) >= bps + self._reservation_bps[link] for link in path)
        if len(set(path)) < len(path):
            return all(free_bps(link) >= bps * times for link, times in Counter(path).items())
        return all(free_bps(link) >= bps for link in path)
