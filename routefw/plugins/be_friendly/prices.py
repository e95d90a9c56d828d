"""Congestion prices (appendix D): the duals of the best-effort utility problem (61).

The paper takes them from TCP. Without measured ones, we solve (61) for proportional fairness
among the best-effort demands, each weighted by its load.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from routefw import Path, kernel

TOLERANCE = 0.002
"""The prices stand when no link is asked for more than this above what it has."""
MAX_STEPS = 200
FLOOR = 1e-4
"""The least price, as a part of the highest: a price of zero could never rise again."""


class FairPrices:
    """Follows the equilibrium as the available bandwidth changes, from the last prices on."""

    def __init__(self, flows: Iterable[tuple[Path, float]], links: int) -> None:
        paths = list(flows)
        self._weights = np.array([mbps for _, mbps in paths], np.float64)
        self._links = np.array([link for path, _ in paths for link in path], np.int64)
        self._starts = np.cumsum([0, *(len(path) for path, _ in paths)])
        self._prices = np.full(links, 1.0 if paths else 0.0)

    def at(self, available_mbps: NDArray[np.float64]) -> NDArray[np.float64]:
        if len(self._weights):
            available_mbps = np.maximum(available_mbps, 1e-6)
            _equilibrate(self._prices, available_mbps, self._weights, self._links, self._starts)
        return self._prices


@kernel
def _equilibrate(
    prices: NDArray[np.float64],
    available: NDArray[np.float64],
    weights: NDArray[np.float64],
    links: NDArray[np.int64],
    starts: NDArray[np.int64],
) -> None:
    """Each flow sends its weight over its path's price; each price moves with its link's load."""
    for step in range(MAX_STEPS):
        load = np.zeros(len(prices))
        for flow, weight in enumerate(weights):
            path_price = 0.0
            for hop in range(starts[flow], starts[flow + 1]):
                path_price += prices[links[hop]]
            for hop in range(starts[flow], starts[flow + 1]):
                load[links[hop]] += weight / path_price
        demand = load / available
        # Only after a step do the prices have the scale at which this test bounds the duality gap.
        if step and demand.max() <= 1 + TOLERANCE:
            return
        prices *= demand
        np.maximum(prices, FLOOR * prices.max(), prices)
