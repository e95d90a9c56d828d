"""Close in on the optimum: by smoothing while that is quick, and then by linear programs."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from routefw.model import Network
from routefw.optimize.multipath.goals import Bounds, Effort, Goal, Race
from routefw.optimize.multipath.master import Master
from routefw.optimize.multipath.mix import Floats, Mix, Paths, least_of_each
from routefw.optimize.multipath.offers import Offers
from routefw.optimize.multipath.smoothing import Smoothing

_FEW, _FEW_WHEN_WARM = 200, 2000
"""Up to this many commodities, linear programs alone are quicker."""
_PATIENCE = 15
"""Smoothing ends when this many rounds have not halved the gap."""
_NEARLY_SOLVED = 2e-5
"""From here, linear programs get under a ceiling sooner than smoothing does."""
_MOST_NEW_COLUMNS = 3000
_CHEAPER = 1 - 1e-10
_DUST = 1e-9


class Solver:
    """A routing of some commodities, which each solve improves for its goal and leaves to the next.

    Between solves, ``mix`` has each commodity wholly on live paths, or on the empty path if it is
    not ``routable``. ``admitted`` is the part of it that the last solve carried.
    """

    mix: Mix
    routable: NDArray[np.bool_]
    _master: Master | None
    _warm: bool

    def __init__(
        self, network: Network, count: int, offers: Offers, start: Mix | None = None
    ) -> None:
        self.network, self._count, self._offers = network, count, offers
        self._down: frozenset[int] = frozenset()
        self._barriers, self.prices = np.zeros((2, len(network.links)))
        self.adopt(start or Mix(Paths.empty(np.arange(count)), np.ones(count)))
        self.admitted = self.routable.astype(float)

    def set_down(self, down: Collection[int]) -> None:
        if frozenset(down) != self._down:
            self._down, self._barriers = frozenset(down), np.zeros(len(self._barriers))
            self._barriers[list(down)] = math.inf
            self.adopt(self.mix)

    def goal(self, mbps: Floats, background_mbps: Floats | None = None) -> Goal:
        """The least maximum utilization for some loads; other goals are made from this one."""
        free, optional = np.zeros(len(self._barriers)), np.zeros(self._count, bool)
        background = free if background_mbps is None else background_mbps
        return Goal(self.network.capacities_mbps, background, mbps * self.routable, free, optional)

    def cheapest(self, prices: Floats, below: Floats) -> tuple[Floats, Paths]:
        """Each commodity's least price for a live path, and that path if it is under ``below``."""
        return self._offers(prices + self._barriers, below)

    def solve(self, goal: Goal, effort: Effort, *, smooth: bool = True) -> Bounds:
        """Without ``smooth``, only linear programs are used, so ``prices`` are a vertex's."""
        race = Race(goal, effort, self.mix, self.prices, goal.floor)
        mix, loads_mbps = self.mix, goal.loads_mbps(self.mix)
        race.enter(mix, loads_mbps, self.network.weights)
        if goal.offered_mbps:
            mix = race.mix.completed(self._count)
            loads_mbps = goal.loads_mbps(mix)
        if goal.ceiling:
            self._master, self._warm = None, False
        many = self._count > (_FEW_WHEN_WARM if self._warm else _FEW)
        if not race.won and (effort.late or (smooth and many)):
            mix, self._master = self._smooth(race, mix, loads_mbps), None
        if not race.over:
            self._program(race, mix, goal.peak(loads_mbps))
        if not race.won and race.lower <= goal.floor:
            # Time ran out before the first program was solved, but any prices prove something.
            prices = (0 if goal.ceiling else 1) / goal.capacities_mbps
            self._offer(race, prices, np.zeros(self._count))
        self.mix, self.prices, self._warm = race.mix, race.prices, True
        self.admitted = self.routable.astype(float)
        if goal.ceiling:
            self.admitted[goal.optional] = race.mix.admitted(self._count)[goal.optional]
            self.adopt(race.mix.merged() if goal.offered_mbps else race.mix)
        return race.bounds

    def thin(self, goal: Goal, effort: Effort) -> None:
        """Share the paths in use anew, at no more cost and no higher peak, so that fewest remain.

        A vertex has one path for each commodity, and at most one more for each link at the peak.
        The peak may rise to the goal's ceiling, if it has one.
        """
        self.adopt(self.mix)
        loads_mbps, costs = goal.loads_mbps(self.mix), self.network.costs
        if len(self.mix.paths) > self._count and loads_mbps.any():
            effort.progress("reducing the number of paths")
            goal = replace(goal, costs=costs, ceiling=max(goal.peak(loads_mbps), goal.ceiling or 0))
            master = Master(goal, self.mix, float(costs @ loads_mbps) or 1.0)
            while master.solve(effort.deadline) is not None:
                if goal.fits(master.loads_mbps):
                    self.adopt(master.mix)
                if not master.insist():
                    break

    def adopt(self, mix: Mix) -> None:
        """Put each commodity wholly on its live paths in ``mix``, or else on its shortest path."""
        paths, count = mix.paths, self._count
        shares = mix.shares * (paths.sizes > 0)
        if self._down:
            shares *= paths.sums(self._barriers) == 0
        shares *= shares > _DUST * np.bincount(paths.owners, shares, count)[paths.owners]
        totals = np.bincount(paths.owners, shares, count)
        mix = Mix(paths, shares / np.where(totals > 0, totals, 1)[paths.owners])
        self.routable = totals > 0
        if not self.routable.all():
            shortest = self.cheapest(self.network.weights, np.where(self.routable, 0, math.inf))[1]
            self.routable[shortest.owners] = True
            mix = mix.plus(shortest, np.ones(len(shortest))).completed(count)
        self.mix, self._warm = mix.in_use(), False
        self._master = None

    def _smooth(self, race: Race, mix: Mix, loads_mbps: Floats) -> Mix:
        """Rounds of smoothing: at least one, however late it is."""
        goal, wanted = race.goal, race.effort.gap
        if self.prices.any() and not goal.ceiling:
            # After a failure or with other loads, the bottleneck is often the same.
            self._offer(race, self.prices, np.zeros(self._count))
        smoothing = Smoothing(goal, self.network.weights, loads_mbps, race.size)
        halved_at, idle_rounds = math.inf, 0
        while idle_rounds < _PATIENCE and not race.won:
            prices, owners = smoothing.prices, mix.paths.owners
            paid = goal.paid(mix.paths, prices)
            known = least_of_each(owners, np.where(mix.shares > 0, paid, math.inf), self._count)[0]
            least, offered = self._offer(race, prices, known * _CHEAPER - smoothing.worthwhile())
            if race.won:
                break
            surplus = float((mix.shares * goal.mbps[owners]) @ (paid - least[owners]))
            mix = smoothing.advance(mix, offered, loads_mbps, surplus, race.gap)
            loads_mbps = goal.loads_mbps(mix)
            fits = race.enter(mix, loads_mbps, smoothing.prices)
            near = max(_NEARLY_SOLVED, 0 if fits else wanted / 2)
            if race.effort.late or (goal.ceiling and smoothing.gap < near):
                break
            idle_rounds += 1
            if _DUST < smoothing.gap < halved_at / 2:
                halved_at, idle_rounds = smoothing.gap, 0
        return mix

    def _program(self, race: Race, mix: Mix, peak: float) -> None:
        """Column generation: solve over the known paths, and add those that its prices favour."""
        goal = race.goal
        if self._master is None:
            self._master = Master(goal, mix, race.size)
        else:
            self._master.aim(goal, peak)
        master, rebuilt = self._master, False
        while (prices := master.solve(race.effort.deadline)) is not None:
            race.enter(master.mix, master.loads_mbps, prices)
            if race.won:
                return
            paths = master.mix.paths
            known = least_of_each(paths.owners, goal.paid(paths, prices), self._count)[0]
            least, offered = self._offer(race, prices, known * _CHEAPER)
            if race.over:
                return
            if len(offered) > _MOST_NEW_COLUMNS:
                savings = ((known - least) * goal.mbps)[offered.owners]
                offered = offered.take(np.argsort(-savings, kind="stable")[:_MOST_NEW_COLUMNS])
            if len(offered):
                master.add(offered)
            elif not master.insist():
                if rebuilt:
                    return
                # Only rounding is in the way. New key paths, the fullest, make for less of it.
                self._master = master = Master(goal, master.mix, race.size)
                rebuilt = True

    def _offer(self, race: Race, prices: Floats, below: Floats) -> tuple[Floats, Paths]:
        """Prove a bound with some prices, and find the paths, empty or not, under ``below``."""
        goal = race.goal
        least, paths = self.cheapest(goal.costs + prices, np.minimum(below, goal.worths))
        if goal.offered_mbps:
            refused = goal.optional & (least >= goal.worths) & (goal.worths < below)
            paths = Paths.join([paths, Paths.empty(np.flatnonzero(refused))])
        least = np.minimum(least, goal.worths)
        race.prove(prices, least)
        return least, paths
