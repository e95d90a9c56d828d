"""The one runner: it resumes what was kept, shares out the rest, and says how long is left."""

import logging
import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from routefw.experiments.resuming import KeptRuns, Record
from routefw.experiments.workers import Workers, open_workers
from routefw.hookspecs import Progress
from routefw.routing import Method
from routefw.routing.hosting.objects import stays_here

_log = logging.getLogger(__name__)

_BAR_CELLS = 20


class Run(Protocol):
    """A piece of an experiment that succeeds, fails and is kept as a whole."""

    @property
    def name(self) -> str: ...

    @property
    def method(self) -> Method | None:
        """The method whose code decides the result, if any."""

    @property
    def size(self) -> float:
        """The work in it, in any unit that the runs of one method share."""

    def fingerprint(self) -> str:
        """All else that decides the result. It is asked for only if runs are kept."""

    def jobs(self, workers: int) -> Sequence[Callable[[], Any]]:
        """The work, cut up for at most so many workers. The cut must not change the record."""

    def record(self, results: Sequence[Any]) -> Record:
        """JSON values, from the jobs' results in any order. One with ``errors`` is not kept."""


R = TypeVar("R", bound=Run)


@dataclass
class Runner:
    """``resumed`` holds the positions of the runs that an earlier experiment had kept."""

    workers: int | None = None
    scheduler: str | None = None
    keep: str | os.PathLike[str] | None = None
    resume: bool = True
    progress: Progress | None = None

    def __post_init__(self) -> None:
        self.resumed: set[int] = set()

    def finish(
        self, runs: Sequence[R], prepare: Callable[[Sequence[R]], None] | None = None
    ) -> Iterator[tuple[R, Record | Exception]]:
        """Yield each run once, with its record or its first error, in no particular order.

        ``prepare`` is given the runs that are left, before local workers start on them.
        """
        kept = KeptRuns(self.keep) if self.keep else None
        keys = [kept and kept.key(run.method, run.fingerprint()) for run in runs]
        for position, key in enumerate(keys):
            if self.resume and kept and key and (record := kept.get(key)):
                self.resumed.add(position)
                yield runs[position], record
        if self.resumed:
            done = len(self.resumed)
            _log.info("%d of %d runs were already finished in %s", done, len(runs), self.keep)
        left = [position for position in range(len(runs)) if position not in self.resumed]
        count, methods = self.workers, {runs[position].method for position in left}
        if count != 0 and stays_here(methods, may_stay=(count, self.scheduler) == (None, None)):
            count = 0
        with open_workers(count, self.scheduler) as workers:
            if prepare and not self.scheduler:
                prepare([runs[position] for position in left])
            for number, outcome in self._outcomes([runs[k] for k in left], workers):
                run, key = runs[left[number]], keys[left[number]]
                if isinstance(outcome, Exception):
                    _log.warning("%s failed: %s", run.name, outcome)
                elif kept and key and not outcome.get("errors"):
                    kept.put(key, run.name, outcome)
                yield run, outcome

    def _outcomes(
        self, runs: Sequence[Run], workers: Workers
    ) -> Iterator[tuple[int, Record | Exception]]:
        # Each job of a run repeats some work, so runs are cut up only to fill idle workers.
        count = workers.count
        cuts = [run.jobs(math.ceil(count / len(runs))) for run in runs]
        owners = [number for number, cut in enumerate(cuts) for _ in cut]
        arrived, done = defaultdict[int, list[_Timed]](list), set[int]()
        forecast, show = Forecast(runs, count), self.progress or (lambda _: None)
        show(str(forecast))
        with closing(workers.run([partial(_timed, job) for cut in cuts for job in cut])) as ends:
            for job, outcome in ends:
                if (number := owners[job]) in done:
                    continue
                if isinstance(outcome, Exception):
                    forecast.finished(runs[number], None)
                    yield number, outcome
                elif len(arrived[number]) + 1 < len(cuts[number]):
                    arrived[number].append(outcome)
                    continue
                else:
                    parts = [*arrived.pop(number), outcome]
                    forecast.finished(runs[number], sum(part.seconds for part in parts))
                    yield number, runs[number].record([part.result for part in parts])
                done.add(number)
                show(str(forecast))


class _Timed(NamedTuple):
    result: Any
    seconds: float


def _timed(job: Callable[[], Any]) -> _Timed:
    start = time.perf_counter()
    return _Timed(job(), time.perf_counter() - start)


class Forecast:
    """A progress bar with the time left. Methods differ a thousandfold, so each has its pace."""

    def __init__(self, runs: Sequence[Run], workers: int) -> None:
        self._total, self._done, self._workers = len(runs), 0, workers
        self._left, self._timed, self._seconds = (defaultdict[str, float](float) for _ in range(3))
        self._waiting = Counter(map(self._kind, runs))
        for run in runs:
            self._left[self._kind(run)] += run.size

    @staticmethod
    def _kind(run: Run) -> str:
        return run.method.name if run.method else ""

    def finished(self, run: Run, seconds: float | None) -> None:
        """``seconds`` is ``None`` for a run that failed, which says nothing of the pace."""
        kind = self._kind(run)
        self._done += 1
        self._waiting[kind] -= 1
        self._left[kind] -= run.size
        if seconds is not None and run.size:
            self._timed[kind] += run.size
            self._seconds[kind] += seconds

    def _work_left_s(self) -> float | None:
        """A method that has finished nothing is taken to be as slow as the slowest that has."""
        paces = {kind: self._seconds[kind] / size for kind, size in self._timed.items()}
        if not paces:
            return None
        slowest = max(paces.values())
        return sum(self._left[kind] * paces.get(kind, slowest) for kind in +self._waiting)

    def __str__(self) -> str:
        share, ending = self._done / max(self._total, 1), ""
        if work_s := self._work_left_s():
            spent_s = sum(self._seconds.values())
            share = spent_s / (spent_s + work_s)
            busy = min(self._workers, self._total - self._done)
            ending = f", about {_roughly(work_s / busy)} left"
        bar = ("#" * int(share * _BAR_CELLS)).ljust(_BAR_CELLS, "-")
        return f"[{bar}] {self._done:,} of {self._total:,} runs done{ending}"


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
