"""One list for each demand, by local search on a smoothed maximum that grows ever sharper."""

import time

import numpy as np

from routefw import Progress
from routefw.plugins.segment_routing.moves import Problem, State, improve, unsteer
from routefw.plugins.segment_routing.steps import Lists, Steps

_SHARPNESS = np.concatenate([np.geomspace(least, 100_000, 30) for least in (8, 30, 100, 300)])
"""Each return to a blunt maximum lets large demands move again."""
_MOVES_FOR_A_DEMAND = 300


def search(
    steps: Steps,
    good_enough: float,
    moves: int,
    rng: np.random.Generator,
    deadline: float,
    progress: Progress,
) -> Lists:
    """The best lists met. Demands that need not be steered for that result are not."""
    effects, mbps = steps.effects, steps.mbps
    # Large demands do most, and small ones make the last adjustments.
    odds = np.cumsum(np.sqrt(mbps))
    matrix = effects.indptr.astype(np.int64), effects.indices.astype(np.uint32), effects.data
    problem = Problem(steps.layout, *matrix, steps.spent, steps.kinds, steps.first_rows, mbps, odds)
    state = State(steps.plain.copy(), steps.utilization(steps.whole(steps.plain)))
    best = State(state.rows.copy(), state.utilization.copy())
    moves = min(moves, _MOVES_FOR_A_DEMAND * int(np.count_nonzero(mbps))) // len(_SHARPNESS)
    for stage, sharpness in enumerate(_SHARPNESS.tolist()):
        least = best.utilization.max(initial=0)
        if least <= good_enough or time.monotonic() >= deadline:
            break
        progress(f"search, stage {stage + 1} of {len(_SHARPNESS)}: utilization {least:.5f}")
        improve(problem, state, sharpness, moves, int(rng.integers(2**31)))
        if state.utilization.max() < least:
            best = State(state.rows.copy(), state.utilization.copy())
    steered = np.flatnonzero((best.rows != steps.plain).any(axis=1))
    ceiling = best.utilization.max(initial=0)
    unsteer(problem, best, steps.plain, steered[np.argsort(mbps[steered], kind="stable")], ceiling)
    return steps.whole(best.rows)
