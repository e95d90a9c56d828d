"""The reduced-load fixed point: the loads that cause the blocking that causes those loads."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from routefw.model import RoutefwError
from routefw.teletraffic.anderson import accelerate, new_history
from routefw.teletraffic.link import Floats
from routefw.teletraffic.overflow import Outcome, offer
from routefw.teletraffic.resources import Resources, fill_blocking
from routefw.teletraffic.routes import Flows


class ConvergenceError(RoutefwError):
    """The loss model found no fixed point, and so has no result."""


class State(NamedTuple):
    """The unknowns. The kernels work on them in place."""

    erlangs: Floats
    """[resource, class]"""
    blocking: Floats
    """[resource, class]"""
    outcome: Outcome


@njit(cache=True)
def substitute(resources: Resources, flows: Flows, state: State, erlangs: Floats) -> None:
    """One plain step: the blocking for ``state.erlangs``, and from it the next ``erlangs``."""
    fill_blocking(resources, state.erlangs, state.blocking)
    offer(flows, resources.shift, state.blocking.ravel(), state.outcome, erlangs)


@njit(cache=True)
def units(resources: Resources, erlangs: Floats) -> Floats:
    """For each cell, about the change of load that changes its blocking markedly."""
    unit = np.empty_like(erlangs)
    for r in range(len(unit)):
        channels = resources.channels[r, 0]
        for k, size in enumerate(resources.sizes):
            unit[r, k] = math.sqrt(1 + channels) / size + max(erlangs[r, k] - channels / size, 0.0)
    return unit.ravel()


@njit(cache=True)
def iterate(
    resources: Resources,
    flows: Flows,
    state: State,
    tolerance: float,
    steps: int,
    depth: int,
    damping: float,
    grow: float,
    trust: float,
) -> int:
    erlangs, unit = state.erlangs.ravel(), units(resources, state.erlangs)
    point, residual = erlangs / unit, np.empty_like(erlangs)
    history, known = new_history(depth, len(point)), 0
    last = math.inf
    for step in range(steps):
        substitute(resources, flows, state, residual)
        size = 0.0
        for cell in range(len(point)):
            residual[cell] = residual[cell] / unit[cell] - point[cell]
            size += residual[cell] ** 2
        size = math.sqrt(size)
        if size <= tolerance:
            return step + 1
        if size > grow * last:
            known = 0
        last = size
        known = accelerate(history, known, point, residual, damping)
        move = 0.0
        for cell in range(len(point)):
            move = max(move, abs(point[cell] - erlangs[cell] / unit[cell]))
        part = min(1.0, trust / move) if move > 0 else 1.0
        for cell in range(len(point)):
            old = erlangs[cell] / unit[cell]
            point[cell] = max(old + part * (point[cell] - old), 0.0)
            erlangs[cell] = point[cell] * unit[cell]
    return -1


def find_fixed_point(resources: Resources, flows: Flows, state: State, tolerance: float) -> None:
    if iterate(resources, flows, state, tolerance, 1000, 10, 0.5, 2.0, 1e9) < 0:
        raise ConvergenceError("no")
