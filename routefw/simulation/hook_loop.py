"""The loop that asks the Router about each call, for a method with its own ``admit_request``."""

import math

import numpy as np
from numpy.typing import NDArray

from routefw.model import Decision, Request
from routefw.routing import Router
from routefw.simulation.window import Stretch, Window


class HookLoop:
    """A connection's name is the call's number."""

    name = "hook"

    def __init__(self, router: Router) -> None:
        self._router = router
        self._ends = [
            (demand.source, demand.target, demand.service, demand.vpn, demand.duplex)
            for demand in router.plan.scenario.demands
        ]
        self._decisions: list[Decision] = []

    def play(self, window: Window, stretch: Stretch) -> None:
        admit, release, ends = self._router.admit, self._router.release, self._ends
        number, route = window.number.data, window.route.data
        leaving = stretch.departures.tolist()
        leaving_s, left = [*window.end_s[stretch.departures].tolist(), math.inf], 0
        calls = window.calls[stretch.arrivals.start : stretch.arrivals.stop]
        columns = calls.time_s, calls.demand, calls.effective_mbps, calls.mean_mbps
        decisions = self._decisions = []
        for call, time_s, demand, effective_mbps, mean_mbps in zip(
            stretch.arrivals, *(column.tolist() for column in columns), strict=True
        ):
            while leaving_s[left] <= time_s:
                if route[leaving[left]] >= 0:
                    release(number[leaving[left]])
                left += 1
            source, target, service, vpn, duplex = ends[demand]
            request = Request(
                source, target, effective_mbps, mean_mbps, service, vpn, duplex, time_s
            )
            decisions.append(decision := admit(number[call], request))
            if decision.links:
                route[call] = 0
        for call in leaving[left:]:
            if route[call] >= 0:
                release(number[call])

    def decisions(self, window: Window, stretch: Stretch) -> list[Decision]:
        """The decisions of the stretch that was played last."""
        return self._decisions

    def release_cut(self, window: Window) -> NDArray[np.int64]:
        """Release the calls on links that are down, and list them in order of arrival."""
        cut = sorted(self._router.cut_connections())  # type: ignore[type-var]
        for connection in cut:
            self._router.release(connection)
        return window.number.searchsorted(np.array(cut, np.int64))

    def hold(self, window: Window, call: int, decision: Decision) -> None:
        """Put a released call on another path."""
        self._router.restore(int(window.number[call]), window.calls.request(call), decision)
