"""Multicommodity flow over hop-limited paths, by column generation."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from routefw.optimize.commodities import Commodities, PathSet
from routefw.optimize.master import Master
from routefw.optimize.program import Floats, Indices
from routefw.optimize.split import Split, vertex

_BUNDLES = 250
_WARM_UP_ROUNDS = 12


class Bounds(NamedTuple):
    """The optimum is no less than ``lower``, and the present solution achieves ``upper``."""

    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return max(1 - self.lower / self.upper, 0.0) if self.upper > 0 else 0.0


class FlowProblem:
    """Split commodities over paths, on top of a fixed background load.

    There must be commodities, all routable. A column of the master program routes a whole bundle of
    commodities from one source on their cheapest paths, so the program's size follows the
    network's, not the traffic matrix's. Only the link prices behind a column are stored; its
    paths are found again if it is used.

    Each ``minimise`` method goes on until its relative ``gap`` is proven, or until ``deadline``
    on the clock of ``time.monotonic``.
    """

    def __init__(
        self,
        commodities: Commodities,
        background_mbps: Floats | None = None,
        *,
        gap: float = 1e-6,
        deadline: float = math.inf,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        network = commodities.network
        self._commodities, self._gap = commodities, gap
        self._deadline, self._progress = deadline, progress
        self._bundle_of = _bundles(commodities)
        self._bundle_count = int(self._bundle_of[-1]) + 1
        places = self._bundle_of.astype(np.int32), np.arange(len(commodities), dtype=np.int32)
        self._bundle_mbps = sparse.csr_array((commodities.mbps, places))
        if background_mbps is None:
            background_mbps = np.zeros(len(network.links))
        self._background_mbps = background_mbps
        self._prices: list[Floats] = []
        loads_mbps, self._scale = self._warm_up()
        # In these units the peak is near 1, whatever the load, which suits HiGHS's tolerances.
        self._unit_mbps = network.capacities_mbps * self._scale
        self._background = background_mbps / self._unit_mbps
        first, *others = (loads @ sparse.diags_array(1 / self._unit_mbps) for loads in loads_mbps)
        self._master = Master(first, self._background)
        for tag, routings in enumerate(others, start=1):
            self._offer(routings, self._prices[tag] * self._unit_mbps, tag)

    def minimise_utilization(self) -> Bounds:
        """Minimise the maximum link utilization.

        For any link prices, the links must be paid at least what all traffic would pay on its
        cheapest paths. That gives the lower bound, which so rests on no solver tolerance.
        """
        lower = float(self._background.max())
        # An objective of about 1 a bundle keeps reduced costs well above HiGHS's tolerance.
        self._master.minimise(self._bundle_count, np.zeros(len(self._background)))
        while True:
            prices = self._master.solve()
            upper = float(self._master.utilizations().max())
            paid, improvable = self._price(prices)
            if prices.any():
                lower = max(lower, paid / float(prices.sum()))
            bounds = Bounds(min(lower, upper) * self._scale, upper * self._scale)
            if self._finished("maximum utilization", bounds) or not improvable:
                return bounds

    def minimise_cost(self, ceiling: float) -> Bounds:
        """Minimise the sum of link cost times load, with no utilization above ``ceiling``.

        Call ``minimise_utilization`` first, and give a ceiling no lower than what it achieved.
        """
        costs = self._commodities.network.costs * self._unit_mbps
        own = self._master.utilizations() - self._background
        unit = float(costs @ own) / self._bundle_count or 1.0
        costs, peak, lower = costs / unit, ceiling / self._scale * (1 + 1e-9), 0.0
        self._master.minimise(0.0, costs, peak)
        while True:
            prices = self._master.solve()
            upper = float(costs @ (self._master.utilizations() - self._background))
            paid, improvable = self._price(costs + prices)
            lower = max(lower, float(paid - costs @ self._background - peak * prices.sum()))
            bounds = Bounds(min(lower, upper) * unit, upper * unit)
            if self._finished("cost", bounds) or not improvable:
                return bounds

    def split(self) -> Split:
        """The present solution, as a vertex: one path per commodity, and one more per full link."""
        master, owners, paths, shares = self._master, [], [], []
        used = master.shares > 1e-12
        for tag in np.unique(master.tags[used]):
            columns = used & (master.tags == tag)
            share_of = np.bincount(
                master.bundles[columns], master.shares[columns], self._bundle_count
            )[self._bundle_of]
            members = np.flatnonzero(share_of)
            owners.append(members)
            paths.append(self._commodities.select(members).cheapest_paths(self._prices[tag])[0])
            shares.append(share_of[members])
        mixed = Split(np.concatenate(owners), PathSet.join(paths), np.concatenate(shares))
        self._progress("reducing the number of paths")
        return vertex(mixed, self._commodities, self._background_mbps)

    def _warm_up(self) -> tuple[list[Any], float]:
        """A few routings to start from, and the maximum utilization of their average.

        The master's first prices would fall on one link at a time. Prices that grow on every busy
        link find most of the useful detours at once.
        """
        network = self._commodities.network
        capacities, prices = network.capacities_mbps, network.costs.copy()
        routings, total_mbps, peak = [], np.zeros(len(capacities)), 0.0
        for count in range(1, _WARM_UP_ROUNDS + 1):
            self._progress(f"finding paths to start from, round {count} of {_WARM_UP_ROUNDS}")
            routings.append(self._route(prices))
            total_mbps += routings[-1].sum(axis=0)
            utilizations = (self._background_mbps + total_mbps / count) / capacities
            peak = float(utilizations.max()) or 1.0
            prices = np.exp(8 * utilizations / peak) / capacities
        return routings, peak

    def _route(self, prices_per_mbps: Floats) -> Any:
        """Each bundle's link loads on its cheapest paths."""
        self._prices.append(prices_per_mbps)
        return self._bundle_mbps @ self._commodities.cheapest_paths(prices_per_mbps)[0].incidence

    def _price(self, prices: Floats) -> tuple[float, bool]:
        """What all traffic pays on its cheapest paths, and whether any of those are new."""
        routings = self._route(prices / self._unit_mbps) @ sparse.diags_array(1 / self._unit_mbps)
        paid = float((routings @ prices).sum() + self._background @ prices)
        return paid, self._offer(routings, prices, len(self._prices) - 1)

    def _offer(self, routings: Any, prices: Floats, tag: int) -> bool:
        known = self._master.best_known(prices)
        better = np.flatnonzero(routings @ prices < known - 1e-10 * abs(known).mean())
        self._master.add(routings[better], better, tag)
        return len(better) > 0

    def _finished(self, objective: str, bounds: Bounds) -> bool:
        self._progress(f"{objective} {bounds.upper:.6g}, within {bounds.gap:.3%} of the least")
        return bounds.gap <= self._gap or time.monotonic() >= self._deadline


def _bundles(commodities: Commodities) -> Indices:
    """Each commodity's bundle: a run from one source, no longer than it has to be."""
    count = len(commodities)
    new_source = np.append(True, np.diff(commodities.sources) != 0)
    positions = np.arange(count)
    place_in_run = positions - np.maximum.accumulate(positions * new_source)
    starts_bundle = place_in_run % math.ceil(count / _BUNDLES) == 0
    return np.asarray(np.cumsum(starts_bundle) - 1)
