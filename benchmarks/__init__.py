"""Speed and memory targets, each measured beside its baseline in one run.

A module ``bench_NAME.py`` has a function ``run()`` that yields a ``Row`` for each target.
``python -m benchmarks [NAME…]`` runs them and rewrites their rows in ``docs/benchmarks.md``, where
the module's docstring stands as the method: its case, baseline and statistic in a few lines.
"""

import multiprocessing
import os
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Row(NamedTuple):
    """One line of the table. ``met`` is ``None`` for a figure that has no target."""

    what: str
    ours: str
    baseline: str
    ratio: str
    target: str
    met: bool | None


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of a few runs."""
    return min(_seconds(work) for _ in range(repeats))


def median_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median wall time of a few runs."""
    return statistics.median(_seconds(work) for _ in range(repeats))


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def isolated(work: Callable[..., T], *arguments: Any) -> tuple[T, float, float]:
    """Run a module-level function in a new process. Returns its result, seconds and peak GiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def _measured(work: Callable[..., T], *arguments: Any) -> tuple[T, float, float]:
    start = time.perf_counter()
    result = work(*arguments)
    seconds = time.perf_counter() - start
    return result, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def corpus() -> Path:
    """The folder of public sample files."""
    if not (folder := os.environ.get("ROUTEFW_CORPUS")):
        raise SystemExit("set ROUTEFW_CORPUS to the folder of sample files")
    return Path(folder).resolve()
