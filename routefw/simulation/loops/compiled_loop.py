"""The loop for a method that follows its plan: the plan becomes arrays, and compiled code runs."""

from collections.abc import Iterable
from itertools import chain, count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import announce_compilation
from routefw.model import Decision, Path, Plan, Request, RouteArrays, to_bps
from routefw.model.arrays import offsets_of
from routefw.model.route_arrays import ALTERNATE
from routefw.routing import Router, RoutesInForce
from routefw.routing.tables import NO_ROOM, NO_TRUNK, NOT_ADMITTED
from routefw.simulation.loops import compiled_router
from routefw.simulation.traces.trace import Trace

announce_compilation("routefw.simulation", "the simulator")

_CALLS_PER_SPAN = 32


class CompiledLoop:
    """Works on the Router's own ledger and counters, so that its updates measure these calls."""

    name = "compiled"

    def __init__(self, router: Router) -> None:
        scenario = router.plan.scenario
        self._router = router
        self._seed = np.uint64(router.method.seed % 2**64)
        self._routes = _RouteNumbers(router.plan)
        best_effort = np.array([service.best_effort for service in scenario.services], np.bool_)
        self._demands = compiled_router.Demands(
            best_effort[scenario.demand_arrays.services],
            np.full(len(scenario.demand_arrays), compiled_router.NO_ROUTE),
            router.arrivals,
            router.refusals,
        )
        self._calendar, self._now_s = _empty_calendar(0, 1.0), 0.0
        self._cut: dict[int, Any] = {}
        self._install(router.in_force)
        self.decisions: list[Decision] | None = None
        """Set this to a list to have each decision appended."""

    def _install(self, in_force: RoutesInForce) -> None:
        ledger, plan = self._router.ledger, in_force.plan
        reservation_mbps = plan.reservation_mbps or [0.0] * len(ledger.up)
        self._plan, self._in_force = plan, in_force
        self._trunks = _trunk_arrays(in_force, self._routes)
        self._links = compiled_router.Links(
            ledger.capacity_bps,
            ledger.reserved_bps,
            ledger.mean_bps,
            ledger.best_effort_bps,
            ledger.up,
            np.array([min(to_bps(mbps), 2**62) for mbps in reservation_mbps], np.int64),
        )

    def play(self, calls: Trace, until_s: float) -> NDArray[np.bool_]:
        """Decide calls, and release those that end by ``until_s``. Returns which were refused."""
        router, route = self._router, np.empty(len(calls), np.int64)
        if router.in_force is not self._in_force:
            self._install(router.in_force)
        tables = self._links, self._routes.arrays(), self._trunks, self._demands
        bandwidths = calls.effective_mbps, calls.mean_mbps
        columns = compiled_router.Calls(
            router.requests,
            calls.time_s,
            calls.end_s,
            calls.demand.astype(np.uint32),
            *bandwidths,
            route,
        )
        self._make_room(calls)
        compiled_router.play(*tables, self._calendar, columns, float(until_s), self._seed)
        if self.decisions is not None:
            numbers = count(router.requests)
            self.decisions += map(self._decision, route.tolist(), calls.demand.tolist(), numbers)
        router.requests += len(calls)
        self._now_s = float(until_s)
        return np.asarray(route == compiled_router.NO_ROUTE)

    def _make_room(self, calls: Trace) -> None:
        """Change to a new calendar if this one may fill up, or no longer suits the call rate."""
        old = self._calendar
        needed, rate = int(old.state[compiled_router.IN_USE]) + len(calls), old.buckets_per_s
        # The median, so that one long silence does not pass for a low rate.
        spans_s = np.sort(np.diff(calls.time_s[::_CALLS_PER_SPAN]))
        if len(spans_s) and (span_s := float(spans_s[len(spans_s) // 2])):
            rate = _CALLS_PER_SPAN / span_s
        if needed > len(old.slots) or not 1 / 4 < rate / old.buckets_per_s < 4:
            self._calendar = _empty_calendar(2 * needed, rate)
            compiled_router.refile(old, self._calendar, self._now_s)

    def _decision(self, route: int, demand: int, number: int) -> Decision:
        if route != compiled_router.NO_ROUTE:
            return Decision(self._routes.paths[route])
        if self._router.tables.turns_away(demand, number):
            return NOT_ADMITTED
        return NO_ROOM if self._router.tables.routed[demand] else NO_TRUNK

    def cut_calls(self) -> list[tuple[int, Request]]:
        """The calls on links that are down, in order of arrival."""
        routes, slots = self._routes.arrays(), self._calendar.slots
        down_so_far = np.cumsum(np.append(0, ~self._links.up[routes.links]))
        broken = np.diff(down_so_far[routes.start]) > 0
        self._cut = {
            int(slots[at]["number"]): slots[at] for at in np.flatnonzero(broken[slots["route"]])
        }
        return [(number, self._request(self._cut[number])) for number in sorted(self._cut)]

    def _request(self, slot: Any) -> Request:
        d = self._plan.scenario.demand(int(slot["demand"]))
        mbps = int(slot["reserved_bps"]) / 1e6, int(slot["mean_bps"]) / 1e6
        return Request(d.source, d.target, *mbps, d.service, d.vpn, d.duplex)

    def book(self, number: int, sign: int) -> None:
        """Take a cut call off the ledger (``sign`` -1), or put it back."""
        compiled_router.book(
            self._links, self._routes.arrays(), self._demands, self._cut[number], sign
        )

    def move(self, number: int, request: Request, decision: Decision) -> None:
        """Put a cut call on another path, or with a refusal drop it."""
        self.book(number, -1)
        self._cut[number]["route"] = self._routes.number(decision.links, request.duplex)
        self.book(number, 1)


def _empty_calendar(calls: int, calls_per_s: float) -> compiled_router.Calendar:
    slots = np.zeros(calls, compiled_router.SLOT)
    slots["next"] = np.arange(1, calls + 1)
    buckets = np.full(2 ** calls.bit_length(), -1, np.int32)
    return compiled_router.Calendar(slots, buckets, calls_per_s, np.zeros(3, np.int64))


class _RouteNumbers:
    """Numbers every route that a plan has had, because a call outlasts the plan that placed it."""

    def __init__(self, plan: Plan) -> None:
        self._network = plan.scenario.network
        self._numbers: dict[tuple[Path, bool], int] = {}
        self._arrays = compiled_router.Routes(np.zeros(1, np.uint32), *np.zeros((2, 0), np.uint32))
        self.paths: list[Path] = []
        self.number((), False)

    def number(self, path: Path, duplex: bool) -> int:
        """The empty path came first, and so is ``compiled_router.NO_ROUTE``."""
        number = self._numbers.setdefault((path, duplex and bool(path)), len(self.paths))
        if number == len(self.paths):
            self.paths.append(path)
        return number

    def arrays(self) -> compiled_router.Routes:
        start, links, times = self._arrays
        if len(start) <= len(self.paths):
            added = [
                path + self._network.mirror(path) if duplex else path
                for path, duplex in islice(self._numbers, len(start) - 1, None)
            ]
            ends = start[-1] + np.cumsum([len(path) for path in added], dtype=np.uint32)
            hops = np.fromiter(chain.from_iterable(added), np.uint32)
            repeats = np.fromiter(chain.from_iterable(map(_times_crossed, added)), np.uint32)
            self._arrays = compiled_router.Routes(
                np.append(start, ends), np.append(links, hops), np.append(times, repeats)
            )
        return self._arrays


def _times_crossed(path: Path) -> Iterable[int]:
    return [1] * len(path) if len(set(path)) == len(path) else map(path.count, path)


def _trunk_arrays(in_force: RoutesInForce, numbers: _RouteNumbers) -> compiled_router.Trunks:
    arrays, duplex = in_force.plan.arrays, in_force.plan.scenario.demand_arrays.duplex
    first, alternates = in_force.routes(), arrays.routes.take(arrays.routes.roles == ALTERNATE)
    runs, routes = np.append(2 * first.demands, 2 * alternates.demands + 1), [first, alternates]
    order, joined = np.argsort(runs, kind="stable"), RouteArrays.join(routes)
    choices = list(map(numbers.number, joined.paths(), duplex[joined.demands].tolist()))
    return compiled_router.Trunks(
        offsets_of(np.bincount(runs, minlength=2 * len(duplex))).astype(np.uint32),
        np.array(choices, np.uint32)[order],
        joined.shares[order],
        joined.roles[order] == ALTERNATE,
        arrays.sticky.copy(),
        arrays.admitted.copy(),
    )
