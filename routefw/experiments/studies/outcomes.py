"""Every figure of a study, as arrays of matrices × failures. A row is never an object here."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from routefw.experiments.grid import Case
from routefw.experiments.resuming import Record, unpacked
from routefw.experiments.studies.method_run import DELIVERED, MOVED, SOLVE, UTILIZATION, MethodRun
from routefw.experiments.studies.optimum import OPTIMUM, REACHABLE, OptimumRun
from routefw.experiments.studies.subjects import Subject
from routefw.model.arrays import Floats

_ROUNDING = 1e-9


class Figures(NamedTuple):
    """Of one method, in arrays of one shape. All but the optimum's are NaN where it failed.

    ``rank`` is the ratio to the optimum, but infinite where the method failed or left out traffic
    that has a path. Such a row then counts as worse than any other, in every mean and quantile.
    """

    max_utilization: Floats
    delivered_share: Floats
    optimum: Floats
    reachable_share: Floats
    rank: Floats
    mbps_moved: Floats
    solve_s: Floats

    @classmethod
    def pooled(cls, parts: Sequence["Figures"]) -> "Figures":
        return cls(*(np.concatenate(arrays, axis=None) for arrays in zip(*parts, strict=True)))

    def at(self, where: Any) -> "Figures":
        return Figures(*(array[where] for array in self))


INTACT, FAILED = np.s_[:, :1], np.s_[:, 1:]
"""For ``Figures.at``: the rows without a failure, and those with one."""


class Outcomes:
    """One network's results, filled in as its runs end."""

    def __init__(self, subject: Subject, cases: Sequence[Case]) -> None:
        self.subject = subject
        self._optimum = np.full((2, *subject.shape), np.nan)
        self._values = {case.identity: np.full((4, *subject.shape), np.nan) for case in cases}
        self._metrics: dict[str, list[str]] = {case.identity: [] for case in cases}
        self._errors: dict[str, list[tuple[int, int, str]]] = {}

    def add(self, run: OptimumRun | MethodRun, outcome: Record | Exception) -> None:
        if isinstance(run, OptimumRun):
            identity, steps = "", range(len(self.subject.matrices))[run.matrices]
            place = self._optimum[:, run.matrices, run.failures]
        else:
            identity, steps = run.case.identity, run.steps
            place = self._values[identity][:, steps.start : steps.stop]
        errors = self._errors.setdefault(identity, [])
        if isinstance(outcome, Exception):
            errors.append((steps.start, steps.stop, str(outcome)))
            return
        place[...] = unpacked(outcome["values"]).reshape(place.shape)
        errors += map(tuple, outcome.get("errors", ()))
        if "metrics" in outcome:
            self._metrics[identity].append(outcome["metrics"])

    def figures(self, case: Case) -> Figures:
        values = self._values[case.identity]
        # The optimum is proportional to the traffic, so one serves a whole sweep over load.
        optimum, reachable = self._optimum[OPTIMUM] * case.load, self._optimum[REACHABLE]
        whole = values[DELIVERED] >= np.nan_to_num(reachable, nan=1.0) - _ROUNDING
        ratio = values[UTILIZATION] / np.where(optimum > 0, optimum, np.nan)
        rank = np.where(whole, ratio, np.inf)
        return Figures(
            values[UTILIZATION],
            values[DELIVERED],
            optimum,
            reachable,
            rank,
            *values[[MOVED, SOLVE]],
        )

    def metrics(self, case: Case) -> dict[int, dict[str, Any]]:
        """The method's own single figures, by the matrix that they describe."""
        blocks = map(json.loads, self._metrics[case.identity])
        return {int(step): figures for block in blocks for step, figures in block.items()}

    def errors(self, case: Case | None) -> Iterator[tuple[int, int, str]]:
        """A method's, or the optimum's: the first and last matrix of each, and its message."""
        merged: list[tuple[int, int, str]] = []
        for start, stop, message in sorted(self._errors.get(case.identity if case else "", ())):
            first = start
            if merged and merged[-1][1] + 1 >= start and merged[-1][2] == message:
                first = merged.pop()[0]
            merged.append((first, stop - 1, message))
        return iter(merged)
