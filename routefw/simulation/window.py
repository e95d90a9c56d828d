"""The calls that the simulator has in hand: one block of arrivals, and those still in progress.

A call's end is known when it arrives, whatever is decided. So departures are sorted once for each
block, no loop needs an event queue, and memory does not grow with the length of the run.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model import Scenario
from routefw.simulation.trace import Trace

REFUSED, DROPPED = -1, -2
"""In ``Window.route``, in place of a route's number."""


class Stretch(NamedTuple):
    """Calls to play, as positions in a window. A departure goes before an arrival at its time."""

    arrivals: range
    departures: NDArray[np.int64]


class Window:
    """The arrays are indexed like ``calls``, where those carried over come first.

    ``number`` counts calls from the start of the run. ``route`` is written by the loop: zero or
    more once a call is admitted.
    """

    def __init__(self, calls: Trace, number: NDArray[np.int64], route: NDArray[np.int64]) -> None:
        self.calls, self.number, self.route = calls, number, route
        self.end_s = calls.time_s + calls.holding_s
        instant = self.end_s <= calls.time_s  # Would otherwise leave before it came.
        self.end_s[instant] = np.nextafter(calls.time_s[instant], np.inf)
        self.carried = self._arrived = self._departed = self._seen = 0
        self._leaving = np.argsort(self.end_s)
        self._leaving_s = self.end_s[self._leaving]

    @classmethod
    def empty(cls, scenario: Scenario) -> "Window":
        return cls(Trace.join(scenario, []), np.zeros(0, np.int64), np.zeros(0, np.int64))

    def followed_by(self, block: Trace) -> "Window":
        """The next window, once every call of this one has arrived."""
        held, seen = self.in_progress(), self._seen + len(block)
        window = Window(
            Trace.join(block.scenario, [self.calls[held], block]),
            np.concatenate([self.number[held], np.arange(self._seen, seen)]),
            np.concatenate([self.route[held], np.full(len(block), REFUSED)]),
        )
        window.carried = window._arrived = len(held)
        window._seen = seen
        return window

    def in_progress(self) -> NDArray[np.int64]:
        """The calls that hold bandwidth now, in order of arrival."""
        holding = self.route >= 0
        holding[self._leaving[: self._departed]] = False
        return np.flatnonzero(holding)

    def advance(self, time_s: float, *, inclusive: bool = False) -> Stretch:
        """Take the departures up to a time and the arrivals before it, or with ``inclusive`` at."""
        arrived = self.calls.time_s.searchsorted(time_s, "right" if inclusive else "left")
        departed = self._leaving_s.searchsorted(time_s, "right")
        stretch = Stretch(range(self._arrived, arrived), self._leaving[self._departed : departed])
        self._arrived, self._departed = max(self._arrived, int(arrived)), int(departed)
        return stretch
