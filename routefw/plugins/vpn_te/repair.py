"""Reroute the overflow that keeping VPNs whole has caused."""

from typing import NamedTuple

import numpy as np

from routefw import Path
from routefw.plugins.vpn_te.job import Floats
from routefw.plugins.vpn_te.layout import FULL, Layout

_CLOSE_ENOUGH = 2e-4
_FAR, _FEW_DEMANDS, _PATIENCE = 0.01, 1_000, 40
_DEMANDS_TRIED = 48
_BLOCKERS_TRIED = 6
_TOLL = 1e3
"""An excess as high as the busiest link's weighs this many times the cost of all links."""
_DEPTHS = (1.0, 1 / 2, 1 / 4, 1 / 16, 1 / 256)
"""How far from the peak down to the ceiling the repair aims, on each try in turn."""


class Move(NamedTuple):
    """A demand's change of path, and what that adds to each link's utilization."""

    demand: int
    old: Path
    new: Path
    share: float
    change: Floats


def repair(layout: Layout, ceiling: float) -> None:
    """Relieve the busiest link until it is down to ``ceiling``, or nothing more helps.

    A demand moves to the path that overflows least. If no such move helps, two demands move at
    once, the second making room for the first. Where that leaves a small case far from the ceiling,
    or any case overfull, worse moves are tried too. The peak never ends higher than it was.
    """
    limit = ceiling * (1 + _CLOSE_ENOUGH)
    if ceiling <= FULL:
        limit = min(limit, FULL)
    moves = _descend(layout, limit)
    is_far = layout.peak > ceiling * (1 + _FAR) and len(layout.shares) <= _FEW_DEMANDS
    if is_far or ceiling <= FULL < layout.peak:
        moves += _wander(layout, limit)
    if layout.peak > limit and layout.job.options.criterion != "utilization":
        _shorten(layout, sorted({move.demand for move in moves}))


def _descend(layout: Layout, limit: float) -> list[Move]:
    """Make moves that help, and return them.

    Whole VPNs often cannot reach the limit, and the links above it then stand in the way of
    relieving the busiest. So after each failure the aim rises, until only the bottleneck counts.
    """
    made: list[Move] = []
    for depth in _DEPTHS:
        while (peak := layout.peak) > limit and layout.job.seconds_left > 0:
            layout.job.progress(f"keeping VPNs whole: maximum utilization {peak:.6g}")
            if not (moves := _relief(layout, peak - depth * (peak - limit))):
                break
            made += (_make(layout, move) for move in moves)
    return made


def _wander(layout: Layout, limit: float) -> list[Move]:
    """A tabu search: make the least bad move off the busiest link, and end at the lowest peak."""
    made: list[Move] = []
    best, kept = layout.peak, 0
    while best > limit and len(made) < kept + _PATIENCE and layout.job.seconds_left > 0:
        aim = max(limit, best * (1 - _FAR))
        excess = layout.utilizations - aim
        moves = _moves_off(layout, int(excess.argmax()), aim)
        if not moves:
            break
        recent = {move.demand for move in made[-int(layout.job.rng.integers(2, 8)) :]}
        overflows = [(np.maximum(excess + move.change, 0) ** 2).sum() for move in moves]
        least_bad = np.lexsort((overflows, [move.demand in recent for move in moves]))[0]
        made.append(_make(layout, moves[least_bad]))
        if layout.peak <= max(limit, best * (1 - _CLOSE_ENOUGH)) or layout.peak <= FULL < best:
            best, kept = layout.peak, len(made)
    for demand, old, new, share, _ in reversed(made[kept:]):
        layout.move(demand, new, old, share)
    return made[:kept]


def _make(layout: Layout, move: Move) -> Move:
    layout.move(move.demand, move.old, move.new, move.share)
    return move


def _shorten(layout: Layout, demands: list[int]) -> None:
    """Take back the detours that were made for an aim lower than the peak that was reached."""
    costs, needed_mbps = layout.network.costs, layout.job.needed_mbps
    highest = layout.peak if layout.job.options.overload == "allow" else min(layout.peak, FULL)
    limits_mbps = highest * layout.network.capacities_mbps
    for demand in demands:
        for old in list(layout.shares[demand]):
            share = layout.take(demand, old)
            mbps, room_mbps = share * needed_mbps[demand], limits_mbps - layout.loads_mbps
            new = layout.find_path(demand, room_mbps, np.where(room_mbps < mbps, np.inf, 0.0))
            if (
                not new
                or costs[layout.held(demand, new)].sum() >= costs[layout.held(demand, old)].sum()
            ):
                new = old
            layout.add(demand, new, share)


def _relief(layout: Layout, limit: float) -> list[Move]:
    """The move, or else the pair of moves, off the busiest link that most reduces the excess."""
    excess = layout.utilizations - limit
    busiest = int(excess.argmax())
    firsts = _moves_off(layout, busiest, limit)
    if not firsts:
        return []
    changes = np.array([move.change for move in firsts])
    gains = _gains(excess, changes)
    if gains.any():
        costs = changes @ (layout.network.costs * layout.network.capacities_mbps)
        return [firsts[np.lexsort((costs, -gains))[0]]]
    blockers = (excess + changes).argmax(axis=1)
    least_blocked_first = blockers[np.argsort((excess + changes).max(axis=1), kind="stable")]
    for blocker in list(dict.fromkeys(least_blocked_first.tolist()))[:_BLOCKERS_TRIED]:
        pairs = [
            (first, second)
            for second in _moves_off(layout, blocker, limit, relieved=busiest)
            for first, blocked_at in zip(firsts, blockers, strict=True)
            if blocked_at == blocker and first.demand != second.demand
        ]
        if pairs:
            gains = _gains(excess, np.array([a.change + b.change for a, b in pairs]))
            if gains.any():
                return list(pairs[gains.argmax()])
    return []


def _gains(excess: Floats, changes: Floats) -> Floats:
    """How far each change lowers the sum of squared excesses; zero if it raises the maximum."""
    after, worst = np.maximum(excess + changes, 0), excess.max()
    gains = (np.maximum(excess, 0) ** 2).sum() - (after**2).sum(axis=1)
    return np.where((after.max(axis=1) <= worst) & (gains > 1e-6 * worst**2), gains, 0.0)


def _moves_off(layout: Layout, link: int, limit: float, relieved: int | None = None) -> list[Move]:
    """A way round a link for each of a sample of its demands, with the least squared excess."""
    job, capacities = layout.job, layout.network.capacities_mbps
    crossing = layout.crossing(link)
    moves, worst = [], layout.peak - limit
    for position in job.rng.permutation(len(crossing))[:_DEMANDS_TRIED]:
        demand, old = crossing[position]
        share = layout.shares[demand][old]
        mbps = share * job.needed_mbps[demand]
        change_mbps = np.zeros(len(capacities))
        change_mbps[layout.held(demand, old)] = -mbps
        room_mbps = limit * capacities - layout.loads_mbps - change_mbps
        before, after = (np.maximum(load - room_mbps, 0) / capacities for load in (0, mbps))
        tolls = _TOLL * layout.network.costs.sum() * (after**2 - before**2) / worst**2
        tolls[link] = np.inf
        if relieved is not None:
            tolls[relieved] = 0
        if new := layout.find_path(demand, room_mbps, tolls):
            change_mbps[layout.held(demand, new)] += mbps
            moves.append(Move(demand, old, new, share, change_mbps / capacities))
    return moves
