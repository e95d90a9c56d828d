"""A method on a block of matrices: its plans, and what each carries under each failure."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from routefw.analysis.differences.moves import moved_shares
from routefw.analysis.metrics.series import loads_by_matrix
from routefw.experiments.grid import Case
from routefw.experiments.resuming import Record, digest, packed
from routefw.experiments.studies.optimum import share_of
from routefw.experiments.studies.planning import Planner, Schedule, timed
from routefw.experiments.studies.subjects import Subject
from routefw.model import Plan, RoutefwError, Scenario
from routefw.model.arrays import Floats
from routefw.routing import (
    BoundMethod,
    Method,
    Reaction,
    RoutesInForce,
    after_failure,
    routes_in_force,
)

UTILIZATION, DELIVERED, MOVED, SOLVE = range(4)
"""The layers of a run's values. Each is matrices × failures, and NaN where the method failed."""

_PLANS_PER_RUN = 32
_QUICK_PLANS_PER_RUN = 4096
_LEAST_PLANS_PER_RUN = 8
_DEMANDS_PER_RUN = 30_000_000


@dataclass(frozen=True)
class Terms:
    """What every method of a study is held to."""

    schedule: Schedule
    reaction: Reaction
    seed: int


@dataclass(frozen=True)
class MethodRun:
    subject: Subject
    case: Case
    steps: range
    terms: Terms

    @classmethod
    def covering(cls, subject: Subject, case: Case, terms: Terms) -> Iterator["MethodRun"]:
        """A method with a memory takes a series whole. For any other it is cut into blocks."""
        matrices, failures = subject.shape
        length = matrices
        if "update_paths" not in case.method.hooks:
            most = _QUICK_PLANS_PER_RUN if case.method.ignores_load else _PLANS_PER_RUN
            affordable = _DEMANDS_PER_RUN // max(subject.matrices.shape[1] * failures, 1)
            length = max(min(most, affordable), _LEAST_PLANS_PER_RUN) * terms.schedule.every
        for start in range(0, matrices, length):
            yield cls(subject, case, range(start, min(start + length, matrices)), terms)

    @property
    def name(self) -> str:
        return f"{self.case.name} on {self.subject.name}"

    @property
    def method(self) -> Method:
        return self.case.method

    @property
    def size(self) -> float:
        return len(self.steps) * self.subject.matrices[:1].size * len(self.subject.failures)

    def _block(self) -> "_Block":
        subject, steps = self.subject, self.steps
        first = self.terms.schedule.planned_on(max(steps.start - 1, 0))
        return _Block(
            subject.scenario,
            self.case,
            self.terms,
            steps,
            first,
            subject.matrices[first : steps.stop],
            subject.times_s[first : steps.stop] - subject.times_s[0],
            subject.step_s,
            tuple(subject.failures.values()),
        )

    def fingerprint(self) -> str:
        block = self._block()
        rest = self.subject.fingerprint, self.case.identity, self.steps, self.terms, block.step_s
        return digest(block.matrices.tobytes(), block.times_s.tobytes(), repr(rest).encode())

    def jobs(self, workers: int) -> list[Callable[[], Record]]:
        return [self._block().work]

    def record(self, results: Sequence[Record]) -> Record:
        return results[0]


@dataclass(frozen=True)
class _Block:
    """What travels to a worker. ``matrices`` and ``times_s`` begin at step ``first``."""

    scenario: Scenario
    case: Case
    terms: Terms
    steps: range
    first: int
    matrices: Floats
    times_s: Floats
    step_s: float
    downs: tuple[tuple[int, ...], ...]

    def work(self) -> Record:
        """``metrics`` are the method's own, as JSON text by step, which takes little memory."""
        sheet = _Sheet(self)
        interval_s = self.step_s * self.terms.schedule.every
        planner = Planner(self.scenario, self.case, self.terms.seed, interval_s)
        # The step before the block is planned too, to tell what the block's first plan moves.
        steps = range(max(self.steps.start - 1, 0), self.steps.stop)
        for seen, group in groupby(steps, self.terms.schedule.planned_on):
            held, mbps = list(group), self.offered(seen, seen + 1)[0]
            try:
                plan, seconds = planner.plan(mbps, float(self.times_s[held[0] - self.first]))
            except RoutefwError as error:
                sheet.fail(held[0], held[-1] + 1, error)
            else:
                own = seen == held[0] and bool(plan.metrics)
                own = own and np.array_equal(plan.scenario.demand_arrays.mbps, mbps)
                sheet.enter(held[0], held[-1] + 1, plan, seconds, own=own)
        return sheet.record()

    def offered(self, start: int, stop: int) -> Floats:
        return self.matrices[start - self.first : stop - self.first] * self.case.load


