"""What is minimised, and what a routing and a set of link prices prove about it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.optimize.multipath.filling import fitted
from routefw.optimize.multipath.mix import Floats, Mix, Paths

_OVERSHOOT = 1e-8
"""How far above its ceiling rounding may leave a link."""


class Bounds(NamedTuple):
    """The optimum lies between ``lower`` and ``upper``, and the present solution achieves one."""

    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return max(1 - self.lower / self.upper, 0.0) if self.upper > 0 else 0.0

    def metrics(self) -> dict[str, float]:
        """``lower_bound`` and ``gap``, as a method that minimises reports them."""
        # Rounding must not lift a bound above the very value that attains it.
        attained = math.isclose(self.lower, self.upper, rel_tol=1e-6)
        lower = min(self) if attained else self.lower
        return {"lower_bound": lower * (1 - 1e-12), "gap": self.gap}


class Effort(NamedTuple):
    """The relative gap to prove, the time on ``time.monotonic`` to give up at, and whom to tell."""

    gap: float
    deadline: float
    progress: Callable[[str], None]

    @property
    def late(self) -> bool:
        return time.monotonic() >= self.deadline


@dataclass(frozen=True)
class Goal:
    """Without a ``ceiling``, the maximum utilization. With one, the cost of staying under it.

    A Mbit/s pays the ``costs`` of its links. One of an ``optional`` commodity earns 1, and need
    not be carried. A commodity without a path must have no ``mbps``.
    """

    capacities_mbps: Floats
    background_mbps: Floats
    mbps: Floats
    costs: Floats
    optional: NDArray[np.bool_]
    ceiling: float | None = None

    @cached_property
    def worths(self) -> Floats:
        """What a commodity would pay for a path at most."""
        return np.where(self.mbps > 0, np.where(self.optional, 1.0, np.inf), 0.0)

    @cached_property
    def offered_mbps(self) -> float:
        return float(self.mbps[self.optional].sum())

    @cached_property
    def rounding_mbps(self) -> float:
        """How much room for optional traffic may be only the rounding of the rest."""
        return _OVERSHOOT * float(self.mbps[~self.optional].sum()) if self.offered_mbps else 0.0

    def loads_mbps(self, mix: Mix) -> Floats:
        return self.background_mbps + mix.loads_mbps(self.mbps, len(self.costs))

    def peak(self, loads_mbps: Floats) -> float:
        return float((loads_mbps / self.capacities_mbps).max(initial=0))

    def fits(self, loads_mbps: Floats) -> bool:
        return self.ceiling is None or self.peak(loads_mbps) <= self.ceiling * (1 + _OVERSHOOT)

    def paid(self, paths: Paths, prices: Floats) -> Floats:
        """What a Mbit/s pays on each path; on an empty one, it forgoes its worth."""
        paid = paths.sums(self.costs + prices)
        if self.offered_mbps:
            empty = paths.sizes == 0
            paid[empty] = self.worths[paths.owners[empty]]
        return paid

    def achieved(self, mix: Mix, loads_mbps: Floats, prices: Floats) -> tuple[float, Mix]:
        """The value of a routing, and that routing, once optional traffic is cut to fit."""
        if self.ceiling is None:
            return self.peak(loads_mbps), mix
        earned = 0.0
        if self.offered_mbps:
            room_mbps = self.ceiling * self.capacities_mbps - loads_mbps
            mix = fitted(mix, self.mbps, self.optional, room_mbps, prices)
            loads_mbps = self.loads_mbps(mix)
            earned = float((mix.admitted(len(self.mbps)) * self.mbps)[self.optional].sum())
        if not self.fits(loads_mbps):
            return math.inf, mix
        return float(self.costs @ (loads_mbps - self.background_mbps)) - earned, mix

    def bound(self, prices: Floats, least: Floats) -> float:
        """What no routing can beat, given the ``least`` that each commodity has to pay.

        For any prices, the links are paid at least what all traffic would pay on its cheapest
        paths. So the bound rests on no solver's tolerance.
        """
        paid = float(least @ self.mbps + prices @ self.background_mbps)
        when_full = float(prices @ self.capacities_mbps)
        if self.ceiling is None:
            return paid / when_full if when_full else 0.0
        return paid - self.ceiling * when_full - self.offered_mbps

    @property
    def floor(self) -> float:
        """A bound that needs no prices."""
        return self.peak(self.background_mbps) if self.ceiling is None else -self.offered_mbps


@dataclass
class Race:
    """The best routing and the best bound of one solve, with the prices that prove it."""

    goal: Goal
    effort: Effort
    mix: Mix
    prices: Floats
    lower: float
    upper: float = math.inf

    @property
    def bounds(self) -> Bounds:
        """Of the objective, or of the traffic carried if some is optional."""
        lower = self.lower if self.lower < self.upper - self.goal.rounding_mbps else self.upper
        if self.goal.offered_mbps:
            return Bounds(0 - self.upper, 0 - lower)
        return Bounds(lower, self.upper)

    @property
    def gap(self) -> float:
        return self.bounds.gap if self.upper < math.inf else 1.0

    @property
    def won(self) -> bool:
        return self.gap <= max(self.effort.gap, 1e-12)

    @property
    def over(self) -> bool:
        return self.won or self.effort.late

    @property
    def size(self) -> float:
        """The order of magnitude of the objective; the maximum utilization is scaled to 1."""
        goal = self.goal
        if goal.ceiling is None:
            return 1.0
        known = abs(self.upper if self.upper < math.inf else self.lower)
        carried_mbps = min(goal.mbps.sum(), goal.capacities_mbps.sum())
        # An objective near zero would scale the costs beyond what HiGHS can bear.
        return float(max(known, 1e-4 * carried_mbps * (goal.costs.max(initial=0) or 1.0))) or 1.0

    def enter(self, mix: Mix, loads_mbps: Floats, prices: Floats) -> bool:
        """Keep a routing if it is the best so far. Returns whether it could be made to fit."""
        value, mix = self.goal.achieved(mix, loads_mbps, prices)
        if value <= self.upper and value < math.inf:
            self.upper, self.mix = value, mix
        return value < math.inf

    def prove(self, prices: Floats, least: Floats) -> None:
        if (bound := self.goal.bound(prices, least)) >= self.lower:
            self.lower, self.prices = bound, prices
        if self.goal.offered_mbps:
            state = f"carrying {-self.upper:.6g} Mbit/s, within {self.gap:.3%} of the most"
        else:
            objective = "cost" if self.goal.ceiling else "maximum utilization"
            state = f"{objective} {self.upper:.6g}, within {self.gap:.3%} of the least"
        self.effort.progress(state)
