"""Anderson acceleration of an iteration x ← x + residual(x), as a step that a kernel calls."""

import math
from typing import NamedTuple

import numpy as np

from routefw._compiling import kernel
from routefw.teletraffic.link import Floats


class History(NamedTuple):
    """Past changes of the point and of its residual. The latter are kept orthonormal."""

    moves: Floats
    effects: Floats


@kernel
def new_history(depth: int, size: int) -> History:
    return History(np.empty((depth + 1, size)), np.empty((depth + 1, size)))


@kernel(fastmath=True)
def accelerate(
    history: History, known: int, point: Floats, residual: Floats, damping: float
) -> int:
    """Move ``point`` to where the past steps say that the residual is least.

    ``known`` is what the last call returned, or 0 to forget the past. ``residual`` is overwritten.
    """
    moves, effects = history
    # The row after the finished ones holds the last point and residual.
    if known and not _finish_row(history, known - 1, point, residual):
        known -= 1
    if known == len(moves):
        known = 0
    for i in range(len(point)):
        moves[known, i], effects[known, i] = point[i], residual[i]
    for row in range(known):
        weight = 0.0
        for i in range(len(point)):
            weight += effects[row, i] * residual[i]
        for i in range(len(point)):
            point[i] -= weight * moves[row, i]
            residual[i] -= weight * effects[row, i]
    for i in range(len(point)):
        point[i] += damping * residual[i]
    return known + 1


@kernel(fastmath=True)
def _finish_row(history: History, last: int, point: Floats, residual: Floats) -> bool:
    """Turn a stored point into a change, by Gram–Schmidt. False if it adds no new direction."""
    moves, effects = history
    before = after = 0.0
    for i in range(len(point)):
        moves[last, i], effects[last, i] = point[i] - moves[last, i], residual[i] - effects[last, i]
        before += effects[last, i] ** 2
    for row in range(last):
        weight = 0.0
        for i in range(len(point)):
            weight += effects[row, i] * effects[last, i]
        for i in range(len(point)):
            moves[last, i] -= weight * moves[row, i]
            effects[last, i] -= weight * effects[row, i]
    for i in range(len(point)):
        after += effects[last, i] ** 2
    if after <= 1e-12 * before:
        return False
    scale = 1 / math.sqrt(after)
    for i in range(len(point)):
        moves[last, i] *= scale
        effects[last, i] *= scale
    return True
