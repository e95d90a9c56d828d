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
_MOST_FOR_EXACT = 25_000
_WORK, _WORK_OF_A_PROGRAM = 30_000_000, 5000
"""In commodities priced. Each round also solves a program, which costs as much as so many."""
_CLOSEST = 1e-8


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


def as_affordable(solver: Solver, goal: Goal, effort: Effort) -> tuple[Bounds, bool]:
    """Exactly for as long as a fixed amount of work lasts, and from there in steps."""
    count = len(goal.mbps)
    if count > _MOST_FOR_EXACT:
        return in_steps(solver, goal, effort)
    return exactly(solver, goal, effort, _WORK / (count + _WORK_OF_A_PROGRAM))


def exactly(
    solver: Solver, goal: Goal, effort: Effort, most_rounds: float = math.inf
) -> tuple[Bounds, bool]:
    """Find one level after another. Returns the bounds of the first, and whether all were found.

    Each level is tried at the highest that the cuts so far allow. If that does not fit, the prices
    that prove so are a new cut. If it does, whoever pays under the deciding cut is blocked.
    After ``most_rounds`` of pricing, the levels that remain are approximated.
    """
    rounds: list[str] = []
    rates, rising = goal.mbps.copy(), goal.optional.copy()
    top, level, full = float(rates[rising].max(initial=0)), 0.0, (goal.ceiling or 1) * _FULL
    cuts: list[_Cut] = []
    first, fitting, quiet = None, solver.mix, Effort(0.0, effort.deadline, rounds.append)
    if rising.any():
        # Smoothing finds good paths far sooner than the first linear program would.
        solver.solve(solver.goal(rates), effort._replace(gap=1e-3))
    while rising.any():
        effort.progress(f"fair up to {level:.6g} Mbit/s; {rising.sum():,} demands can still grow")
        levels = [cut.level(rates, rising) for cut in cuts]
        cuts = [cut for cut, at in zip(cuts, levels, strict=True) if at < math.inf]
        levels = [at for at in levels if at < math.inf]
        trial = max(min(levels, default=top), level)
        wanted = np.where(rising, np.minimum(rates, trial), rates)
        loaded = solver.goal(wanted)
        if (peak := loaded.peak(loaded.loads_mbps(solver.mix))) > full:
            peak = solver.solve(loaded, quiet, smooth=False).upper
        if peak > full:
            if effort.late or (first and len(rounds) > most_rounds):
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
    rising = goal.optional
    if not rising.any():
        return exactly(solver, goal, effort)
    top = bound = float(goal.mbps[rising].max())
    level, fitting = 0.0, solver.mix
    closely = effort._replace(gap=max(effort.gap / 4, _CLOSEST))
    while level < bound * (1 - effort.gap) and closely.gap >= _CLOSEST:
        peak = solver.solve(_up_to(solver, goal, bound), closely).upper
        tried = bound
        if peak > 1:
            bound = min(bound, _Cut.of(solver, goal).level(goal.mbps, rising))
        if bound >= tried * (1 - closely.gap) or effort.late:
            if (higher := _highest_level(solver, goal, level, bound, closely.gap)) > level:
                level, fitting = higher, solver.mix
            closely = closely._replace(gap=0 if effort.late else closely.gap / 10)
    solver.adopt(fitting)
    if level == top:
        return Bounds(top, top), True
    _fill(solver, goal, _up_to(solver, goal, level).mbps, level, effort)
    served = bool((solver.admitted[rising] > 1 - 1e-9).all())
    return Bounds(min(_first_level(solver, goal), bound), bound), served


def _up_to(solver: Solver, goal: Goal, level: float) -> Goal:
    return solver.goal(np.where(goal.optional, np.minimum(goal.mbps, level), goal.mbps))


def _highest_level(solver: Solver, goal: Goal, low: float, high: float, gap: float) -> float:
    """The highest level up to ``high`` at which the present routing fits; else ``low``."""
    trial, precision = high, high * gap
    while high - low > precision or trial == high > low:
        if goal.fits(_up_to(solver, goal, trial).loads_mbps(solver.mix)):
            low = trial
        else:
            high = trial
        trial = (low + high) / 2
    return low


def _fill(solver: Solver, goal: Goal, rates: Floats, level: float, effort: Effort) -> None:
    """From ``rates``, which fit, raise the optional commodities level by level into the room left.

    After each rise, traffic moves off the fullest links where it can, which makes room for the
    next. Once late, a few long steps give out what is left.
    """
    mbps, count, capacities_mbps = goal.mbps, len(goal.mbps), goal.capacities_mbps
    parts = np.divide(rates, mbps, np.ones(count), where=mbps > 0)
    mix = Mix(solver.mix.paths, solver.mix.shares * parts[solver.mix.paths.owners])
    rising, rng = goal.optional, np.random.default_rng(0)
    top = float(mbps[rising].max())
    level = level or float(min(mbps[rising].min(), capacities_mbps.min() / rising.sum()))
    growth = max((top / level) ** (1 / _MOST_STEPS), _LEAST_STEP)
    while level < math.inf:
        level = math.inf if level >= top else level * (max(growth, 4) if effort.late else growth)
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
        if level < math.inf and not effort.late:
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
    rising = goal.optional
    short = (solver.admitted * goal.mbps)[rising & (solver.admitted < 1 - 1e-9)]
    return float(short.min(initial=goal.mbps[rising].max()))
