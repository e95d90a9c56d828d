"""Reads the counters for all who ask, and keeps the recent rates for those who watch."""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from routefw.controller.background import TICK_S, Background
from routefw.controller.errors import NotReadyError
from routefw.controller.steps.state import State
from routefw.controller.traffic.rates import Rates, Reading, Window
from routefw.controller.waiting import Wanted, holding, pause
from routefw.model.arrays import Floats

_PACE_S = 2.0
"""The time between readings, so that a switch's restart costs little of a long interval."""
_TRUNKS_PER_S = 10_000
"""A larger network is read less often."""
_EARLY_S = 0.2
"""A reading waits for the counters to step, so it had best begin a little before they do."""
_LOADS_KEPT = 300


class Load(NamedTuple):
    time_s: float
    link_mbps: Floats
    offered_mbps: float


class Measuring:
    """Nothing is read unless somebody asks or watches. It never takes the state's lock."""

    def __init__(self, state: State, background: Background) -> None:
        self.latest: Rates | None = None
        self.history: tuple[Load, ...] = ()
        """Oldest first, and all on the network of ``latest``."""
        self._state = state
        self._background = background
        self._reading = threading.Lock()
        self._last: tuple[float, Reading] | None = None
        """The last timed reading, and when it began."""
        self._watching = False

    def require_counters(self) -> None:
        if reason := self._state.plane.uncounted:
            raise NotReadyError(f"traffic cannot be measured: {reason}")

    def watch(self) -> None:
        """From now on, keep ``latest`` and ``history`` up to date."""
        if not self._watching:
            self._watching = True
            self._background.repeat(self._keep_up, TICK_S)

    def _keep_up(self) -> None:
        if self._state.intent is None or self._state.plane.uncounted:
            return
        for rates in self.series(self._pace_s(), lambda: not self._background.stopping.is_set()):
            network = rates.intent.layout.network
            same = self.latest and self.latest.intent.layout.network == network
            load = Load(rates.time_s, rates.link_mbps, float(np.nansum(rates.trunk_mbps)))
            self.history = (*self.history[1 - _LOADS_KEPT :], load) if same else (load,)
            replanned = self.latest and self.latest.intent.layout is not rates.intent.layout
            self.latest = rates
            if replanned:  # The new network may need another pace.
                return

    def _pace_s(self) -> float:
        return max(_PACE_S, len(self._state.require_plan().plan.arrays.admitted) / _TRUNKS_PER_S)

    def measure(self, interval_s: float, wanted: Wanted) -> Rates:
        """Over an interval from now on. With 0, the totals at once, and no rates."""
        if interval_s:
            return next(self.series(interval_s, wanted))
        self.require_counters()
        with holding(self._reading, wanted):
            return Window(self._read(wanted, timed=False)).rates()

    def series(self, interval_s: float, wanted: Wanted) -> Iterator[Rates]:
        """One interval after another, with no gap unless the caller takes long over one."""
        self.require_counters()
        due_at, last = self._begin(wanted)
        while True:
            window, due_at = Window(last), max(due_at + interval_s, last.at + interval_s / 2)
            while (now := time.monotonic()) < due_at - 1.5 * (pace_s := self._pace_s()):
                pause(pace_s, wanted)
                window.add(self._timed(now, wanted))
            pause(due_at - now, wanted)
            window.add(last := self._timed(due_at, wanted, after=last))
            if not window.is_whole:
                window.add(last := self._timed(due_at, wanted, after=last))
            yield window.rates()
            if time.monotonic() - last.at > interval_s / 2:
                due_at, last = self._begin(wanted)

    def _begin(self, wanted: Wanted) -> tuple[float, Reading]:
        """The first reading, and the time from which to count the intervals."""
        asked_at = time.monotonic()
        first = self._timed(asked_at, wanted)
        return max(asked_at, first.at - _EARLY_S), first

    def _timed(self, since: float, wanted: Wanted, after: Reading | None = None) -> Reading:
        """A reading that began after ``since``. Those who ask at about one time share it."""
        with holding(self._reading, wanted):
            if self._last is None or self._last[0] < since or self._last[1] is after:
                self._last = time.monotonic(), self._read(wanted, timed=True)
            return self._last[1]

    def _read(self, wanted: Wanted, *, timed: bool) -> Reading:
        intent, plane = self._state.require_plan(), self._state.plane
        offered = plane.offered(intent.layout, wanted, timed=timed)
        links = plane.counters(intent.layout)
        return Reading(intent, time.monotonic(), time.time(), links, offered)
