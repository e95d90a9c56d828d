"""How long to simulate: what the user asked for, with the gaps filled in."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from routefw.model import Fault, InputError, Scenario
from routefw.model.errors import require_amount
from routefw.model.per_demand import calls_of
from routefw.simulation.traces.arrivals import Profiles, calls_per_second
from routefw.simulation.traces.trace import Trace

_log = logging.getLogger(__name__)

BATCHES = 10
"""A single replication is cut into this many, whose means give its intervals."""

_WARMUP_HOLDINGS = 5
"""An empty network is within 1% of its steady load after this many mean holding times."""
_MOST_INTERVALS = 100_000


@dataclass(frozen=True)
class Budget:
    """The work that fits in a few seconds. Counts, so that the choice is the same everywhere."""

    calls: float
    simulated_s: float
    replications: int

    @classmethod
    def of(cls, scenario: Scenario, *, compiled: bool, update_interval_s: float | None) -> "Budget":
        # Paths grow with the network; a search for one grows faster.
        size = max(len(scenario.network.links), 100) / 100
        calls = 5e6 / math.sqrt(size) if compiled else 1e5 / size
        updates = min(max(10_000 / max(len(scenario.demand_arrays), 1), 5), 120)
        # Each replication builds its own tables, which for a huge plan takes seconds.
        replications = 5 if len(scenario.demand_arrays) <= 50_000 else 1
        return cls(calls, updates * (update_interval_s or math.inf), replications)


@dataclass(frozen=True)
class RunLength:
    """Each replication warms up, and then counts calls for ``duration_s``.

    With ``requests`` it counts that many instead, and ``duration_s`` is their expected span.
    """

    warmup_s: float
    duration_s: float
    requests: int | None
    replications: int
    interval_s: float

    @property
    def end_s(self) -> float:
        return math.inf if self.requests else self.warmup_s + self.duration_s

    @property
    def batches(self) -> int:
        return min(BATCHES, self.requests or BATCHES) if self.replications == 1 else 1

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))

    def __str__(self) -> str:
        counted = f"{self.requests:,} requests" if self.requests else spoken(self.duration_s)
        times = f"{self.replications} replications of " if self.replications > 1 else ""
        warmup = f"a warm-up of {spoken(self.warmup_s)}" if self.warmup_s else "no warm-up"
        return f"{times}{counted} after {warmup}"


@dataclass(frozen=True)
class AskedLength:
    """``None`` leaves a figure to be chosen."""

    duration_s: float | None = None
    warmup_s: float | None = None
    requests: int | None = None
    replications: int | None = None
    interval_s: float = 900.0

    def __post_init__(self) -> None:
        if self.duration_s is not None and self.requests is not None:
            raise InputError("give a duration or a number of requests, not both")
        require_amount(self.warmup_s or 0, "the warm-up")
        for what, value in (
            ("the duration", self.duration_s),
            ("the number of requests", self.requests),
            ("the number of replications", self.replications),
            ("the interval", self.interval_s),
        ):
            if value is not None:
                require_amount(value, what, positive=True)

    def for_trace(self, trace: Trace) -> RunLength:
        """The whole trace, unless less is asked for."""
        if (self.replications or 1) > 1:
            raise InputError("a recorded trace is a single run; leave out the replications")
        warmup_s = self.warmup_s or 0.0
        counted = trace[trace.count_before(warmup_s) :][: self.requests]
        if not len(counted):
            raise InputError(f"the trace has no call after the warm-up of {spoken(warmup_s)}")
        if self.duration_s:
            return self._length(warmup_s, self.duration_s, 1)
        span_s = float(counted.time_s[-1]) - warmup_s or float(counted.holding_s.max())
        return replace(self._length(warmup_s, span_s, 1), requests=len(counted))

    def for_scenario(
        self, scenario: Scenario, faults: Sequence[Fault], budget: Budget
    ) -> RunLength:
        rates = calls_per_second(scenario) * Profiles(scenario.demand_arrays).mean
        holding_s = float(calls_of(scenario).holding_s[rates > 0].max(initial=0.0))
        warmup_s = _WARMUP_HOLDINGS * holding_s if self.warmup_s is None else self.warmup_s
        if not (rate := float(rates.sum())):
            _log.warning("no demand offers any calls")
            duration_s = self.duration_s or self.interval_s
            return replace(self._length(warmup_s, duration_s, 1), requests=None)
        if self.duration_s or self.requests:
            if self.warmup_s is None and warmup_s * rate > 2 * budget.calls:
                _log.info("warming up for %s; --warmup sets another time", spoken(warmup_s))
            return self._length(warmup_s, self.duration_s or (self.requests or 0) / rate, 1)
        affordable_s = min(budget.calls / rate, budget.simulated_s)
        length = self._within(affordable_s, budget.replications, warmup_s, holding_s, faults)
        _log.info("simulating %s; --duration or --requests sets another length", length)
        return length

    def _within(
        self,
        affordable_s: float,
        most: int,
        warmup_s: float,
        holding_s: float,
        faults: Sequence[Fault],
    ) -> RunLength:
        """Several replications if each can afford its warm-up and see every fault, or else one."""
        last_fault_s = max((fault.at_s + (fault.duration_s or 0) for fault in faults), default=0)
        several = affordable_s >= most * max(4 * warmup_s, 2 * last_fault_s)
        replications = self.replications or (most if several else 1)
        each_s = affordable_s / (1 if self.replications else replications)
        if self.warmup_s is None and warmup_s > 2 * each_s:
            warmup_s = _rounded(2 * each_s)
            if warmup_s < 3 * holding_s:
                _log.warning(
                    "a short run cannot fill this network, so blocking is understated; "
                    "for the steady state, give --warmup %s",
                    spoken(_WARMUP_HOLDINGS * holding_s).replace(" ", ""),
                )
        duration_s = min(max(each_s - warmup_s, each_s / 2), max(86_400, 1000 * holding_s))
        return self._length(warmup_s, _rounded(duration_s), replications)

    def _length(self, warmup_s: float, duration_s: float, replications: int) -> RunLength:
        interval_s = self.interval_s
        if duration_s > _MOST_INTERVALS * interval_s:
            interval_s *= math.ceil(duration_s / interval_s / _MOST_INTERVALS)
            _log.warning("the run is so long that results are given per %s", spoken(interval_s))
        replications = self.replications or replications
        return RunLength(warmup_s, duration_s, self.requests, replications, interval_s)


def _rounded(seconds: float) -> float:
    """To the nearest quarter of an hour, minute or two digits, whichever is not too coarse."""
    for unit_s in (900.0, 60.0):
        if seconds >= 2 * unit_s:
            return round(seconds / unit_s) * unit_s
    return float(f"{seconds:.2g}")


def spoken(seconds: float) -> str:
    """A duration in the largest unit that keeps it whole."""
    for unit, unit_s in (("h", 3600), ("min", 60)):
        if seconds >= unit_s and seconds % unit_s == 0:
            return f"{seconds / unit_s:g} {unit}"
    return f"{seconds:.6g} s"
