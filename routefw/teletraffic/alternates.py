"""What the methods that revise their alternates from measured traffic have in common."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import kernel
from routefw.model import Measurements, Plan, Scenario
from routefw.model.per_demand import calls_of
from routefw.teletraffic.candidates import Candidates, Mask
from routefw.teletraffic.fixed_point import ConvergenceError
from routefw.teletraffic.link import Floats, Ints
from routefw.teletraffic.model import LossModel, Solution

_TOLERANCE = 1e-4

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class Assessment:
    """A choice of alternates, and how the loss model judges it."""

    used: Mask
    solution: Solution
    denial: float
    """The part of the offered bandwidth that is lost; with one service, the mean blocking."""
    worst: float
    """The blocking of the worst pair; with several services, of the worst service."""

    def metrics(self) -> dict[str, float]:
        return {"predicted_denial": self.denial, "predicted_worst_blocking": self.worst}


class AlternateProblem:
    """Choose alternates for the least ``denial`` and ``worst``, at an estimate of the traffic.

    Demands without a path count in neither. A call's revenue is its bandwidth.
    """

    def __init__(
        self, scenario: Scenario, at_least: int, down: frozenset[int] = frozenset()
    ) -> None:
        self.candidates = Candidates(scenario, at_least, down)
        self.model = LossModel(scenario)
        self.services: Ints = scenario.service_numbers()
        """[demand]: its position in ``scenario.services``."""
        self.call_mbps: Floats = calls_of(scenario).effective_mbps
        self._priced: tuple[Assessment | None, Floats | None] = None, None
        self._expect(self.model.erlangs)

    @classmethod
    def recall(
        cls,
        memory: dict[str, Any],
        scenario: Scenario,
        measurements: Measurements,
        at_least: int,
        weight: float,
        *,
        smooth: bool = False,
    ) -> Self:
        """The problem that ``update_paths`` keeps in ``memory``, brought up to date.

        The estimate is a moving average, in which the newest measurement has ``weight``. With
        ``smooth``, that measurement spans a holding time, where this is longer than the interval.
        """
        problem: Self | None = memory.get("problem")
        erlangs = measurements.offered_erlangs
        if smooth:
            erlangs = _over_a_holding_time(memory, scenario, measurements)
        if problem is not None:
            weight = weight if measurements.interval_s else 0.0
            erlangs = weight * erlangs + (1 - weight) * problem.erlangs
        if problem is None or problem.candidates.down != measurements.down:
            problem = memory["problem"] = cls(scenario, at_least, measurements.down)
        connectionless = np.array([s.connectionless for s in scenario.services], np.bool_)
        problem._expect(erlangs * ~connectionless[problem.services])
        return problem

    def _expect(self, erlangs: Floats) -> None:
        self.erlangs = erlangs
        """[demand]: the estimate of the offered traffic."""
        carriable = erlangs * self.candidates.routed
        mbps = carriable * self.call_mbps
        self._denial_weights = mbps / (mbps.sum() or 1.0)
        # ``worst`` is the highest weighted sum over a group: a service, or else a single demand.
        totals = np.bincount(self.services, carriable)
        if np.count_nonzero(totals) > 1:
            self._groups = self.services
            self._group_weights = carriable / np.where(totals > 0, totals, 1.0)[self.services]
        else:
            self._groups = np.arange(len(erlangs))
            self._group_weights = np.where(carriable > 0, 1.0, 0.0)

    def assess(self, used: Mask, near: Assessment | None = None) -> Assessment:
        """Solve the model for a choice. ``near`` is a similar one to start from."""
        routes, start = self.candidates.routes(used), near.solution if near else None
        solution = self.model.solve(routes, self.erlangs, start=start, tolerance=_TOLERANCE)
        blocking = solution.blocking
        worst = np.bincount(self._groups, blocking * self._group_weights, minlength=1).max()
        return Assessment(used, solution, float(blocking @ self._denial_weights), float(worst))

    def starting_from(self, used: Mask) -> Assessment:
        """``assess`` for the start of a search, which must not end a run for want of a solution.

        If the choice has no fixed point from cold, it is approached from fixed routing. Failing
        that too, the search starts from fixed routing itself.
        """
        with suppress(ConvergenceError):
            return self.assess(used)
        fixed = self.assess(np.zeros_like(used))
        try:
            return self.assess(used, fixed)
        except ConvergenceError as error:
            _log.warning("the search for alternates starts afresh: %s", error)
            return fixed

    def link_costs(self, at: Assessment) -> Floats:
        """[link, column]: the implied costs, in Mbit/s of carried traffic."""
        priced, costs = self._priced
        if priced is not at or costs is None:
            costs = self.model.implied_costs(at.solution, self.call_mbps, start=costs)
            self._priced = at, costs
        return costs

    def along_paths(self, per_link: Floats, demands: Ints) -> Floats:
        """[demand, slot]: the sums of a [link, column] metric; infinite for an empty slot."""
        sums: Floats = _along_paths(self.candidates.links, self.model.columns, per_link, demands)
        return sums

    def by_service(self) -> Iterator[Ints]:
        """For each service in turn, its demands that have alternates to choose from."""
        choosing = self.candidates.available.any(axis=1)
        for service in np.unique(self.services[choosing]):
            yield np.flatnonzero(choosing & (self.services == service))

    def revised(self, plan: Plan, best: Assessment) -> Plan | None:
        """``plan`` with another choice; ``None`` if that changes no route."""
        new = self.candidates.plan(
            plan.scenario,
            best.used,
            metrics=best.metrics(),
            update_interval_s=plan.update_interval_s,
        )
        return None if new.trunks == plan.trunks else new


def _over_a_holding_time(
    memory: dict[str, Any], scenario: Scenario, measurements: Measurements
) -> Floats:
    """The offered traffic, averaged over each service's holding time or all the time measured.

    The calls in progress arrived over about that long. One short interval's arrivals, times a long
    holding time, would swing far more than the load on the links does.
    """
    newest, interval_s = measurements.offered_erlangs, measurements.interval_s
    so_far: tuple[Floats, float] = memory.get("smoothed", (newest, 0.0))
    erlangs, measured_s = so_far
    if interval_s > 0:
        measured_s += interval_s
        holding_s = np.array([scenario.calls(s.name).holding_s for s in scenario.services])
        shares = interval_s / np.clip(holding_s, interval_s, measured_s)
        share = shares[scenario.service_numbers()]
        erlangs = share * newest + (1 - share) * erlangs
    memory["smoothed"] = erlangs, measured_s
    return erlangs


@kernel
def _along_paths(links: NDArray[np.int32], columns: Ints, metric: Floats, demands: Ints) -> Floats:
    sums = np.empty((len(demands), links.shape[1]))
    for row, demand in enumerate(demands):
        for slot in range(links.shape[1]):
            total = 0.0 if links[demand, slot, 0] >= 0 else np.inf
            for hop in range(links.shape[2]):
                if links[demand, slot, hop] >= 0:
                    total += metric[links[demand, slot, hop], columns[demand]]
            sums[row, slot] = total
    return sums