class _Sheet:
    """Works out a block's rows. Steps in a row with one routing are evaluated together."""

    def __init__(self, block: _Block) -> None:
        self._block, self._top = block, block.steps.start
        self._values = np.full((4, len(block.steps), len(block.downs)), np.nan)
        self._values[SOLVE] = 0.0
        self._errors: list[tuple[int, int, str]] = []
        self._metrics: dict[int, dict[str, Any]] = {}
        self._before: RoutesInForce | None = None
        self._pending: tuple[Plan, int, int] | None = None
        self._replans = block.terms.reaction == "replan" and len(block.downs) > 1

    def enter(self, start: int, stop: int, plan: Plan, seconds: float, *, own: bool) -> None:
        """A plan in force from step ``start``; ``own`` if it was made for that very matrix."""
        if start >= self._top:
            self._values[SOLVE, start - self._top, 0] = seconds
            if own and (figures := _single_figures(plan)):
                self._metrics[start] = figures
        if self._pending and self._repeats(self._pending[0], plan):
            plan, start, _ = self._pending
        else:
            self._evaluate()
        self._pending = plan, start, stop

    def _repeats(self, before: Plan, plan: Plan) -> bool:
        """What a method makes of a failure may depend on the loads that its plan was made for."""
        return plan is before or (not self._replans and _same_routing(before, plan))

    def fail(self, start: int, stop: int, error: RoutefwError) -> None:
        self._evaluate()
        self._note(max(start, self._top), stop, str(error))

    def _note(self, start: int, stop: int, message: str) -> None:
        if self._errors and self._errors[-1][1] >= start and self._errors[-1][2] == message:
            start = self._errors.pop()[0]
        if start < stop:
            self._errors.append((start, stop, message))

    def record(self) -> Record:
        self._evaluate()
        metrics = json.dumps(self._metrics)
        return {"values": packed(self._values), "metrics": metrics, "errors": self._errors}

    def _evaluate(self) -> None:
        if self._pending is None:
            return
        (plan, first, stop), self._pending = self._pending, None
        before, intact = self._before, routes_in_force(plan)
        self._before = intact
        if (start := max(first, self._top)) >= stop:
            return
        offered = self._block.offered(start, stop)
        rows = self._values[:, start - self._top : stop - self._top]
        _measure(rows[:, :, 0], intact, offered)
        rows[MOVED, :, 0] = 0.0
        if before is not None and first == start:
            rows[MOVED, 0, 0] = (offered[0] * moved_shares(before, intact)).sum()
        for failure, down in enumerate(self._block.downs[1:], start=1):
            try:
                after, seconds = timed(partial(self._after, plan, down))
            except RoutefwError as error:
                self._note(start, stop, f"after a failure: {error}")
                continue
            _measure(rows[:, :, failure], after, offered)
            rows[MOVED, :, failure] = (offered * moved_shares(intact, after)).sum(axis=1)
            rows[SOLVE, 0, failure] = seconds if self._replans else 0.0

    def _after(self, plan: Plan, down: tuple[int, ...]) -> RoutesInForce:
        case, terms = self._block.case, self._block.terms
        # A failure is a side road: what the method learns on it must not reach the series.
        method = BoundMethod(case.method, case.options, terms.seed) if self._replans else None
        return after_failure(plan, down, terms.reaction, method)


def _measure(rows: Floats, force: RoutesInForce, offered: Floats) -> None:
    capacities = force.plan.scenario.network.capacities_mbps
    rows[UTILIZATION] = (loads_by_matrix(force, offered) / capacities).max(axis=1, initial=0.0)
    rows[DELIVERED] = share_of(offered, force.carried * force.plan.arrays.admitted)


def _single_figures(plan: Plan) -> dict[str, Any]:
    return {k: v for k, v in plan.metrics.items() if isinstance(v, bool | int | float | str)}


def _same_routing(one: Plan, other: Plan) -> bool:
    def parts(plan: Plan) -> Iterator[Any]:
        yield plan.arrays.admitted
        for rows in (plan.arrays.routes, plan.arrays.segment_lists):
            yield from (getattr(rows, column.name) for column in fields(rows))

    return one.weights == other.weights and all(map(np.array_equal, parts(one), parts(other)))
