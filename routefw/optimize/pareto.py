"""The Pareto front of two objectives by the constraint method, and a compromise on it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")
Objectives = tuple[float, float]

_REWARD = 1e-6
_RESOLUTION = 1e-6
"""Values of the first objective that differ by less than this share are not told apart."""
_NOISE = 2e-8
"""A solver may exceed a limit by this share."""
_EXACT = 1e-4
"""Under this gap, ties at the two ends of the front are also broken with proof."""

# Each region's best and worst corner, as shares of the two ranges, from the most preferred.
_REGIONS = (
    ((0.0, 0.0), (0.25, 0.25)),
    ((0.0, 0.25), (0.25, 0.75)),
    ((0.25, 0.0), (0.75, 0.25)),
    ((0.25, 0.25), (0.75, 0.75)),
    ((0.0, 0.0), (math.inf, math.inf)),
)


@dataclass(frozen=True)
class Subproblem(Generic[T]):
    """Minimise one objective plus ``reward`` times the other, with the other at most ``limit``.

    ``start`` is feasible. Without ``prove``, a solver may stop short of ``gap`` rather than work
    long. ``deadline`` is a time on ``time.monotonic``.
    """

    objective: int
    limit: float
    reward: float
    start: T
    gap: float
    prove: bool
    deadline: float


class Solved(NamedTuple, Generic[T]):
    """A solution no worse than the start, and a lower bound for the subproblem."""

    solution: T
    objectives: Objectives
    bound: float


class Point(NamedTuple, Generic[T]):
    """A solution that no other one found dominates, with its proven gap.

    At the first point of a front, no solution's first objective is lower by more than the share
    ``gap``. At any other, no solution as good in the first objective has a second that much lower.
    """

    solution: T
    objectives: Objectives
    gap: float


Solver = Callable[[Subproblem[T]], Solved[T]]


def pareto_front(
    solve: Solver[T],
    start: T,
    *,
    limits: int | None = 10,
    gap: float = 5e-3,
    deadline: float = math.inf,
    progress: Callable[[str], None] = lambda _: None,
) -> list[Point[T]]:
    """Non-dominated points, supported or not, by rising first objective. Both are zero or more.

    Finds both ends lexicographically, sets ``limits`` evenly spaced limits on the first objective,
    and as many again in the most preferred region. With ``limits=None`` it finds every point.
    Gaps are proven last, so that at ``deadline`` there is a front with the gaps known so far.
    """
    search = _Search(solve, start, gap, deadline, progress)
    if limits is None:
        search.find_ends(prove=True, solves_left=0)
        search.walk()
    else:
        search.find_ends(prove=False, solves_left=2 * limits)
        search.sweep("pass 1", (0.0, 1.0), limits, solves_left=limits)
        search.sweep("pass 2", _preferred_span(search.values()), limits, solves_left=0)
        if gap < _EXACT:
            search.find_ends(prove=True, solves_left=2 * limits)
        search.prove_gaps()
    return search.front()


def compromise(front: Sequence[Objectives]) -> int:
    """The index of the point in the most preferred region that is nearest its best corner.

    Aspiration and reservation levels lie at a quarter and three quarters of each objective's
    range. The distance is Chebyshev's, with each objective divided by its range.
    """
    shares = _as_shares(front)
    corner, _, inside = _best_region(shares)
    return int(inside[np.argmin((shares[inside] - corner).max(axis=1))])


def _as_shares(front: Sequence[Objectives]) -> np.ndarray:
    values = np.array(front)
    ranges = np.ptp(values, axis=0)
    return np.asarray((values - values.min(axis=0)) / np.where(ranges > 0, ranges, 1))


def _best_region(shares: np.ndarray) -> tuple[Objectives, Objectives, np.ndarray]:
    """The corners of the most preferred region that holds points, and those points."""
    return next(
        (best, worst, inside)
        for best, worst in _REGIONS
        if len(inside := np.flatnonzero((shares <= worst).all(axis=1)))
    )


def _preferred_span(front: Sequence[Objectives]) -> tuple[float, float]:
    """The part of the first objective's range in which the best region may hold more points."""
    shares = _as_shares(front)
    best, worst, inside = _best_region(shares)
    return max(best[0], shares[max(inside[0] - 1, 0), 0]), min(worst[0], 1.0)


