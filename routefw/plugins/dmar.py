"""Dynamic multicriteria alternative routing: sticky alternates, revised by implied costs.

Algorithms 1 to 3 of Francisco, Martins and Medhi. Step numbers are those of Algorithm 2.
"""

import logging
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from routefw import Measurements, MethodOptions, Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.teletraffic import AlternateProblem, Assessment, ConvergenceError

SIZE_LIMIT = SizeLimit(nodes=110, demands=12_000)

_log = logging.getLogger(__name__)

Mask = NDArray[np.bool_]
Demands = NDArray[np.int64]

# Gains below these are within the loss model's tolerance, or too small for any call to notice.
_LEAST_GAIN = 1e-3
_NEGLIGIBLE_BLOCKING = 1e-7


class Options(MethodOptions):
    update_interval_s: float = Field(60.0, gt=0)
    """The time between two updates of the alternates."""
    weight: float = Field(0.9, gt=0, le=1)
    """The weight b of the newest measurement in the moving average of the traffic."""
    smooth: bool = True
    """Measure a service whose calls outlast the interval over its holding time instead."""
    candidates: int = Field(3, ge=0, le=100)
    """A pair with fewer two-link alternates than this gets longer ones, up to this many in all."""
    cycles: int = Field(4, ge=1)
    """The most cycles of removal and search in one update."""
    steps: int = Field(64, ge=1)
    """A service with more pairs than this changes several at a time, to save time."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options, progress: Progress) -> Plan:
    """Start from every alternate, as DAR does, and update once at the scenario's load."""
    problem = AlternateProblem(scenario, options.candidates)
    best = _Search(problem, problem.candidates.available, options).run(progress)
    return problem.candidates.plan(
        scenario, best.used, metrics=best.metrics(), update_interval_s=options.update_interval_s
    )


@hookimpl
def update_paths(
    plan: Plan, measurements: Measurements, options: Options, memory: dict[str, Any]
) -> Plan | None:
    """Search from the alternates in use, at the estimated traffic."""
    problem = AlternateProblem.recall(
        memory,
        plan.scenario,
        measurements,
        options.candidates,
        options.weight,
        smooth=options.smooth,
    )
    search = _Search(problem, problem.candidates.used_by(plan), options)
    return problem.revised(plan, search.run(lambda _: None))


class _Search:
    """Walks from choice to choice, for better or worse, and remembers the best that it met."""

    def __init__(self, problem: AlternateProblem, used: Mask, options: Options) -> None:
        self._problem, self._options = problem, options
        self._needy = _needs_several_alternates(problem)
        self._current = self._best = problem.starting_from(used)

    def run(self, progress: Progress) -> Assessment:
        for cycle in range(self._options.cycles):
            progress(f"cycle {cycle + 1}: {self._best.denial:.3%} of the bandwidth is denied")
            before = self._best
            try:
                for demands in self._problem.by_service():
                    at_once = math.ceil(len(demands) / self._options.steps)
                    self._remove_costly(demands, at_once)
                    self._choose_anew(demands, at_once)
            except ConvergenceError as error:
                _log.warning("dmar keeps the best alternates that it had found: %s", error)
                break
            if cycle > 0 and self._best is before:
                break
        return self._best

    def _remove_costly(self, demands: Demands, at_once: int) -> None:
        """Step 5b: drop the dearest alternate, until none costs more than a call earns."""
        problem = self._problem
        while True:
            costs = problem.along_paths(problem.link_costs(self._current), demands)[:, 1:]
            used = self._current.used.copy()
            rows, slots = np.nonzero(used[demands] & (costs >= problem.call_mbps[demands[0]]))
            if not len(rows):
                return
            dearest = np.argsort(-costs[rows, slots], kind="stable")[:at_once]
            used[demands[rows[dearest]], slots[dearest]] = False
            self._move_to(used)

    def _choose_anew(self, demands: Demands, at_once: int) -> None:
        """Steps 5c and 5d: worst pair first. A pair that does well gets no more than it has."""
        order = demands[np.argsort(-self._current.solution.blocking[demands], kind="stable")]
        for start in range(0, len(order), at_once):
            group, current = order[start : start + at_once], self._current
            content = (current.solution.blocking[group] <= current.denial) & ~self._needy[group]
            had = current.used[group]
            limits = np.where(content, np.maximum(had.sum(axis=1), 1), had.shape[1])
            chosen = _nearest_to_ideal(self._problem, current, group, limits)
            if (chosen != had).any():
                used = current.used.copy()
                used[group] = chosen
                self._move_to(used)

    def _move_to(self, used: Mask) -> None:
        self._current = new = self._problem.assess(used, self._current)
        best = self._best
        if _gain(best.denial, new.denial) + _gain(best.worst, new.worst) > _LEAST_GAIN:
            self._best = new


def _gain(old: float, new: float) -> float:
    return (old - new) / (old + _NEGLIGIBLE_BLOCKING)


def _nearest_to_ideal(
    problem: AlternateProblem, at: Assessment, demands: Demands, limits: Demands
) -> Mask:
    """Algorithm 1: of the alternates that pay, those nearest to no cost and no blocking."""
    link_costs, link_losses = problem.link_costs(at), at.solution.link_losses
    costs = problem.along_paths(link_costs, demands)[:, 1:]
    losses = problem.along_paths(link_losses, demands)[:, 1:]
    column = problem.model.columns[demands[0]]
    cost_unit = abs(link_costs[:, column].sum()) or 1.0
    loss_unit = link_losses[:, column].sum() or 1.0
    pays = costs < problem.call_mbps[demands[0]]
    distance = np.where(pays, np.hypot(costs / cost_unit, losses / loss_unit), np.inf)
    rank = distance.argsort(kind="stable").argsort()
    chosen: Mask = pays & (rank < limits[:, None])
    return chosen


def _needs_several_alternates(problem: AlternateProblem) -> Mask:
    """Step 4: the pairs whose overflow under fixed routing would fit on no one alternate."""
    candidates, channels = problem.candidates, problem.model.channels
    fixed = problem.assess(np.zeros_like(candidates.available)).solution
    spare_mbps = np.append((channels.per_link - fixed.busy_channels) * channels.mbps, np.inf)
    room = spare_mbps[candidates.links[:, 1:]].min(axis=2)
    overflow_mbps = problem.erlangs * fixed.blocking * problem.call_mbps
    needy: Mask = ~(candidates.available & (room >= overflow_mbps[:, None])).any(axis=1)
    return needy
