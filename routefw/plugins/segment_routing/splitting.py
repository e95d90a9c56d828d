"""Several lists for a demand, by column generation."""

import time

import numpy as np
from scipy import sparse

from routefw import Progress
from routefw.optimize import Program, Solution
from routefw.plugins.segment_routing.pricing import Floats, Ints
from routefw.plugins.segment_routing.steps import Lists, Steps

_COLUMNS_FOR_A_LINK = 1
_ROUNDS_TO_STEER_FEWER = 10
_TOLERANCE = 1e-9


def split(
    steps: Steps, start: Lists, lower: float, gap: float, deadline: float, progress: Progress
) -> tuple[Lists, float]:
    """Lists proven within ``gap``, and the bound. Of equally good ones, those that steer least."""
    upper = steps.utilization(start).max(initial=0)
    if not upper or (upper <= lower * (1 + gap) and steps.is_plain(start).all()):
        return start, lower
    master, best = _Master(steps, start), start
    while (solution := master.solve(deadline)).status == "optimal":
        best, upper = master.lists(solution), solution.objective * master.scale
        progress(f"splitting: utilization {upper:.5f}, bound {lower:.5f}")
        if upper <= lower * (1 + gap):
            break
        # The duals price the fullest links only, and so send traffic straight onto the next ones.
        prices, near = master.prices(solution), np.exp(50 * (steps.utilization(best) / upper - 1))
        for tried in (prices + 0.1 * near / near.sum(), prices):
            rows, costs = steps.cheapest(tried)
            lower = max(lower, float(steps.mbps @ costs / tried.sum()))
            if master.offer(rows, solution):
                break
        else:
            break

    progress("steering fewer demands")
    master.steer_least(steps.utilization(best).max())
    for _ in range(_ROUNDS_TO_STEER_FEWER):
        if (solution := master.solve(deadline)).status != "optimal":
            break
        best, prices = master.lists(solution), master.prices(solution)
        if not master.offer(steps.cheapest(prices + 1e-6 * prices.max())[0], solution):
            break
    return best, lower


class _Master:
    """The least ceiling on utilization, with a column for each list that a share may move to.

    Only the demands that have such a column need a row, which keeps the program small.
    """

    def __init__(self, steps: Steps, start: Lists) -> None:
        self._steps, self._program, self._cost = steps, Program(), 0.0
        self.scale = float(steps.utilization(start).max())
        self._plain = steps.effects_of(np.arange(len(steps.plain)), steps.plain) / self.scale
        unsteered = np.asarray(self._plain.sum(axis=0))
        self._links = self._program.add_rows(-np.inf, -unsteered)
        self._program.add_columns([1.0], -np.ones((len(unsteered), 1)))
        self._row_of = np.full(len(steps.plain), -1)
        self._demands, self._rows = np.zeros(0, np.int64), steps.plain[:0]
        self._known: set[bytes] = set()
        steered = (start.rows != steps.plain[start.demands]).any(axis=1)
        self._add(start.demands[steered], start.rows[steered])

    def _add(self, demands: Ints, rows: Ints) -> None:
        program, new = self._program, demands[self._row_of[demands] < 0]
        self._row_of[new] = program.add_rows(np.full(len(new), -np.inf), 1.0)
        change = self._steps.effects_of(demands, rows) / self.scale - self._plain[demands]
        places = np.arange(len(demands)), self._row_of[demands] - len(self._links)
        shape = len(demands), program.rows - len(self._links)
        whole = sparse.csr_array((np.ones(len(demands)), places), shape)
        program.add_columns(np.full(len(demands), self._cost), sparse.hstack([change, whole]).T)
        self._demands, self._rows = np.append(self._demands, demands), np.vstack([self._rows, rows])
        self._known.update(map(bytes, np.column_stack([demands, rows])))

    def solve(self, deadline: float) -> Solution:
        return self._program.solve(time_limit_s=max(deadline - time.monotonic(), 0))

    def prices(self, solution: Solution) -> Floats:
        return np.maximum(-solution.duals[self._links], 0)

    def offer(self, rows: Ints, solution: Solution) -> bool:
        """Add the lists, one for each demand, that would help most. False if none would."""
        prices, everyone = self.prices(solution), np.arange(len(rows))
        gains = (self._plain - self._steps.effects_of(everyone, rows) / self.scale) @ prices
        gains += np.where(self._row_of < 0, 0, solution.duals[self._row_of]) - self._cost
        helpful = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > _TOLERANCE)]
        helpful = helpful[: _COLUMNS_FOR_A_LINK * len(prices)]
        keys = map(bytes, np.column_stack([helpful, rows[helpful]]))
        helpful = helpful[np.array([key not in self._known for key in keys], np.bool_)]
        if len(helpful):
            self._add(helpful, rows[helpful])
        return bool(len(helpful))

    def steer_least(self, ceiling: float) -> None:
        """From now on keep under a ceiling, and minimise the sum of the shares that are steered."""
        self._cost = 1.0
        self._program.set_bounds([0], 0, ceiling / self.scale * (1 + _TOLERANCE))
        self._program.set_costs(np.arange(self._program.columns), [0] + [1] * len(self._demands))

    def lists(self, solution: Solution) -> Lists:
        steps, moved = self._steps, solution.values[1:]
        used = moved > _TOLERANCE
        left = 1 - np.bincount(self._demands[used], moved[used], len(steps.plain))
        staying = np.flatnonzero(steps.routable & (left > _TOLERANCE))
        demands, shares = (
            np.append(staying, self._demands[used]),
            np.append(left[staying], moved[used]),
        )
        rows = np.vstack([steps.plain[staying], self._rows[used]])
        totals = np.bincount(demands, shares)
        return Lists(demands, rows, np.asarray(shares / totals[demands], np.float64))
