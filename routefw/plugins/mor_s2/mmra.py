"""MMRA-S2: new routes for some flows, by marginal implied cost and by blocking."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw import Service, kernel
from routefw.plugins.mor_s2.pool import Choices, Floats, Pool, disjoint
from routefw.plugins.mor_s2.problem import Problem, Routing
from routefw.teletraffic import choose_by_regions

CLASS_SHARE = 0.5
"""α^Q and α^B of (5)."""
APR_LOSS = -math.log(0.7)

KEEP_FIRST = -1

Flows = NDArray[np.int64]


class Metrics(NamedTuple):
    """The two metrics of problem P(2), for one class of traffic."""

    path_costs: Floats
    """[row, column]"""
    path_losses: Floats
    link_costs: Floats
    """[column, (mean, least)], over the links."""
    link_losses: Floats


def marginal_costs(problem: Problem, routing: Routing, *, qos: bool) -> Floats:
    """[link, column]: what one more call costs the QoS flows, or the best-effort flows."""
    model = problem.model
    counted = np.zeros(routing.solution.link_blocking.shape[1], np.bool_)
    counted[model.columns[problem.is_qos == qos]] = True
    return model.implied_costs(routing.solution, CLASS_SHARE * model.revenue, counted)


def metrics_of(problem: Problem, routing: Routing, service: Service) -> Metrics:
    costs = marginal_costs(problem, routing, qos=not service.best_effort)
    losses = routing.solution.link_losses
    spreads = (np.column_stack([m.mean(axis=0), m.min(axis=0)]) for m in (costs, losses))
    return Metrics(problem.pool.sums(costs), problem.pool.sums(losses), *spreads)


def by_xi(problem: Problem, routing: Routing, metrics: Metrics, flows: Flows) -> Flows:
    """The flows in order of ξ (7): those whose routes are most worth changing come first."""
    first, second = routing.choices[flows].T
    hops, columns = problem.pool.hops, problem.model.columns[flows]
    first_cost, second_cost = (
        metrics.path_costs[first, columns],
        metrics.path_costs[second, columns],
    )
    # (n₂ − n₁) c₁ / n₁ + c₁ − c₂
    cost = np.where(second < 0, first_cost, first_cost * hops[second] / hops[first] - second_cost)
    return flows[np.argsort(cost * (1 - routing.solution.blocking[flows]), kind="stable")]


def rerouted(
    problem: Problem, routing: Routing, metrics: Metrics, flows: Flows, keep_hops: int, z: float
) -> Choices:
    """Choose both routes of some flows again. ``z`` scales the levels of alternative path removal.

    A flow whose least hop count is at most ``keep_hops`` takes no longer first choice; with
    ``KEEP_FIRST``, only the alternates change.
    """
    model, choices = problem.model, routing.choices.copy()
    apr_costs = CLASS_SHARE * model.revenue * z
    _reroute(
        problem.pool, metrics, model.columns, flows, keep_hops, apr_costs, APR_LOSS * z, choices
    )
    choices[problem.connectionless, 1] = -1
    return choices


@kernel
def _reroute(
    pool: Pool,
    metrics: Metrics,
    columns: Flows,
    flows: Flows,
    keep_hops: int,
    apr_costs: Floats,
    apr_loss: float,
    choices: Choices,
) -> None:
    for flow in flows:
        begin, end, column = pool.begin[flow], pool.end[flow], columns[flow]
        hops = pool.hops[begin:end]
        allowed = hops <= (hops[0] if hops[0] <= keep_hops else hops[-1])
        first = choices[flow, 0]
        if keep_hops != KEEP_FIRST:
            first = _choose(metrics, column, begin, allowed, hops[0])
        for row in range(begin, end):
            allowed[row - begin] = disjoint(pool.paths, first, row)
        second = _choose(metrics, column, begin, allowed, hops[0])
        too_costly = metrics.path_costs[second, column] > apr_costs[flow]
        if too_costly and metrics.path_losses[second, column] > apr_loss:
            second = -1
        choices[flow, 0], choices[flow, 1] = first, second


@kernel
def _choose(
    metrics: Metrics, column: int, begin: int, allowed: NDArray[np.bool_], least_hops: int
) -> int:
    rows = slice(begin, begin + len(allowed))
    best: int = choose_by_regions(
        np.where(allowed, metrics.path_costs[rows, column], np.inf),
        metrics.path_losses[rows, column].copy(),
        least_hops,
        (metrics.link_costs[column, 0], metrics.link_costs[column, 1]),
        (metrics.link_losses[column, 0], metrics.link_losses[column, 1]),
    )
    return begin + best if best >= 0 else -1
