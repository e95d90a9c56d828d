"""``compare``: plan and simulate every case of a sweep."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from routefw import formats
from routefw.analysis import evaluate
from routefw.experiments.comparison import Comparison
from routefw.experiments.grid import Case, expand, listed
from routefw.experiments.resuming import Record, digest
from routefw.experiments.runner import Runner
from routefw.formats.subjects import scenario_of
from routefw.hookspecs import Progress
from routefw.model import Fault, InputError, Scenario
from routefw.routing import BoundMethod, Method, MethodLike, find_method
from routefw.simulation.loops.timeline import compile_loop, follows_plan
from routefw.simulation.replication import Experiment
from routefw.simulation.run_length import AskedLength, Budget, RunLength
from routefw.simulation.simulating import checked_faults, replanners_of, warn_of_unseen
from routefw.simulation.statistics.summary import Statistics
from routefw.simulation.statistics.tally import Tally

_USUAL_UPDATE_INTERVAL_S = 60.0


def compare(
    scenario: Any,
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
    **reading: Any,
) -> Comparison:
    """Plan and simulate each method at each point of a sweep, on the same arrivals.

    ``scenario`` is anything that ``load`` takes, which also gets the arguments in ``reading``.
    A name in ``options`` or ``sweep`` is an option of every method that has it, or
    ``METHOD.OPTION``; a sweep may also be over ``load``. Runs go to local ``workers``, or to the
    Dask ``scheduler`` at an address. Each finished run is saved in the folder ``keep``, and with
    ``resume`` is not run again. A run that fails is listed in ``failures``, and stops no other.

    For example, ``compare(scenario, ["dar", "dmar"], sweep={"load": [1, 1.1]}).runs``.
    """
    found = [find_method(method) for method in listed(methods)]
    cases = expand(found, options or {}, sweep or {})
    asked = AskedLength(duration_s, warmup_s, requests, replications, interval_s)
    if not simulate and (faults or asked != AskedLength()):
        raise InputError("a run length or a fault needs simulation; leave out one or the other")
    scenario = scenario_of(scenario, reading, seed)
    faults = checked_faults(scenario, faults)
    length = _common_length(scenario, found, asked, faults) if simulate else None
    shared = _Shared(scenario, seed, length, faults, replanners_of(faults))
    runs = [_CaseRun(case, shared) for case in {case.identity: case for case in cases}.values()]

    def prepare(left: Sequence[_CaseRun]) -> None:
        if simulate and any(follows_plan(run.method, faults) for run in left):
            compile_loop()

    runner = Runner(workers, scheduler, keep, resume, progress)
    outcomes = {run.case.identity: outcome for run, outcome in runner.finish(runs, prepare)}
    kept = {runs[position].case.identity for position in runner.resumed}
    resumed = sum(case.identity in kept for case in cases)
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


class _Share(NamedTuple):
    """A plan's metrics, and some of its replications by number."""

    metrics: dict[str, Any]
    tallies: dict[int, Tally]


@dataclass(frozen=True)
class _Shared:
    """What every case has in common."""

    scenario: Scenario
    seed: int
    length: RunLength | None
    faults: tuple[Fault, ...]
    replanners: tuple[Method, ...]

    @cached_property
    def fingerprint(self) -> str:
        rest = repr((self.seed, self.length, self.faults))
        return digest(formats.scenario_to_json(self.scenario), rest.encode())


@dataclass(frozen=True)
class _CaseRun:
    """A case's plan and its replications. It travels to the workers."""

    case: Case
    shared: _Shared

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def method(self) -> Method:
        return self.case.method

    @property
    def size(self) -> float:
        return 1.0

    def fingerprint(self) -> str:
        return self.shared.fingerprint + self.case.identity

    def jobs(self, workers: int) -> list[Callable[[], _Share]]:
        replications = self.shared.length.replications if self.shared.length else 1
        shares = min(replications, workers)
        return [partial(self._work, range(first, replications, shares)) for first in range(shares)]

    def _work(self, replications: range) -> _Share:
        case, shared = self.case, self.shared
        scenario = shared.scenario.scaled(case.load)
        plan = BoundMethod(case.method, case.options, shared.seed).compute_plan(scenario)
        evaluated = evaluate(plan, blocking=False).to_json()
        metrics = {k: v for k, v in evaluated.items() if not isinstance(v, list | tuple | dict)}
        delivered = 1 - metrics["unrouted_mbps"] / (scenario.total_demand_mbps or 1.0)
        shown = {"max_utilization": metrics["max_utilization"], "delivered_share": delivered}
        metrics = shown | metrics | shown
        if not (length := self._length):
            return _Share(metrics, {})
        experiment = Experiment(plan, case.method, case.options, shared.seed, length, shared.faults)
        return _Share(metrics, {number: experiment.replicate(number) for number in replications})

    @property
    def _length(self) -> RunLength | None:
        length = self.shared.length
        if length and length.requests:
            return replace(length, duration_s=length.duration_s / self.case.load)
        return length

    def record(self, results: Sequence[_Share]) -> Record:
        record: Record = {"metrics": results[0].metrics}
        if length := self._length:
            tallies = {number: t for share in results for number, t in share.tallies.items()}
            in_order = [tallies[number] for number in sorted(tallies)]
            statistics = Statistics(self.shared.scenario, length, in_order)
            record["summary"] = statistics.summary()
            record["samples"] = {name: row.tolist() for name, row in statistics.samples.items()}
        return record
