"""The networks of a study, each with its matrices and its failures."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from routefw import formats
from routefw.analysis.failures.cases import FailureKind, failure_cases
from routefw.experiments.resuming import digest
from routefw.experiments.studies.inputs import Input
from routefw.hookspecs import Progress
from routefw.model import InputError, Scenario
from routefw.model.arrays import Floats

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Subject:
    """``scenario`` has the first matrix alone. The first of the ``failures`` is ``None``."""

    name: str
    scenario: Scenario
    matrices: Floats
    times_s: Floats
    step_s: float
    failures: Mapping[str | None, tuple[int, ...]]
    assumptions: tuple[str, ...]

    @classmethod
    def of(cls, name: str, scenario: Scenario, kind: FailureKind | None) -> "Subject":
        series = scenario.series
        times_s, step_s = (series.times_s, series.step_s) if series else (np.zeros(1), 0.0)
        failures: dict[str | None, tuple[int, ...]] = {None: ()}
        try:
            failures.update(failure_cases(scenario.network, kind).items() if kind else ())
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        # A method must find no trace of the future: neither the series nor the faults to come.
        first = scenario.at_matrix(0).replace(faults=(), assumptions=())
        matrices = scenario.matrices()
        return cls(name, first, matrices, times_s, step_s, failures, scenario.assumptions)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of matrices and of failures, the intact network included."""
        return len(self.matrices), len(self.failures)

    @cached_property
    def fingerprint(self) -> str:
        return digest(formats.scenario_to_json(self.scenario), repr(self.failures).encode())


def gather(
    inputs: Sequence[Input], kind: FailureKind | None, progress: Progress
) -> tuple[list[Subject], dict[str, str]]:
    """Load every network. Also returns, by file, why any that a folder holds could not be read.

    A fault in an input that was named is an error now, before any time is spent.
    """
    found = [(each, each is given) for given in inputs for each in given.contents() or [given]]
    subjects, places, unread = [], [], {}
    for number, (given, named) in enumerate(found, start=1):
        progress(f"reading network {number} of {len(found)}")
        try:
            scenario = given.load()
            subjects.append(Subject.of(given.name or scenario.name or "network", scenario, kind))
            places.append(str(given.path or ""))
        except InputError as error:
            if named:
                raise
            _log.warning("left out: %s", error)
            unread[str(given.path)] = str(error)
    if not subjects:
        raise InputError(next(iter(unread.values()), "name the networks to study"))
    names = _distinct([subject.name for subject in subjects], places)
    return [replace(s, name=name) for s, name in zip(subjects, names, strict=True)], unread


def _distinct(names: Sequence[str], places: Sequence[str]) -> list[str]:
    """Networks that share a name go by their files, and failing that get a number."""
    counts, seen = Counter(names), Counter[str]()
    distinct = []
    for name, place in zip(names, places, strict=True):
        chosen = place if place and counts[name] > 1 else name
        seen[chosen] += 1
        distinct.append(chosen if seen[chosen] == 1 else f"{chosen} #{seen[chosen]}")
    return distinct
