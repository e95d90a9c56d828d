"""The reduced-load fixed point: the loads that cause the blocking that causes those loads."""

import math
from typing import NamedTuple

import numpy as np

from routefw._compiling import kernel
from routefw.model import RoutefwError
from routefw.teletraffic.anderson import accelerate, new_history
from routefw.teletraffic.link import Floats
from routefw.teletraffic.overflow import Outcome, offer
from routefw.teletraffic.resources import Resources, fill_blocking
from routefw.teletraffic.routes import Flows

NUDGE = 1e-6
"""The step of a numerical derivative, in ``units``."""
_DEPTH = 15
_ANDERSON_STEPS = 50
_NEWTON_STEPS = 500


class ConvergenceError(RoutefwError):
    """The loss model found no fixed point, and so has no result."""


class State(NamedTuple):
    """The unknowns. The solvers work on them in place."""

    erlangs: Floats
    """[resource, class]"""
    blocking: Floats
    """[resource, class]"""
    outcome: Outcome


def find_fixed_point(resources: Resources, flows: Flows, state: State, tolerance: float) -> None:
    """Move ``state`` to a fixed point.

    Accelerated substitution takes about ten steps. It can fail where sticky alternates meet very
    wide links, whose blocking is all but a step function of the load. Newton's method then takes
    over, at the cost of one substitution a cell for each of its steps.
    """
    start = state.erlangs.copy()
    if _by_substitution(resources, flows, state, tolerance, _ANDERSON_STEPS + start.size // 4):
        return
    state.erlangs[:] = start
    if not _by_newton(resources, flows, state, tolerance):
        raise ConvergenceError(
            "the loss model finds no fixed point for these routes and loads; simulate them instead"
        )


@kernel
def substitute(resources: Resources, flows: Flows, state: State, erlangs: Floats) -> None:
    """One plain step: the blocking for ``state.erlangs``, and from it the next ``erlangs``."""
    fill_blocking(resources, state.erlangs, state.blocking)
    offer(flows, resources.shift, state.blocking.ravel(), state.outcome, erlangs)


@kernel
def units(resources: Resources, erlangs: Floats) -> Floats:
    """For each cell, about the change of load that changes its blocking markedly."""
    unit = np.empty_like(erlangs)
    for r in range(len(unit)):
        channels = resources.channels[r, 0]
        for k, size in enumerate(resources.sizes):
            unit[r, k] = math.sqrt(1 + channels) / size + max(erlangs[r, k] - channels / size, 0.0)
    return unit.ravel()


@kernel(error_model="numpy")
def _by_substitution(
    resources: Resources, flows: Flows, state: State, tolerance: float, steps: int
) -> bool:
    erlangs, unit = state.erlangs.ravel(), units(resources, state.erlangs)
    point, residual = erlangs / unit, np.empty_like(erlangs)
    history, known, last = new_history(_DEPTH, len(point)), 0, math.inf
    for _ in range(steps):
        substitute(resources, flows, state, residual)
        squares = 0.0
        for cell in range(len(point)):
            residual[cell] = residual[cell] / unit[cell] - point[cell]
            squares += residual[cell] ** 2
        if squares <= tolerance**2:
            return True
        # A step that doubles the residual shows that the history no longer describes the map.
        known = accelerate(history, known if squares < 4 * last else 0, point, residual, 0.5)
        last = squares
        for cell in range(len(point)):
            point[cell] = max(point[cell], 0.0)
            erlangs[cell] = point[cell] * unit[cell]
    return False


def _by_newton(resources: Resources, flows: Flows, state: State, tolerance: float) -> bool:
    """Pseudo-transient continuation: ``drag`` shortens the step until the linear model holds."""
    erlangs, drag = state.erlangs.ravel(), 1.0
    following = np.empty_like(erlangs)
    substitute(resources, flows, state, following)
    for _ in range(_NEWTON_STEPS):
        unit, before = units(resources, state.erlangs), erlangs.copy()
        residual = (following - erlangs) / unit
        if (error := np.linalg.norm(residual)) <= tolerance:
            return True
        slopes = _jacobian(resources, flows, state, following, unit)
        while True:
            system = (1 + drag) * np.eye(len(unit)) - slopes
            step = np.linalg.solve(system, residual)
            erlangs[:] = np.maximum(before + step * unit, 0.0)
            substitute(resources, flows, state, following)
            miss = np.linalg.norm((following - erlangs) / unit - drag * step)
            # With a negative determinant the step runs against the iteration, and would circle
            # the place where one of a mesh's two stable states has just vanished.
            if miss <= error and np.linalg.slogdet(system).sign > 0:
                break
            if (drag := max(4 * drag, 0.01)) > 1e12:
                return False
        drag /= 3
    return False


def _jacobian(
    resources: Resources, flows: Flows, state: State, following: Floats, unit: Floats
) -> Floats:
    """How each cell's next load follows each cell's load, both in ``units``."""
    classes = len(resources.sizes)
    slopes = np.zeros((len(unit), len(unit)))
    raised, moved = np.empty_like(state.blocking), np.empty_like(following)
    for k in range(classes):
        nudged = state.erlangs.copy()
        nudged[:, k] += NUDGE * unit[k::classes]
        fill_blocking(resources, nudged, raised)
        for r in np.flatnonzero(np.abs(raised - state.blocking).max(axis=1) > 1e-20):
            blocking = state.blocking.copy()
            blocking[r] = raised[r]
            offer(flows, resources.shift, blocking.ravel(), state.outcome, moved)
            slopes[:, r * classes + k] = (moved - following) / (unit * NUDGE)
    return slopes
