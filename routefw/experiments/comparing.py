"""``compare``: run every case of a sweep on the workers, and keep each as it finishes."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from routefw.analysis import evaluate
from routefw.experiments.comparison import Comparison
from routefw.experiments.grid import Case, expand
from routefw.experiments.resuming import KeptRuns
from routefw.experiments.workers import Workers, open_workers
from routefw.hookspecs import Progress
from routefw.model import Fault, InputError, Scenario
from routefw.routing import BoundMethod, Method, MethodLike, find_method
from routefw.simulation.loops.timeline import compile_loop, follows_plan
from routefw.simulation.replication import Experiment
from routefw.simulation.run_length import AskedLength, Budget, RunLength
from routefw.simulation.simulating import checked_faults, warn_of_unseen
from routefw.simulation.statistics.summary import Statistics
from routefw.simulation.statistics.tally import Tally

_log = logging.getLogger(__name__)

_USUAL_UPDATE_INTERVAL_S = 60.0


def compare(
    scenario: Scenario,
    methods: Sequence[MethodLike],
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    options: Mapping[str, Any] | None = None,
    simulate: bool = True,
    duration_s: float | None = None,
    warmup_s: float | None = None,
    requests: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    faults: Sequence[Fault] = (),
    interval_s: float = 900.0,
    workers: int | None = None,
    scheduler: str | None = None,
    keep: str | os.PathLike[str] | None = None,
    resume: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Plan and simulate each method at each point of a sweep, on the same arrivals.

    A name in ``options`` or ``sweep`` is an option of every method that has it, or
    ``METHOD.OPTION``; a sweep may also be over ``load``. Runs go to local ``workers``, or to the
    Dask ``scheduler`` at an address. Each finished run is saved in the folder ``keep``, and with
    ``resume`` is not run again. A run that fails is listed in ``failures``, and stops no other.

    For example, ``compare(scenario, ["dar", "dmar"], sweep={"load": [1, 1.1]}).runs``.
    """
    found = [find_method(method) for method in methods]
    cases = expand(found, options or {}, sweep or {})
    asked = AskedLength(duration_s, warmup_s, requests, replications, interval_s)
    if not simulate and (faults or asked != AskedLength()):
        raise InputError("a run length or a fault needs simulation; leave out one or the other")
    faults = checked_faults(scenario, faults)
    length = _common_length(scenario, found, asked, faults) if simulate else None
    study = _Study(scenario, seed, length, faults)
    kept = KeptRuns(keep, scenario, (seed, length, faults)) if keep else None
    distinct = {case.identity: case for case in cases}
    outcomes = _resumed(kept, distinct) if kept and resume else {}
    resumed = sum(case.identity in outcomes for case in cases)
    with open_workers(workers, scheduler) as pool:
        left = [case for identity, case in distinct.items() if identity not in outcomes]
        if simulate and not scheduler and any(follows_plan(c.method, faults) for c in left):
            compile_loop()
        for case, outcome in study.run(left, pool, progress or (lambda _: None)):
            outcomes[case.identity] = outcome
            if isinstance(outcome, Exception):
                _log.warning("%s failed: %s", case.name, outcome)
            elif kept:
                kept.put(case, outcome)
    return Comparison(scenario.name, seed, length, cases, outcomes, resumed)


def _common_length(
    scenario: Scenario, methods: Sequence[Method], asked: AskedLength, faults: Sequence[Fault]
) -> RunLength:
    """One length for every run, which the slowest kind of method can afford."""
    updating = any("update_paths" in method.hooks for method in methods)
    budget = Budget.of(
        scenario,
        compiled=all(follows_plan(method, faults) for method in methods),
        update_interval_s=_USUAL_UPDATE_INTERVAL_S if updating else None,
    )
    length = asked.for_scenario(scenario, faults, budget)
    warn_of_unseen(faults, length)
    return length


def _resumed(kept: KeptRuns, cases: Mapping[str, Case]) -> dict[str, dict[str, Any] | Exception]:
    records = {identity: record for identity, case in cases.items() if (record := kept.get(case))}
    if records:
        _log.info(
            "%d of %d runs were already finished in %s", len(records), len(cases), kept.folder
        )
    return dict(records)


class _Share(NamedTuple):
    """A plan's metrics, and some of its replications by number."""

    metrics: dict[str, Any]
    tallies: dict[int, Tally]


@dataclass(frozen=True)
class _Study:
    """What every case has in common. It travels to the workers."""

    scenario: Scenario
    seed: int
    length: RunLength | None
    faults: tuple[Fault, ...]

    def run(
        self, cases: Sequence[Case], workers: Workers, progress: Progress
    ) -> Iterator[tuple[Case, dict[str, Any] | Exception]]:
        """Yield each case once, with its record or its first error."""
        # Each share of a case plans again, so cases are shared out only to fill idle workers.
        replications = self.length.replications if self.length else 1
        shares = min(replications, math.ceil(workers.count / max(len(cases), 1)))
        jobs = [
            partial(self._work, case, range(first, replications, shares))
            for case in cases
            for first in range(shares)
        ]
        arrived, done = defaultdict[int, list[_Share]](list), set[int]()
        progress(f"0 of {len(cases)} runs done")
        with closing(workers.run(jobs)) as outcomes:
            for job, outcome in outcomes:
                if (number := job // shares) in done:
                    continue
                if isinstance(outcome, Exception):
                    yield cases[number], outcome
                elif len(parts := arrived[number]) + 1 < shares:
                    parts.append(outcome)
                    continue
                else:
                    yield (
                        cases[number],
                        self._record(cases[number], [*arrived.pop(number), outcome]),
                    )
                done.add(number)
                progress(f"{len(done)} of {len(cases)} runs done")

    def _work(self, case: Case, replications: range) -> _Share:
        scenario = self.scenario.scaled(case.load)
        plan = BoundMethod(case.method, case.options, self.seed).compute_plan(scenario)
        evaluated = evaluate(plan, blocking=False).to_json()
        metrics = {k: v for k, v in evaluated.items() if not isinstance(v, list | tuple | dict)}
        if not (length := self._length_at(case.load)):
            return _Share(metrics, {})
        experiment = Experiment(plan, case.method, case.options, self.seed, length, self.faults)
        return _Share(metrics, {number: experiment.replicate(number) for number in replications})

    def _length_at(self, load: float) -> RunLength | None:
        if self.length and self.length.requests:
            return replace(self.length, duration_s=self.length.duration_s / load)
        return self.length

    def _record(self, case: Case, shares: Sequence[_Share]) -> dict[str, Any]:
        record: dict[str, Any] = {"metrics": shares[0].metrics}
        if length := self._length_at(case.load):
            tallies = {number: t for share in shares for number, t in share.tallies.items()}
            statistics = Statistics(self.scenario, length, [tallies[n] for n in sorted(tallies)])
            record["summary"] = statistics.summary()
            record["samples"] = {name: row.tolist() for name, row in statistics.samples.items()}
        return record
