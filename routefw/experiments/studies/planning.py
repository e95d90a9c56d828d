"""When a method plans over a series, what it is shown, and how long it takes."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from routefw.experiments.grid import Case
from routefw.model import Plan, Scenario
from routefw.model.arrays import Floats
from routefw.routing import BoundMethod
from routefw.routing.measured import as_measurements

T = TypeVar("T")


class Schedule(NamedTuple):
    """A method plans at every ``every``-th step, on the matrix of ``lag`` steps before."""

    lag: int = 0
    every: int = 1

    def planned_on(self, step: int) -> int:
        """The matrix behind the plan in force. Until an earlier one exists, it is the first."""
        return max(step - step % self.every - self.lag, 0)


class Planner:
    """Shows a method one matrix after another, and nothing else of the series."""

    def __init__(self, scenario: Scenario, case: Case, seed: int, step_s: float) -> None:
        self._scenario, self._case, self._seed, self._step_s = scenario, case, seed, step_s
        self._method = self._afresh()
        self._plan: Plan | None = None
        self._seconds = 0.0

    def _afresh(self) -> BoundMethod:
        return BoundMethod(self._case.method, self._case.options, self._seed)

    def plan(self, mbps: Floats, time_s: float) -> tuple[Plan, float]:
        """The plan for a matrix, and the seconds that the method took."""
        updates = self._method.has("update_paths")
        if self._plan and self._case.method.ignores_load and not updates:
            return self._plan, self._seconds
        scenario = self._scenario.with_loads(mbps)
        if self._plan and updates:
            old = self._plan.carried_over(scenario)
            measured = as_measurements(scenario, time_s, self._step_s)
            new, self._seconds = timed(lambda: self._method.update_paths(old, measured))
            self._plan = new or old
        else:
            self._method = self._afresh()
            self._plan, self._seconds = timed(lambda: self._method.compute_plan(scenario))
        return self._plan, self._seconds


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Leaves out compiling and loading kernels, which only the first plan in a process pays."""
    from numba.core import event

    compiling = event.TimingListener()
    with event.install_listener("numba:compiler_lock", compiling):
        start = time.perf_counter()
        result = work()
        seconds = time.perf_counter() - start
    return result, seconds - (compiling.duration if compiling.done else 0.0)
