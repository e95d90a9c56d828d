"""The loop that asks the Router about each call, for a method with its own ``admit_request``."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from routefw.model import Decision, Request
from routefw.routing import Router
from routefw.simulation.traces.trace import Trace


class HookLoop:
    """A connection's name is the call's number in the run.

    A call's end is known before it is decided. So numpy can sort each stretch's departures in
    advance, which is many times cheaper than an event queue in Python.
    """

    name = "hook"

    def __init__(self, router: Router) -> None:
        scenario = router.plan.scenario
        self._router = router
        ends = [(d.source, d.target, d.service, d.vpn, d.duplex) for d in scenario.demands]
        self._ends = np.array(ends, object).reshape(-1, 5).T
        self._held, self._numbers = Trace.join(scenario, []), np.zeros(0, np.int64)
        self._played = 0
        self.decisions: list[Decision] | None = None
        """Set this to a list to have each decision appended."""

    def play(self, calls: Trace, until_s: float) -> NDArray[np.bool_]:
        """Decide calls, and release those that end by ``until_s``. Returns which were refused."""
        router = self._router
        admit, take, release = router.admit, router.bookings.pop, router.ledger.release
        first, refused, decisions = self._played, np.zeros(len(calls), np.bool_), self.decisions
        leaving, leaving_s = self._departures(calls, until_s)
        left = 0
        for number, request in enumerate(self._requests(calls), first):
            while leaving_s[left] <= request.time_s:
                if booking := take(leaving[left], None):
                    release(booking)
                left += 1
            decision = admit(number, request)
            if not decision.links:
                refused[number - first] = True
            if decisions is not None:
                decisions.append(decision)
        for number in leaving[left:]:
            if booking := take(number, None):
                release(booking)
        return refused

    def _departures(self, calls: Trace, until_s: float) -> tuple[list[int], list[float]]:
        """The numbers and times, in order, of the calls that end by then. The rest are held."""
        known = Trace.join(calls.scenario, [self._held, calls])
        numbers = np.append(self._numbers, self._played + np.arange(len(calls)))
        self._played += len(calls)
        end_s = known.end_s
        staying, leaving = np.flatnonzero(end_s > until_s), np.flatnonzero(end_s <= until_s)
        self._held, self._numbers = known[staying], numbers[staying]
        leaving = leaving[end_s[leaving].argsort()]
        return numbers[leaving].tolist(), [*end_s[leaving].tolist(), math.inf]

    def _requests(self, calls: Trace) -> Iterator[Request]:
        """``calls.request`` for each call, without the cost of a Python loop."""
        source, target, service, vpn, duplex = self._ends[:, calls.demand].tolist()
        mbps = calls.effective_mbps.tolist(), calls.mean_mbps.tolist()
        fields = zip(
            source, target, *mbps, service, vpn, duplex, calls.time_s.tolist(), strict=True
        )
        return map(partial(tuple.__new__, Request), fields)

    def cut_calls(self) -> list[tuple[int, Request]]:
        """The calls on links that are down, in order of arrival."""
        cut = np.flatnonzero(np.isin(self._numbers, np.array(self._router.cut_connections())))
        return [(int(self._numbers[call]), self._held.request(call)) for call in cut.tolist()]

    def book(self, number: int, sign: int) -> None:
        """Take a cut call off the ledger (``sign`` -1), or put it back."""
        ledger, booking = self._router.ledger, self._router.bookings[number]
        if sign < 0:
            ledger.release(booking)
        else:
            ledger.book(booking)

    def move(self, number: int, request: Request, decision: Decision) -> None:
        """Put a cut call on another path, or with a refusal drop it."""
        self._router.release(number)
        if decision.admitted:
            self._router.restore(number, request, decision)
