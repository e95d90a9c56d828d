"""``dmar`` updates network A from 10 successive one-minute Poisson samples.

The time includes the check of the new plan. The baseline is the same search with each fixed point
found by compiled plain iteration on the Erlang B series: from zero blocking, with damping 0.15, to
the same tolerance.
"""

from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from numba import njit

import routefw
from benchmarks import Row, best_seconds
from routefw import Measurements, Plan, Scenario
from routefw.routing import BoundMethod
from routefw.teletraffic import LossModel, alternates, fixed_point, model
from routefw.teletraffic.overflow import offer
from routefw.teletraffic.resources import fill_blocking

UPDATES = 10
DAMPING = 0.15


def run() -> Iterator[Row]:
    for load in (1.0, 1.1):
        scenario = routefw.load("example:ten-node-a", load=load)
        updates = partial(_update, routefw.plan(scenario, "dmar"), _measurements(scenario))
        ours = best_seconds(updates) / UPDATES
        with (
            patch.object(model, "find_fixed_point", _damped_iteration),
            patch.object(alternates, "LossModel", partial(LossModel, exact=True)),
        ):
            plain = best_seconds(updates) / UPDATES
        yield Row(
            f"One DMAR update on network A, load {load}",
            f"{ours * 1000:.0f} ms",
            f"damped iteration: {plain * 1000:.0f} ms",
            f"{plain / ours:.1f}×",
            "5× or more",
            plain / ours >= 5,
        )


def _measurements(scenario: Scenario) -> list[Measurements]:
    erlangs = [scenario.offered_erlangs(demand) for demand in scenario.demands]
    counts = np.random.default_rng(0).poisson(erlangs, (UPDATES, len(erlangs)))
    return [Measurements(60.0 * n, 60.0, 1.0 * c, c, 0 * c) for n, c in enumerate(counts, start=1)]


def _update(plan: Plan, measurements: list[Measurements]) -> None:
    method = BoundMethod("dmar")
    for each in measurements:
        plan = method.update_paths(plan, each) or plan


def _damped_iteration(resources, flows, state, tolerance) -> None:
    # Not a ConvergenceError, which the search would survive, and so be timed short.
    if not _iterate(resources, flows, state, tolerance):
        raise SystemExit("the baseline did not converge")


@njit
def _iterate(resources, flows, state, tolerance):
    erlangs, blocking = state.erlangs.ravel(), np.zeros(state.blocking.size)
    offer(flows, 0, blocking, state.outcome, erlangs)
    unit, before = fixed_point.units(resources, state.erlangs), erlangs.copy()
    for _ in range(10_000):
        fill_blocking(resources, state.erlangs, state.blocking)
        blocking += DAMPING * (state.blocking.ravel() - blocking)
        before[:] = erlangs
        offer(flows, 0, blocking, state.outcome, erlangs)
        if np.sum(((erlangs - before) / unit) ** 2) <= (DAMPING * tolerance) ** 2:
            return True
    return False