class _Search(Generic[T]):
    """Every solution found and every bound proven so far."""

    def __init__(
        self,
        solve: Solver[T],
        start: T,
        gap: float,
        deadline: float,
        progress: Callable[[str], None],
    ) -> None:
        self._solver, self._start, self._gap = solve, start, gap
        self._deadline, self._progress = deadline, progress
        self._history: list[tuple[Subproblem[T], Solved[T]]] = []

    def find_ends(self, *, prove: bool, solves_left: int) -> None:
        """The lexicographic pay-off table."""
        for objective in (0, 1):
            # Even with no time left, a front has a solution and a bound for each objective.
            if self._has_time() or all(asked.objective != objective for asked, _ in self._history):
                self._progress(f"front: end {objective + 1} of 2")
                self._find_end(objective, prove, solves_left)

    def _find_end(self, objective: int, prove: bool, solves_left: int) -> None:
        least = self._solve(objective, math.inf, prove, solves_left).objectives[objective]
        if self._has_time():
            self._solve(1 - objective, least, prove and self._gap < _EXACT, solves_left)

    def sweep(self, name: str, span: tuple[float, float], limits: int, solves_left: int) -> None:
        """Minimise the second objective under limits within a span of the first one's range."""
        values = self.values()
        if len(values) == 1:
            return
        low, high = values[0][0], values[-1][0]
        shares = np.linspace(*span, limits)[1:]
        for done, share in enumerate(shares[shares < 1].tolist()):
            if self._has_time():
                self._progress(f"front: {name}, point {done + 2} of {limits}")
                self._solve(1, low + share * (high - low), False, solves_left + limits - done)

    def walk(self) -> None:
        """Find every point, by setting each limit just under the last point found."""
        values = self.values()
        least, last = values[0][0], values[-1][0]
        while (limit := last * (1 - _RESOLUTION)) > least and self._has_time():
            self._progress(f"front: {len(self.values())} points so far")
            last = self._solve(1, limit, True, 0).objectives[0]

    def prove_gaps(self) -> None:
        """Work on each point whose gap is too wide, until none is left or the time is up."""
        settled: set[Objectives] = set()
        while self._has_time():
            front = self.front()
            wide = [p for p in front if p.gap > self._gap + 1e-8 and p.objectives not in settled]
            if not wide:
                return
            point = max(wide, key=lambda each: each.gap)
            self._progress(f"front: {len(wide)} gaps left to prove, at most {point.gap:.2%}")
            if point is front[0]:
                self._find_end(0, True, len(wide))
            if point is not front[0] or len(front) == 1:
                limit = math.inf if point is front[-1] else point.objectives[0]
                self._solve(1, limit, True, len(wide))
            # Unless it ran out of its share of the time, another try would only repeat this one.
            if time.monotonic() < self._history[-1][0].deadline:
                settled.add(point.objectives)

    def _has_time(self) -> bool:
        return time.monotonic() < self._deadline

    def _solve(self, objective: int, limit: float, prove: bool, solves_left: int) -> Solved[T]:
        """One subproblem, from the best known start, in up to thrice its share of the time."""
        known = [s for _, s in self._history if s.objectives[1 - objective] <= limit]
        start, reward = self._start, 0.0
        if known:
            start, values, _ = min(known, key=lambda solved: solved.objectives[objective])
            if limit < math.inf and values[1 - objective]:
                reward = _REWARD * values[objective] / values[1 - objective]
        now = time.monotonic()
        deadline = now + (self._deadline - now) * 3 / max(solves_left, 3)
        # The reward is part of what is minimised, so the gap asked for leaves room for it.
        gap = self._gap * (1 - 1e-3)
        subproblem = Subproblem(objective, limit, reward, start, gap, prove, deadline)
        self._history.append((subproblem, self._solver(subproblem)))
        return self._history[-1][1]

    def values(self) -> list[Objectives]:
        return [point.objectives for point in self.front()]

    def front(self) -> list[Point[T]]:
        kept: list[Solved[T]] = []
        for solved in sorted((s for _, s in self._history), key=lambda s: s.objectives):
            first, second = solved.objectives
            if not kept or second < kept[-1].objectives[1] * (1 - _NOISE):
                if kept and first <= kept[-1].objectives[0] * (1 + _NOISE):
                    kept.pop()
                kept.append(solved)
        gaps = [self._proven_gap(1, solved.objectives) for solved in kept]
        first_gap = self._proven_gap(0, (kept[0].objectives[0], math.inf))
        gaps[0] = first_gap if len(kept) > 1 else max(first_gap, gaps[0])
        return [Point(s.solution, s.objectives, gap) for s, gap in zip(kept, gaps, strict=True)]

    def _proven_gap(self, objective: int, values: Objectives) -> float:
        """How much lower one objective could be, among solutions no worse in the other."""
        value, other = values[objective], values[1 - objective]
        floors = (
            solved.bound - (asked.reward * other if asked.reward else 0.0)
            for asked, solved in self._history
            if asked.objective == objective and other <= asked.limit * (1 + _NOISE)
        )
        gap = 1 - max([0.0, *floors]) / value if value else 0.0
        return gap if gap > 1e-9 else 0.0
