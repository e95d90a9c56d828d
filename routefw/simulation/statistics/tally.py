"""What one replication counts. Its size depends on the run's length only through the intervals."""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model import Scenario
from routefw.model.per_demand import pairs_of
from routefw.simulation.run_length import RunLength
from routefw.simulation.traces.trace import Trace

CALLS, REFUSED, MEGABITS, REFUSED_MEGABITS = range(4)
"""The counts. A call's megabits are its effective bandwidth times its holding time."""


class Flows:
    """Demands gathered by pair of nodes and by service. VPNs are not told apart."""

    def __init__(self, scenario: Scenario) -> None:
        first, pair = pairs_of(scenario)
        services = len(scenario.services)
        keys = pair * services + scenario.service_numbers()
        keys, self.of_demand = np.unique(keys, return_inverse=True)
        self.pair, self.service = np.divmod(keys, services)
        demands, names = scenario.demand_arrays, np.array(list(scenario.network.index), object)
        self.pairs: list[tuple[str, str]] = list(
            zip(names[demands.sources[first]], names[demands.targets[first]], strict=True)
        )

    def __len__(self) -> int:
        return len(self.pair)

    def per_pair(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add up the last axis, from flows to pairs."""
        return np.add.reduceat(counts, np.flatnonzero(np.diff(self.pair, prepend=-1)), axis=-1)


class Interval(NamedTuple):
    """The four counts in all, and only ``CALLS`` and ``REFUSED`` for each flow, to stay small."""

    totals: NDArray[np.float64]
    flows: NDArray[np.uint32]


@dataclass
class Tally:
    """``batches`` is indexed by batch, count and flow.

    ``readings`` has a row for each look at best effort: its batch, and then the ``Reading``.
    ``counts`` are the timeline's.
    """

    batches: NDArray[np.float64]
    intervals: list[Interval] = field(default_factory=list)
    utilization: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    readings: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 4)))
    counts: Counter[str] = field(default_factory=Counter)
    duration_s: float = 0.0
    loop: str = ""


class Counting:
    """Fills a tally with the calls that come after the warm-up."""

    def __init__(self, scenario: Scenario, length: RunLength) -> None:
        self._flows, self._length = Flows(scenario), length
        self._batch_s = length.duration_s / length.batches
        self.tally = Tally(np.zeros((length.batches, 4, len(self._flows))))

    def batch_at(self, time_s: float) -> int:
        length = self._length
        return min(int((time_s - length.warmup_s) / self._batch_s), length.batches - 1)

    def _bins_at(self, time_s: float) -> tuple[int, int]:
        return self.batch_at(time_s), int(
            (time_s - self._length.warmup_s) / self._length.interval_s
        )

    def add(self, calls: Trace, refused: NDArray[np.bool_]) -> None:
        flow, megabits = self._flows.of_demand[calls.demand], calls.effective_mbps * calls.holding_s
        start = calls.count_before(self._length.warmup_s)
        while start < len(calls):
            batch, interval = bins = self._bins_at(calls.time_s[start])
            stop = len(calls)
            if self._bins_at(calls.time_s[-1]) != bins:
                stop = bisect_right(calls.time_s.data, bins, start, key=self._bins_at)
            counts = self._count(flow[start:stop], megabits[start:stop], refused[start:stop])
            self.tally.batches[batch] += counts
            self.reach_interval(interval)
            totals, flows = self.tally.intervals[interval]
            totals += counts.sum(axis=1)
            flows += counts[:MEGABITS].astype(np.uint32)
            start = stop

    def reach_interval(self, interval: int) -> None:
        while len(self.tally.intervals) <= interval:
            self.tally.intervals.append(
                Interval(np.zeros(4), np.zeros((2, len(self._flows)), np.uint32))
            )

    def _count(
        self, flow: NDArray[np.int64], megabits: NDArray[np.float64], refused: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        size, lost = len(self._flows), np.flatnonzero(refused)
        counts = (
            np.bincount(flow, minlength=size),
            np.bincount(flow[lost], minlength=size),
            np.bincount(flow, megabits, size),
            np.bincount(flow[lost], megabits[lost], size),
        )
        return np.array(counts, float)
