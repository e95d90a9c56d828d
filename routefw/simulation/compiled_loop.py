"""The loop for a method that follows its plan: the plan becomes arrays, and compiled code runs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from routefw.model import Decision, Path, Plan, to_bps
from routefw.routing import Router
from routefw.routing.tables import NO_ROOM, NO_TRUNK
from routefw.simulation import kernel
from routefw.simulation.window import Stretch, Window

_log = logging.getLogger(__name__)


class CompiledLoop:
    """Works on the Router's own ledger and counters, so that its updates measure these calls."""

    name = "compiled"

    def __init__(self, router: Router) -> None:
        scenario = router.plan.scenario
        self._router = router
        self._seed = np.uint64(router.method.seed % 2**64)
        self._routes = _RouteNumbers(router.plan)
        self._demands = kernel.Demands(
            np.array([scenario.service(d.service).best_effort for d in scenario.demands], np.bool_),
            np.full(len(scenario.demands), -1),
            router.arrivals,
            router.refusals,
        )
        self._install(router.plan)

    def _install(self, plan: Plan) -> None:
        ledger = self._router.ledger
        reservation_mbps = plan.reservation_mbps or [0.0] * len(ledger.up)
        self._plan = plan
        self._trunks = _trunk_arrays(plan, self._routes)
        self._links = kernel.Links(
            ledger.capacity_bps,
            ledger.reserved_bps,
            ledger.mean_bps,
            ledger.best_effort_bps,
            ledger.up,
            np.array([min(to_bps(mbps), 2**62) for mbps in reservation_mbps], np.int64),
        )

    def play(self, window: Window, stretch: Stretch) -> None:
        if self._router.plan is not self._plan:
            self._install(self._router.plan)
        tables = self._links, self._routes.arrays(), self._trunks, self._demands
        span = stretch.arrivals.start, stretch.arrivals.stop
        with _announcing_compilation():
            kernel.play(*tables, _columns(window), *span, stretch.departures, self._seed)
        self._router.requests += len(stretch.arrivals)

    def decisions(self, window: Window, stretch: Stretch) -> list[Decision]:
        """The decisions of the stretch that was played last."""
        has_trunk = self._trunks.start[:-1:3] < self._trunks.start[1::3]
        return [
            Decision(self._routes.paths[route])
            if (route := window.route[call]) >= 0
            else (NO_ROOM if has_trunk[window.calls.demand[call]] else NO_TRUNK)
            for call in stretch.arrivals
        ]

    def release_cut(self, window: Window) -> NDArray[np.int64]:
        """Release the calls on links that are down, and list them in order of arrival."""
        routes, held = self._routes.arrays(), window.in_progress()
        down_so_far = np.cumsum(np.append(0, ~self._links.up[routes.links]))
        broken = np.diff(down_so_far[routes.start]) > 0
        cut: NDArray[np.int64] = held[broken[window.route[held]]]
        tables = self._links, routes, self._trunks, self._demands
        kernel.play(*tables, _columns(window), 0, 0, cut, self._seed)
        return cut

    def hold(self, window: Window, call: int, decision: Decision) -> None:
        """Put a released call on another path."""
        duplex = self._plan.scenario.demands[window.calls.demand[call]].duplex
        window.route[call] = self._routes.number(decision.links, duplex)
        kernel.book(self._links, self._routes.arrays(), self._demands, _columns(window), call, 1)


class _RouteNumbers:
    """Numbers every route that a plan has had, because a call outlasts the plan that placed it."""

    def __init__(self, plan: Plan) -> None:
        self._network = plan.scenario.network
        self._numbers: dict[tuple[Path, bool], int] = {}
        self._arrays = kernel.Routes(np.zeros(1, np.int64), np.zeros(0, np.int64))
        self.paths: list[Path] = []

    def number(self, path: Path, duplex: bool) -> int:
        number = self._numbers.setdefault((path, duplex), len(self.paths))
        if number == len(self.paths):
            self.paths.append(path)
        return number

    def arrays(self) -> kernel.Routes:
        start, links = self._arrays
        if len(start) <= len(self.paths):
            added = [
                path + self._network.mirror(path) if duplex else path
                for path, duplex in islice(self._numbers, len(start) - 1, None)
            ]
            self._arrays = kernel.Routes(
                np.append(start, start[-1] + np.cumsum([len(path) for path in added])),
                np.append(links, np.fromiter(chain.from_iterable(added), np.int64)),
            )
        return self._arrays


def _trunk_arrays(plan: Plan, numbers: _RouteNumbers) -> kernel.Trunks:
    start, choices, share, sticky = [0], [], [], []
    for demand in plan.scenario.demands:
        trunk = plan.trunk_index.get(demand.key)
        for role in ("primary", "backup", "alternate"):
            for route in trunk.routes if trunk else ():
                if route.role == role:
                    choices.append(numbers.number(route.links, demand.duplex))
                    share.append(route.share)
            start.append(len(choices))
        sticky.append(trunk is not None and trunk.overflow == "sticky")
    return kernel.Trunks(
        np.array(start, np.int64),
        np.array(choices, np.int64),
        np.array(share, np.float64),
        np.array(sticky, np.bool_),
    )


def _columns(window: Window) -> kernel.Calls:
    calls = window.calls
    return kernel.Calls(
        calls.time_s,
        window.end_s,
        calls.demand,
        calls.effective_mbps,
        calls.mean_mbps,
        window.number,
        window.route,
    )


class _Announcer(event.Listener):
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is kernel.play:
            _log.info("compiling the simulator; this happens once, and the result is cached")

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer()):
        yield
