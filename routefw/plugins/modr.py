"""Multiple objective dynamic routing: one alternate a pair, chosen by priority regions.

Our reading of MODR, from its description in the DMAR and MOR-S2 papers.
"""

import logging
import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from routefw import Measurements, MethodOptions, Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.teletraffic import AlternateProblem, Assessment, ConvergenceError, choose_by_regions

SIZE_LIMIT = SizeLimit(nodes=110, demands=12_000)

_log = logging.getLogger(__name__)

Mask = NDArray[np.bool_]
Demands = NDArray[np.int64]

_CONGESTED = 0.99
# Changes below these are within the loss model's tolerance, or too small for any call to notice.
_LEAST_CHANGE = 1e-4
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
    cycles: int = Field(2, ge=1)
    """The most passes over the pairs in one update."""
    steps: int = Field(64, ge=1)
    """A service with more pairs than this changes several at a time, to save time."""
    plus: bool = False
    """MODR+: no alternate may use a link that is over 99% full at the moment of the update."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options, progress: Progress) -> Plan:
    """Start from fixed routing, and update once at the scenario's load."""
    problem = AlternateProblem(scenario, options.candidates)
    allowed = problem.candidates.available
    best = _improve(problem, np.zeros_like(allowed), allowed, options, progress)
    return problem.candidates.plan(
        scenario, best.used, metrics=best.metrics(), update_interval_s=options.update_interval_s
    )


@hookimpl
def update_paths(
    plan: Plan, measurements: Measurements, options: Options, memory: dict[str, Any]
) -> Plan | None:
    """Improve on the alternates in use, at the estimated traffic."""
    problem = AlternateProblem.recall(
        memory,
        plan.scenario,
        measurements,
        options.candidates,
        options.weight,
        smooth=options.smooth,
    )
    candidates = problem.candidates
    allowed = candidates.available
    if options.plus and measurements.occupancy is not None:
        congested = np.flatnonzero(measurements.occupancy > _CONGESTED)
        allowed = allowed & ~np.isin(candidates.links[:, 1:], congested).any(axis=2)
    used = candidates.used_by(plan) & allowed
    return problem.revised(plan, _improve(problem, used, allowed, options, lambda _: None))


def _improve(
    problem: AlternateProblem, used: Mask, allowed: Mask, options: Options, progress: Progress
) -> Assessment:
    """Offer each pair a new alternate, and keep the changes that worsen neither objective."""
    best = problem.starting_from(used)
    with suppress(ConvergenceError):
        best = _without_costly(problem, best)
    for cycle in range(options.cycles):
        progress(f"cycle {cycle + 1}: {best.denial:.3%} of the bandwidth is denied")
        before = best
        try:
            for demands in problem.by_service():
                order = _most_promising_first(problem, best, demands)
                for group in np.array_split(order, min(len(order), options.steps)):
                    best = _try_change(problem, best, group, allowed[group])
        except ConvergenceError as error:
            _log.warning("modr keeps the best alternates that it had found: %s", error)
            break
        if best is before:
            break
    return best


def _without_costly(problem: AlternateProblem, at: Assessment) -> Assessment:
    """Drop the alternates that cost more than a call earns.

    Dominance alone would keep them in overload, since each one helps its own pair.
    """
    costs = problem.along_paths(problem.link_costs(at), np.arange(len(at.used)))[:, 1:]
    used = at.used & (costs < problem.call_mbps[:, None])
    return at if (used == at.used).all() else problem.assess(used, at)


def _try_change(
    problem: AlternateProblem, best: Assessment, demands: Demands, allowed: Mask
) -> Assessment:
    used = best.used.copy()
    used[demands] = _by_regions(problem, best, demands, allowed)
    if (used == best.used).all():
        return best
    trial = problem.assess(used, best)
    return trial if _is_better(trial, best) else best


def _is_better(trial: Assessment, best: Assessment) -> bool:
    """Dominance. Where blocking is too low to tell, having more alternates is better."""
    old, new = np.array([best.denial, best.worst]), np.array([trial.denial, trial.worst])
    margin = _LEAST_CHANGE * old + _NEGLIGIBLE_BLOCKING
    if (new > old + margin).any():
        return False
    return bool((new < old - margin).any() or trial.used.sum() > best.used.sum())


def _most_promising_first(problem: AlternateProblem, at: Assessment, demands: Demands) -> Demands:
    """By rising ξ, equation (7) of the MOR-S2 paper: dear alternates of badly served pairs."""
    costs = problem.along_paths(problem.link_costs(at), demands)
    hops = (problem.candidates.links[demands] >= 0).sum(axis=2)
    rows, alternate = np.arange(len(demands)), 1 + at.used[demands].argmax(axis=1)
    saving = costs[:, 0] * hops[rows, alternate] / hops[:, 0] - costs[rows, alternate]
    saving = np.where(at.used[demands].any(axis=1), saving, costs[:, 0])
    return demands[np.argsort(saving * (1 - at.solution.blocking[demands]), kind="stable")]


def _by_regions(problem: AlternateProblem, at: Assessment, demands: Demands, allowed: Mask) -> Mask:
    """Each demand's best alternate, among those that cost less than a call earns."""
    link_costs, link_losses = problem.link_costs(at), at.solution.link_losses
    costs = problem.along_paths(link_costs, demands)[:, 1:]
    losses = problem.along_paths(link_losses, demands)[:, 1:]
    costs[~allowed | (costs >= problem.call_mbps[demands[0]])] = math.inf
    column = problem.model.columns[demands[0]]
    levels = [(m[:, column].mean(), m[:, column].min()) for m in (link_costs, link_losses)]
    least_hops = (problem.candidates.links[demands, 1] >= 0).sum(axis=1)
    chosen = np.zeros_like(allowed)
    for row, hops in enumerate(least_hops):
        if (best := choose_by_regions(costs[row], losses[row], hops, *levels)) >= 0:
            chosen[row, best] = True
    return chosen
