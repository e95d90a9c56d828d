"""Max-min fair rates: raise all commodities together, and stop each once served or blocked."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.optimize.multipath.filling import topped_up
from routefw.optimize.multipath.goals import Bounds, Effort, Goal
from routefw.optimize.multipath.mix import Floats, Mix, least_of_each
from routefw.optimize.multipath.shifting import shifted
from routefw.optimize.multipath.solver import Solver

_FULL = 1 + 1e-8
_MOST_STEPS, _LEAST_STEP = 60, 1.03
_STEEPNESS = 8.0
_TRIES = 3


class _Cut(NamedTuple):
    """Link prices as a limit that every routing obeys: Σ ``tolls`` × rate ≤ ``budget``."""

    tolls: Floats
    budget: float

    @classmethod
    def of(cls, solver: Solver, goal: Goal) -> "_Cut":
        prices = solver.prices / solver.prices.max()
        tolls = solver.cheapest(prices, np.zeros(len(goal.mbps)))[0]
        return cls(np.where(goal.mbps > 0, tolls, 0), float(prices @ goal.capacities_mbps))

    def blocks(self, rising: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return rising & (self.tolls > 1e-7)

    def level(self, mbps: Floats, rising: NDArray[np.bool_]) -> float:
        """The highest level that the ``rising`` can pay for, each up to its ``mbps``."""
        paying = self.blocks(rising)
        order = np.argsort(mbps[paying])
        caps, tolls = mbps[paying][order], self.tolls[paying][order]
        left = self.budget - self.tolls[~rising] @ mbps[~rising]
        # With the smallest so many served in full, the others share what is left.
        levels = (left - np.cumsum(tolls * caps) + tolls * caps) / np.cumsum(tolls[::-1])[::-1]
        short = np.flatnonzero(levels < caps)
        return max(float(levels[short[0]]), 0.0) if len(short) else math.inf


def exactly(solver: Solver, goal: Goal, effort: Effort) -> tuple[Bounds, bool]:
    """Find one level after another. Returns the bounds of the first, and whether all were found.

    Each level is tried at the highest that the cuts so far allow. If that does not fit, the prices
    that prove so are a new cut. If it does, whoever pays under the deciding cut is blocked.
    """
    rates, rising = goal.mbps.copy(), goal.optional & (goal.mbps > 0)
    top, level, full = float(rates[rising].max(initial=0)), 0.0, _FULL
    cuts: list[_Cut] = []
    first, fitting, quiet = None, solver.mix, Effort(0.0, effort.deadline, lambda _: None)
    while rising.any():
        effort.progress(f"fair up to {level:.6g} Mbit/s; {rising.sum():,} demands can still grow")
        levels = [cut.level(rates, rising) for cut in cuts]
        cuts = [cut for cut, at in zip(cuts, levels, strict=True) if at < math.inf]
        levels = [at for at in levels if at < math.inf]
        trial = max(min(levels, default=top), level)
        wanted = np.where(rising, np.minimum(rates, trial), rates)
        peak = solver.solve(solver.goal(wanted), quiet, smooth=False).upper
        if peak > full:
            if effort.late:
                solver.adopt(fitting)
                reached = np.where(rising, np.minimum(rates, level), rates)
                _fill(solver, replace(goal, optional=rising), reached, level, effort)
                return first or Bounds(_first_level(solver, goal), trial), False
            cut = _Cut.of(solver, goal)
            if max(cut.level(rates, rising), level) < trial * (1 - 1e-12):
                cuts.append(cut)
                continue
        # Rounding must not make the next level look overloaded by those that are settled.
        level, fitting, full = trial, solver.mix, max(full, peak + 2e-9)
        first = first or Bounds(level, level)
        settled = rates <= level
        for cut, at in zip(cuts, levels, strict=True):
            if at <= level * (1 + 1e-12):
                settled |= cut.blocks(rising)
        rates = np.where(rising & settled, wanted, rates)
        rising &= ~settled
    solver.admitted = np.divide(rates, goal.mbps, solver.routable * 1.0, where=goal.mbps > 0)
    return first or Bounds(0.0, 0.0), True


def in_steps(solver: Solver, goal: Goal, effort: Effort) -> tuple[Bounds, bool]:
    """Prove the first level to the gap, and go up from there in small steps, without proof."""
    rising = goal.optional & (goal.mbps > 0)
    top = bound = float(goal.mbps[rising].max(initial=0))
    if not top:
        return exactly(solver, goal, effort)
    before, closely = solver.mix, effort._replace(gap=max(effort.gap / 4, 1e-6))
    while True:
        wanted = np.where(rising, np.minimum(goal.mbps, bound), goal.mbps)
        peak = solver.solve(solver.goal(wanted), closely).upper
        if peak <= 1 and bound == top:
            return Bounds(top, top), True
        lowered = _Cut.of(solver, goal).level(goal.mbps, rising) if peak > 1 else bound
        near, bound = lowered >= bound * (1 - closely.gap), min(bound, lowered)
        if near or effort.late:
            break
    # Loads are linear in the rates, so some blend of this routing and the earlier one fits.
    kept = np.where(rising, 0, goal.mbps)
    old, new = solver.goal(kept).loads_mbps(before), solver.goal(wanted).loads_mbps(solver.mix)
    limits = np.maximum(goal.capacities_mbps, old)
    part = float(((limits - old)[new > limits] / (new - old)[new > limits]).min(initial=1))
    earlier = before.shares * (1 - part) * ~rising[before.paths.owners]
    solver.adopt(
        Mix(solver.mix.paths, solver.mix.shares * part).plus(before.paths, earlier).merged()
    )
    _fill(solver, goal, kept + part * (wanted - kept), part * bound, effort)
    return Bounds(min(_first_level(solver, goal), bound), bound), bool(
        (solver.admitted[rising] > 1 - 1e-9).all()
    )


def _fill(solver: Solver, goal: Goal, rates: Floats, level: float, effort: Effort) -> None:
    """From ``rates``, which fit, raise the optional commodities level by level into the room left.

    After each rise, traffic moves off the fullest links where it can, which makes room for the
    next. Once late, one step gives out all that is left.
    """
    mbps, count, capacities_mbps = goal.mbps, len(goal.mbps), goal.capacities_mbps
    parts = np.divide(rates, mbps, np.ones(count), where=mbps > 0)
    mix = Mix(solver.mix.paths, solver.mix.shares * parts[solver.mix.paths.owners])
    rising, rng = goal.optional & (mbps > 0), np.random.default_rng(0)
    top = float(mbps[rising].max())
    level = level or float(min(mbps[rising].min(), capacities_mbps.min() / rising.sum()))
    growth = max((top / level) ** (1 / _MOST_STEPS), _LEAST_STEP)
    while level < math.inf:
        level = math.inf if level >= top or effort.late else level * growth
        effort.progress(f"filling links, up to {min(level, top):.6g} Mbit/s a demand")
        wanted = np.divide(np.minimum(mbps, level), mbps, np.zeros(count), where=rising)
        for _ in range(_TRIES if level < math.inf else count):
            room_mbps = capacities_mbps - goal.loads_mbps(mix)
            missing = np.maximum(wanted - mix.admitted(count), 0)
            prices = np.exp(-_STEEPNESS * room_mbps / capacities_mbps) / capacities_mbps
            prices[room_mbps < 1e-9 * capacities_mbps] = math.inf
            offered = solver.cheapest(prices, np.where(missing > 1e-9, math.inf, 0))[1]
            if not len(offered):
                break
            mix = topped_up(mix, offered, mbps, missing, room_mbps)
            if effort.late:
                break
        if level < math.inf:
            mix = _spread(solver, goal, mix, rng)
    solver.adopt(mix)
    solver.admitted = np.where(rising, mix.admitted(count), parts * solver.routable)


def _spread(solver: Solver, goal: Goal, mix: Mix, rng: np.random.Generator) -> Mix:
    """Even out the links' utilizations, and overfill none."""
    capacities_mbps = goal.capacities_mbps
    room_mbps = capacities_mbps - goal.loads_mbps(mix)
    prices = np.exp(-_STEEPNESS * room_mbps / capacities_mbps) / capacities_mbps
    paid = np.where(mix.shares > 0, mix.paths.sums(prices), math.inf)
    known = least_of_each(mix.paths.owners, paid, len(goal.mbps))[0]
    offered = solver.cheapest(prices, np.where(known < math.inf, 0.9 * known, 0))[1]
    terms = goal.costs, prices, _STEEPNESS / capacities_mbps, room_mbps
    return shifted(mix, offered, goal.mbps, goal.worths, *terms, rng=rng)[0]


def _first_level(solver: Solver, goal: Goal) -> float:
    """The least rate of an optional commodity that is not served in full."""
    rising = goal.optional & (goal.mbps > 0)
    short = (solver.admitted * goal.mbps)[rising & (solver.admitted < 1 - 1e-9)]
    return float(short.min(initial=goal.mbps[rising].max()))
