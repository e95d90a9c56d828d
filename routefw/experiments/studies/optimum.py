"""The least maximum utilization for each matrix and failure, which every method is held to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from routefw.experiments.resuming import Record, digest, packed
from routefw.experiments.studies.subjects import Subject
from routefw.model import Scenario
from routefw.model.arrays import Floats

OPTIMUM, REACHABLE = range(2)
"""The layers of a run's values: the optimum, and the share of the traffic that has any path."""

_DEMANDS_PER_RUN = 400_000
_LEAST_SOLVES = 16
"""A run's first solve is cold, and costs as much as many of the rest."""


@dataclass(frozen=True)
class OptimumRun:
    """A block of matrices and failures, solved by one warm program.

    The last digits depend on the order of the solves, so the blocks depend on the input alone.
    Without a ``gap`` it finds only what is reachable.
    """

    subject: Subject
    matrices: slice
    failures: slice
    gap: float | None
    method = None

    @classmethod
    def covering(cls, subject: Subject, gap: float | None) -> Iterator["OptimumRun"]:
        matrices, failures = subject.shape
        solves = max(_DEMANDS_PER_RUN // max(subject.matrices.shape[1], 1), _LEAST_SOLVES)
        height = min(matrices, solves)
        width = solves // height
        for top in range(0, matrices, height):
            for left in range(0, failures, width):
                yield cls(subject, slice(top, top + height), slice(left, left + width), gap)

    @property
    def name(self) -> str:
        return f"the optimum of {self.subject.name}"

    @property
    def _downs(self) -> list[tuple[int, ...]]:
        return list(self.subject.failures.values())[self.failures]

    @property
    def size(self) -> float:
        return self.subject.matrices[self.matrices].size * len(self._downs)

    def fingerprint(self) -> str:
        rest = repr((self.subject.fingerprint, self.failures, self.gap))
        return digest(self.subject.matrices[self.matrices].tobytes(), rest.encode())

    def jobs(self, workers: int) -> list[Callable[[], Floats]]:
        matrices = self.subject.matrices[self.matrices]
        return [partial(_solve, self.subject.scenario, matrices, self._downs, self.gap)]

    def record(self, results: Sequence[Floats]) -> Record:
        return {"values": packed(results[0])}


def _solve(
    scenario: Scenario, matrices: Floats, downs: Sequence[tuple[int, ...]], gap: float | None
) -> Floats:
    from routefw.optimize import PathProgram

    program, values = PathProgram(scenario), np.full((2, len(matrices), len(downs)), np.nan)
    for failure, down in enumerate(downs):
        if gap is None:
            program.minimise_utilization(np.zeros(matrices.shape[1]), down=down)
        else:
            solves = (program.minimise_utilization(mbps, down=down, gap=gap) for mbps in matrices)
            # The proven side of the bounds, so that no ratio is ever below 1.
            values[OPTIMUM, :, failure] = [bounds.lower for bounds in solves]
        values[REACHABLE, :, failure] = share_of(matrices, program.routable.astype(float))
    return values


def share_of(matrices: Floats, parts: Floats) -> Floats:
    """By matrix, the share of all traffic that these parts of the demands make up."""
    # Summing what is missing gives exactly 1 where nothing is.
    missing = (matrices * np.where(parts > 1 - 1e-12, 0.0, 1.0 - parts)).sum(axis=1)
    totals = matrices.sum(axis=1)
    shares: Floats = 1 - missing / np.where(totals > 0, totals, 1.0)
    return shares
