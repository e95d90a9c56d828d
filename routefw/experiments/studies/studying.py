"""``study``: settle what is asked, run it in blocks, and gather the figures."""

import inspect
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, get_args

from routefw.analysis.failures.cases import FailureKind
from routefw.experiments.grid import Case, expand, listed
from routefw.experiments.runner import Runner
from routefw.experiments.studies.inputs import Input
from routefw.experiments.studies.method_run import MethodRun, Terms
from routefw.experiments.studies.optimum import OptimumRun
from routefw.experiments.studies.outcomes import Outcomes
from routefw.experiments.studies.planning import Schedule
from routefw.experiments.studies.result import Study
from routefw.experiments.studies.study_file import read_study
from routefw.experiments.studies.subjects import Subject, gather
from routefw.formats.subjects import require_reading
from routefw.hookspecs import Progress
from routefw.model import InputError, unknown
from routefw.routing import MethodLike, Reaction, find_method
from routefw.routing.reaction import require_reaction

_log = logging.getLogger(__name__)

_BRIEF_DEMANDS = 1_000_000
"""Over all its runs, the demands of a study that takes about as long as starting workers."""


def study(
    networks: Any,
    methods: Sequence[MethodLike] = (),
    *,
    failures: FailureKind | None = None,
    reaction: Reaction | None = None,
    lag: int | None = None,
    every: int | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    options: Mapping[str, Any] | None = None,
    optimum: bool | None = None,
    gap: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep: str | os.PathLike[str] | None = None,
    resume: bool = True,
    progress: Progress | None = None,
    **reading: Any,
) -> Study:
    """Evaluate methods on every network, matrix and failure, against the proven optimum.

    ``networks`` is one input or a list: anything that ``load`` takes, which also gets the further
    arguments in ``reading``, or a folder of networks. Or it is a study file, whose settings give
    way to those passed here.

    Each of the ``failures`` is met by the ``reaction``, by default ``local``. Over a series a
    method plans at ``every`` step (1), on the matrix of ``lag`` steps before (0). The ``optimum``
    is proven to within ``gap`` (1e-7). The other arguments are those of ``compare``; with
    ``workers=0`` everything runs in this process.

    For example, ``study("repetita/", ["ecmp", "min-max"], failures="links").summary``.
    """
    inputs, written = _inputs(networks)
    given: dict[str, Any] = {
        "methods": listed(methods) or None,
        "sweep": {**written.get("sweep", {}), **(sweep or {})},
        "options": {**written.get("options", {}), **(options or {})},
        "failures": failures,
        "reaction": reaction,
        "lag": lag,
        "every": every,
        "optimum": optimum,
        "gap": gap,
        "seed": seed,
    }
    asked = _Asked(**written | {name: value for name, value in given.items() if value is not None})
    cases = expand([find_method(method) for method in asked.methods], asked.options, asked.sweep)
    terms = Terms(Schedule(int(asked.lag), int(asked.every)), asked.reaction, asked.seed)
    reading = _checked_reading(reading) | {"seed": asked.seed}
    inputs = [replace(each, reading={**each.reading, **reading}) for each in inputs]
    subjects, unread = gather(inputs, asked.failures, progress or (lambda _: None))
    if terms.schedule != Schedule() and all(len(each.matrices) == 1 for each in subjects):
        _log.warning("--lag and --every change nothing, since no network has a series of matrices")

    runs = _runs(subjects, cases, terms, asked.gap if asked.optimum else None)
    if workers is None and scheduler is None and _is_brief(runs):
        workers = 0
    runner = Runner(workers, scheduler, keep, resume, progress)
    outcomes = {subject: Outcomes(subject, cases) for subject in subjects}
    for run, outcome in runner.finish(runs):
        outcomes[run.subject].add(run, outcome)
        if isinstance(outcome, dict) and (errors := outcome.get("errors")):
            matrix, _, message = errors[0]
            _log.warning("%s failed at matrix %d: %s", run.name, matrix, message)
    return Study([*outcomes.values()], cases, terms, asked.failures, unread, len(runner.resumed))


@dataclass(frozen=True)
class _Asked:
    """The settings that a study file may hold, with their defaults."""

    methods: Sequence[MethodLike] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    failures: FailureKind | None = None
    reaction: Reaction = "local"
    lag: int = 0
    every: int = 1
    optimum: bool = True
    gap: float = 1e-7
    seed: int = 0

    def __post_init__(self) -> None:
        if not self.methods:
            raise InputError("name the methods to study, as --method A --method B")
        if self.failures not in (None, *get_args(FailureKind)):
            raise InputError(unknown("kind of failure", str(self.failures), get_args(FailureKind)))
        require_reaction(self.reaction)
        for name, least in (("lag", 0), ("every", 1), ("seed", 0)):
            if not isinstance(value := getattr(self, name), Integral) or int(value) < least:
                raise InputError(f"--{name} must be a whole number from {least}, not {value}")
        if not 0 < self.gap < 1:
            raise InputError(f"--gap must lie between 0 and 1, not {self.gap}")


def _inputs(networks: Any) -> tuple[list[Input], dict[str, Any]]:
    """The networks, and the settings of the study file if that is what was named."""
    sources = list(networks) if isinstance(networks, list | tuple | Iterator) else [networks]
    inputs = [Input(source) for source in sources]
    if not (file := next((each.source for each in inputs if each.is_study_file), None)):
        return inputs, {}
    if len(inputs) > 1:
        raise InputError(f"{file} is a study file; name it alone, and list the networks in it")
    return read_study(file)


def _checked_reading(reading: Mapping[str, Any]) -> dict[str, Any]:
    require_reading(reading, inspect.signature(study).parameters)
    return {name: value for name, value in reading.items() if value is not None}


def _runs(
    subjects: Sequence[Subject], cases: Sequence[Case], terms: Terms, gap: float | None
) -> list[OptimumRun | MethodRun]:
    """The largest networks go first, so that no worker is left alone with one at the end."""
    runs: list[OptimumRun | MethodRun] = []
    for subject in sorted(subjects, key=lambda each: -each.matrices.shape[1]):
        runs += OptimumRun.covering(subject, gap)
        for case in {case.identity: case.narrowed() for case in cases}.values():
            runs += MethodRun.covering(subject, case, terms)
    return runs


def _is_brief(runs: Sequence[OptimumRun | MethodRun]) -> bool:
    """Whether workers would cost more than they save. Code under development always gets them."""
    methods = {run.method for run in runs if run.method}
    is_quick = all(method.ignores_load and method.source is None for method in methods)
    return is_quick and sum(run.size for run in runs) <= _BRIEF_DEMANDS
