"""Calls as columns: the one form in which generated and recorded traffic reach the simulator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.model import InputError, Plan, Request, Scenario

BLOCK_CALLS = 2**14
"""Calls are handled in blocks, so that memory does not grow with a run. This size is small
enough to stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Calls in order of arrival. ``demand`` indexes ``scenario.demands``."""

    scenario: Scenario
    time_s: NDArray[np.float64]
    holding_s: NDArray[np.float64]
    demand: NDArray[np.int64]
    effective_mbps: NDArray[np.float64]
    mean_mbps: NDArray[np.float64]

    @classmethod
    def join(cls, scenario: Scenario, parts: Sequence["Trace"]) -> "Trace":
        if not parts:
            none = np.zeros(0)
            return cls(scenario, none, none, np.zeros(0, np.int64), none, none)
        columns = zip(*(part.columns for part in parts), strict=True)
        return cls(scenario, *map(np.concatenate, columns))

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.time_s, self.holding_s, self.demand, self.effective_mbps, self.mean_mbps

    @property
    def end_s(self) -> NDArray[np.float64]:
        """When each call leaves. One of no length would otherwise leave before it came."""
        end_s = self.time_s + self.holding_s
        np.nextafter(end_s, np.inf, out=end_s, where=end_s <= self.time_s)
        return end_s

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, calls: slice | NDArray[Any]) -> "Trace":
        return Trace(self.scenario, *(column[calls] for column in self.columns))

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} calls>"

    def request(self, call: int) -> Request:
        """What one call asks of the Router."""
        demand = self.scenario.demands[self.demand[call]]
        return Request(
            demand.source,
            demand.target,
            float(self.effective_mbps[call]),
            float(self.mean_mbps[call]),
            demand.service,
            demand.vpn,
            demand.duplex,
            float(self.time_s[call]),
        )

    def require_playable(self, plan: Plan) -> None:
        """A trace may have been built by hand, and compiled code checks nothing."""
        planned, own = (
            [(d.key, d.duplex) for d in s.demands] for s in (plan.scenario, self.scenario)
        )
        if planned != own:
            raise InputError("the trace's demands are not the plan's; plan for trace.scenario")
        if any(len(column) != len(self) for column in self.columns):
            raise InputError("the trace's columns differ in length")
        rules = {
            "is out of order": np.diff(self.time_s, prepend=0) >= 0,
            "needs a finite holding time": (self.holding_s >= 0) & np.isfinite(self.end_s),
            "has no such demand": (self.demand >= 0) & (self.demand < len(own)),
            "needs a bandwidth": (self.effective_mbps >= 1e-6) & (self.effective_mbps < 1e12),
            "needs a mean within its bandwidth": (self.mean_mbps >= 0)
            & (self.mean_mbps <= self.effective_mbps),
        }
        for problem, sound in rules.items():
            if not sound.all():
                raise InputError(f"call {sound.argmin()} of the trace {problem}")

    def count_before(self, time_s: float) -> int:
        return int(self.time_s.searchsorted(time_s))

    def blocks(self) -> Iterator["Trace"]:
        for start in range(0, len(self), BLOCK_CALLS):
            yield self[start : start + BLOCK_CALLS]
