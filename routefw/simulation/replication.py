"""One replication, as a job that any process can run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from routefw.hookspecs import Progress
from routefw.model import Fault, Plan
from routefw.routing import BoundMethod, Method, Router
from routefw.simulation.loops.timeline import FIRST, Timeline
from routefw.simulation.run_length import RunLength
from routefw.simulation.statistics.best_effort import BestEffortFlows, warn_of_unrouted
from routefw.simulation.statistics.tally import Counting, Tally
from routefw.simulation.traces.arrivals import limited, poisson_calls
from routefw.simulation.traces.trace import Trace

_LOOKS = 200
"""How many times a replication looks at the links, at equal steps."""


@dataclass(frozen=True)
class Experiment:
    """Everything that decides a simulation's result."""

    plan: Plan
    method: Method
    options: Mapping[str, Any]
    seed: int
    length: RunLength
    faults: tuple[Fault, ...] = ()
    trace: Trace | None = None
    restore: bool = False
    replanners: tuple[Method, ...] = ()
    """The methods that faults change to. A worker finds them by name only if they come along."""

    def calls(self, number: int) -> Iterator[Trace]:
        """The blocks of calls that replication ``number`` is offered."""
        scenario, length = self.plan.scenario, self.length
        blocks = self.trace.blocks() if self.trace else poisson_calls(scenario, self.seed, number)
        return limited(blocks, length.warmup_s, length.end_s, length.requests)

    def replicate(self, number: int, progress: Progress | None = None) -> Tally:
        """Run replication ``number``. The first decides as a controller with this seed would."""
        scenario, length = self.plan.scenario, self.length
        seed = self.seed
        if number:
            seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
        else:
            warn_of_unrouted(self.plan)
        timeline = Timeline(
            Router(self.plan, BoundMethod(self.method, self.options, seed)),
            self.faults,
            restore=self.restore,
        )
        counting = Counting(scenario, length)
        watch = _Watch(timeline, counting, length, progress or (lambda _: None))
        for calls, refused in timeline.play(self.calls(number)):
            counting.add(calls, refused)
        if length.end_s < math.inf:
            timeline.run_until(math.nextafter(length.end_s, 0))
        return watch.finished()


class _Watch:
    """Looks at the links during a run, and says how far it is."""

    def __init__(
        self, timeline: Timeline, counting: Counting, length: RunLength, progress: Progress
    ) -> None:
        self._timeline, self._counting, self._length = timeline, counting, length
        self._progress = progress
        self._looks = 0
        self._reserved_bps = np.zeros(len(timeline.router.ledger.up))
        self._readings: list[tuple[float, ...]] = []
        self._best_effort = BestEffortFlows(timeline.router.in_force)
        for percent in range(0, 100, 5):
            timeline.at(length.warmup_s * percent / 100, self._warming)
        timeline.at(length.warmup_s, timeline.counts.clear, FIRST)
        self._look_later()

    def _warming(self) -> None:
        if self._length.warmup_s:
            self._progress(f"warm-up {self._timeline.now_s / self._length.warmup_s:.0%}")

    def _look_later(self) -> None:
        length = self._length
        due_s = length.warmup_s + (self._looks + 0.5) * length.duration_s / _LOOKS
        self._timeline.at(due_s, self._look)

    def _look(self) -> None:
        router, now_s = self._timeline.router, self._timeline.now_s
        self._looks += 1
        self._reserved_bps += router.ledger.reserved_bps
        if self._best_effort.in_force is not router.in_force:
            self._best_effort = BestEffortFlows(router.in_force)
        if reading := self._best_effort.read(router.ledger, now_s):
            self._readings.append((self._counting.batch_at(now_s), *reading))
        self._progress(f"{min(self._looks / _LOOKS, 1):.0%}")
        # A run of so many requests lasts far longer than expected if its traffic pauses.
        if self._looks < 10 * _LOOKS:
            self._look_later()

    def finished(self) -> Tally:
        timeline, length, tally = self._timeline, self._length, self._counting.tally
        tally.duration_s = length.duration_s
        if length.requests:
            tally.duration_s = timeline.now_s - length.warmup_s or length.duration_s
        self._counting.reach_interval(math.ceil(tally.duration_s / length.interval_s) - 1)
        capacity_bps = np.maximum(timeline.router.ledger.capacity_bps, 1)
        tally.utilization = self._reserved_bps / max(self._looks, 1) / capacity_bps
        tally.readings = np.array(self._readings).reshape(-1, 4)
        tally.counts, tally.loop = timeline.counts, timeline.loop.name
        return tally
