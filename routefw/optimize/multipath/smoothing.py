"""The fast solver: the exponential method of multipliers, with traffic shifted path by path.

A link's price grows exponentially with its utilization. In each round the commodities are offered
their cheapest paths, and move traffic there until their paths cost the same. Once they nearly do,
the prices reached become the base of the next ones, which also grow more steeply.
"""

import numpy as np

from routefw.optimize.multipath.goals import Goal
from routefw.optimize.multipath.mix import Floats, Mix, Paths
from routefw.optimize.multipath.shifting import shifted

_FIRST_STEEPNESS, _GROWTH, _STEEPEST = 5.0, 1.5, 2000.0
_LEAST_BASE = 0.01
"""Times the gap. A base that had sunk to nothing would take many rounds to rise again."""
_TOLLS = 0.1
"""Times the gap. Tolls by IGP weight keep traffic off long ways round where links are cheap."""


class Smoothing:
    """The prices of one solve. ``size`` is roughly that of the objective, and scales them."""

    def __init__(self, goal: Goal, weights: Floats, loads_mbps: Floats, size: float) -> None:
        self._goal, self._size, self._steepness = goal, size, _FIRST_STEEPNESS
        self._weights = weights / (weights @ goal.capacities_mbps)
        # The order of visits needs only to be mixed, so one fixed sequence serves every seed.
        self._rng = np.random.default_rng(0)
        self._even = (
            1 / goal.capacities_mbps
            if goal.ceiling is None
            else np.full(len(weights), size / (loads_mbps.sum() or 1.0))
        )
        self._bases = self._even
        self._surplus = self.gap = 1.0
        """How far the routing seems from the optimum, though it may be above its ceiling."""
        self._reprice(loads_mbps)

    @property
    def prices(self) -> Floats:
        return self._congestion + self._tolls

    def worthwhile(self) -> Floats:
        """The least saving per Mbit/s for which each commodity is offered a new path.

        Most commodities are too small to matter yet, and passing them over saves most of a round.
        """
        mbps, part = self._goal.mbps, np.clip(self._surplus, self.gap / 2, self.gap)
        return float(part * self._size / np.count_nonzero(mbps)) / np.maximum(mbps, 1e-100)

    def advance(
        self, mix: Mix, offered: Paths, loads_mbps: Floats, surplus: float, proven_gap: float
    ) -> Mix:
        """One round. ``surplus`` is what traffic pays above the prices of its cheapest paths."""
        goal, capacities_mbps = self._goal, self._goal.capacities_mbps
        slack = float(self.prices @ abs(self._full * capacities_mbps - loads_mbps))
        self._surplus = surplus / self._size
        self.gap = min(proven_gap, (surplus + slack) / self._size)
        if surplus < 2 * slack:
            self._steepness = min(self._steepness * _GROWTH, _STEEPEST)
            top = 1.0 if goal.ceiling else (self._congestion * capacities_mbps).max()
            self._bases = np.maximum(self._congestion, _LEAST_BASE * self.gap * top * self._even)
        self._reprice(loads_mbps)
        rates = self._steepness / self._full / capacities_mbps
        terms = goal.costs + self._tolls, self._congestion, rates
        mix, congestion = shifted(mix, offered, goal.mbps, goal.worths, *terms, rng=self._rng)
        self._set_congestion(congestion)
        return mix

    def _reprice(self, loads_mbps: Floats) -> None:
        goal = self._goal
        self._full = goal.ceiling or goal.peak(loads_mbps)
        exponents = self._steepness * (loads_mbps / goal.capacities_mbps / self._full - 1)
        self._set_congestion(self._bases * np.exp(np.clip(exponents, -200, 200)))
        self._tolls = self._weights * (_TOLLS * self.gap * self._size / self._full)

    def _set_congestion(self, prices: Floats) -> None:
        if self._goal.ceiling is None:
            # Only their ratios matter, so keep them at the size that the gap is measured by.
            prices = prices * (self._size / (self._full * (prices @ self._goal.capacities_mbps)))
        self._congestion = prices
