"""Reroute the overflow that keeping VPNs whole has caused."""

from typing import NamedTuple

import numpy as np

from routefw import Path
from routefw.plugins.vpn_te.job import Floats
from routefw.plugins.vpn_te.layout import FULL, Layout

_CLOSE_ENOUGH = 2e-4
_DEMANDS_TRIED = 48
_BLOCKERS_TRIED = 3
_PATIENCE = 8


class Move(NamedTuple):
    """A demand's change of path, and what that adds to each link's utilization."""

    demand: int
    old: Path
    new: Path
    change: Floats


def repair(layout: Layout, ceiling: float) -> None:
    """Relieve the busiest link until it is down to ``ceiling``, or nothing more helps.

    A demand moves to its widest-shortest path with room. If none has such a path, two demands move
    at once, the second making room for the first. The maximum utilization never rises.
    """
    limit, failures = ceiling * (1 + _CLOSE_ENOUGH), 0
    if ceiling <= FULL:
        limit = min(limit, FULL)
    while layout.peak > limit and failures < _PATIENCE and layout.job.seconds_left > 0:
        layout.job.progress(f"keeping VPNs whole: maximum utilization {layout.peak:.6g}")
        moves = _relief(layout, limit)
        for move in moves:
            layout.add(move.demand, move.new, layout.take(move.demand, move.old))
        failures = 0 if moves else failures + 1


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
    for blocker in layout.job.rng.permutation(np.unique(blockers))[:_BLOCKERS_TRIED].tolist():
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
    """A way round a link for each of a sample of its demands, over the fewest full links."""
    job, capacities = layout.job, layout.network.capacities_mbps
    crossing = layout.crossing(link)
    moves = []
    for position in job.rng.permutation(len(crossing))[:_DEMANDS_TRIED]:
        demand, old = crossing[position]
        mbps = layout.shares[demand][old] * job.needed_mbps[demand]
        change_mbps = np.zeros(len(capacities))
        change_mbps[layout.held(demand, old)] = -mbps
        room_mbps = limit * capacities - layout.loads_mbps - change_mbps
        # Random tolls make the next attempt try other full links.
        tolls = (1 + layout.network.costs.sum()) * job.rng.uniform(1, 2, len(capacities))
        room_mbps[link], tolls[link] = -np.inf, np.inf
        if relieved is not None:
            tolls[relieved] = 0
        if new := layout.find_path(demand, mbps, room_mbps, tolls):
            change_mbps[layout.held(demand, new)] += mbps
            moves.append(Move(demand, old, new, change_mbps / capacities))
    return moves
