"""Compiled searches under a hop limit and a delay bound, behind ``search.Search``.

A label is a path from the start of a search. Labels are settled in order of weight, and one is
dropped if an earlier one at its node has no more hops and no more delay. So paths have no loops,
and without limits this is Dijkstra's algorithm. An infinite weight excludes an arc.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import announce_compilation, kernel

announce_compilation(__name__, "the path searches")

Ints = NDArray[np.int64]
Links = NDArray[np.int32]
Floats = NDArray[np.float64]
Records = Any

ARC = np.dtype([("head", "i4"), ("link", "i4"), ("weight", "f8"), ("delay", "f8"), ("toll", "f8")])
"""``toll`` is infinite while an arc is barred, and otherwise zero."""
NODE = np.dtype([("first", "i4"), ("end", "i4"), ("best", "i4"), ("last", "i4"), ("ahead", "f8")])
"""A node's range of arcs, its first and last settled label, and a bound on the weight to go."""
LABEL = np.dtype(
    [(name, "i4") for name in ("node", "parent", "arc", "rival")]
    + [(name, "f8") for name in ("hops", "delay", "weight")]
)
"""``rival`` is the label that was settled at the same node before this one."""
ENTRY = np.dtype([("key", "f8"), ("tie", "i4"), ("label", "i4")])
RANK = np.dtype([(name, "i4") for name in ("row", "hops", "fork", "shared")] + [("weight", "f8")])
"""A path: where it left its parent, and how many first hops it shares with the one in hand."""

FULL = -1
"""What a kernel returns when it needs more labels than it was given."""


class Space(NamedTuple):
    """A graph, and the room to search it in."""

    nodes: Records
    arcs: Records
    labels: Records
    queue: Records


class Ranking(NamedTuple):
    """The paths found for one pair, then the best candidates, then a spare; their arcs by row."""

    ranks: Records
    paths: Ints
    hidden: Floats


@kernel(nogil=True)
def trace_lightest(
    space: Space, hops: float, delay: float, sources: Ints, targets: Ints, below: Floats
) -> tuple[int, Ints, Links, Floats]:
    """Each pair's least weight, and its path if that is under ``below``.

    Neighbours in the list share a search if they have the same source.
    """
    nodes, arcs, labels, _ = space
    offsets, weights = np.zeros(len(sources) + 1, np.int64), np.empty(len(sources))
    links, used = np.empty(len(sources) + len(nodes), np.int32), 0
    for pair in range(len(sources)):
        if pair == 0 or sources[pair] != sources[pair - 1]:
            _forget(nodes, labels, used)
            used = _search(space, sources[pair], len(nodes), hops, delay, np.inf)
            if used == FULL:
                return FULL, offsets, links, weights
        label, end = nodes[targets[pair]].best, offsets[pair]
        weights[pair] = labels[label].weight if label >= 0 else np.inf
        if weights[pair] < below[pair]:
            end += int(labels[label].hops)
            if end > len(links):
                links = _doubled(links)
            for position in range(end - 1, offsets[pair] - 1, -1):
                links[position] = arcs[labels[label].arc].link
                label = labels[label].parent
        offsets[pair + 1] = end
    _forget(nodes, labels, used)
    return offsets[len(sources)], offsets, links, weights


@kernel(nogil=True)
def trace_ranked(
    space: Space, ranking: Ranking, hops: float, delay: float, starts: Ints, goal: int
) -> tuple[int, Ints, Links]:
    """The best few paths from each start to one goal: their hops, and their links in reverse.

    Each node's ``ahead`` must be its distance to the goal. This is Yen's algorithm with Lawler's
    partition, and A* for the searches. A path that does not exist has no hops.
    """
    ranks, paths, _ = ranking
    count, end = len(ranks) - 1, 0
    sizes = np.zeros(len(starts) * count, np.int64)
    links = np.empty(len(starts) + len(space.nodes), np.int32)
    for pair in range(len(starts)):
        for rank in range(count + 1):
            ranks[rank].row, ranks[rank].weight = rank, np.inf
        for found in range(count):
            if _branch(space, ranking, found, starts[pair], goal, hops, delay) == FULL:
                return FULL, sizes, links
            best = ranks[found]
            if best.weight == np.inf:
                break
            sizes[pair * count + found] = best.hops
            if end + best.hops > len(links):
                links = _doubled(links)
            for hop in range(best.hops - 1, -1, -1):
                links[end] = space.arcs[paths[best.row, hop]].link
                end += 1
    return end, sizes, links


@kernel(allocates=False)
def _branch(
    space: Space, ranking: Ranking, found: int, start: int, goal: int, hops: float, delay: float
) -> int:
    """Rank the best way to leave the last path found, at each of its nodes from its fork on."""
    (nodes, arcs, labels, _), (ranks, paths, hidden) = space, ranking
    last, node, weight = ranks[max(found - 1, 0)], start, 0.0
    for rank in range(found):
        ranks[rank].shared = 0
    for hop in range(last.hops if found else 1):
        if not found or hop >= last.fork:
            cutoff = ranks[len(ranks) - 2].weight - weight
            _bar_taken_arcs(arcs, ranking, found, hop, np.inf)
            used = _search(space, node, goal, hops - hop, delay, cutoff)
            _bar_taken_arcs(arcs, ranking, found, hop, 0.0)
            if used == FULL:
                return FULL
            if nodes[goal].best >= 0:
                _rank(ranking, found, hop, weight, labels, nodes[goal].best)
            _forget(nodes, labels, used)
        if not found:
            return 0
        arc = paths[last.row, hop]
        for rank in range(found):
            ranks[rank].shared += ranks[rank].shared == hop and paths[ranks[rank].row, hop] == arc
        hidden[hop], nodes[node].ahead = nodes[node].ahead, np.inf
        node, weight, delay = arcs[arc].head, weight + arcs[arc].weight, delay - arcs[arc].delay
    node = start
    for hop in range(last.hops):
        nodes[node].ahead, node = hidden[hop], arcs[paths[last.row, hop]].head
    return 0


@kernel(allocates=False)
def _bar_taken_arcs(arcs: Records, ranking: Ranking, found: int, hop: int, toll: float) -> None:
    """Bar the arcs by which found paths go on from the same first hops, or lift the bar."""
    for rank in range(found):
        if ranking.ranks[rank].shared == hop:
            arcs[ranking.paths[ranking.ranks[rank].row, hop]].toll = toll


@kernel(allocates=False)
def _rank(
    ranking: Ranking, found: int, fork: int, weight: float, labels: Records, label: int
) -> None:
    """Insert the last path found as far as ``fork``, and then a label's, among the candidates."""
    ranks, paths, _ = ranking
    place = len(ranks) - 1
    row, hops = ranks[place].row, fork + int(labels[label].hops)
    weight += labels[label].weight
    for hop in range(fork):
        paths[row, hop] = paths[ranks[found - 1].row, hop]
    for hop in range(hops - 1, fork - 1, -1):
        paths[row, hop], label = labels[label].arc, labels[label].parent
    while place > found and ranks[place - 1].weight > weight:
        ranks[place] = ranks[place - 1]
        place -= 1
    new = ranks[place]
    new.row, new.hops, new.fork, new.weight = row, hops, fork, weight


@kernel(allocates=False)
def _search(space: Space, start: int, goal: int, hops: float, delay: float, cutoff: float) -> int:
    """Settle labels until ``goal`` has one, or all weigh ``cutoff``. Returns how many it made."""
    nodes, arcs, labels, queue = space
    # Among equals, a tree takes the fewest hops; a search for one goal presses on towards it.
    sign, counted = (1 if goal == len(nodes) else -1), hops < len(nodes)
    root = labels[0]
    root.node, root.hops, root.delay, root.weight = start, 0.0, 0.0, 0.0
    queue[0].label, used, waiting = 0, 1, 1
    while waiting:
        number = queue[0].label
        waiting -= 1
        _sink(queue, waiting)
        label = labels[number]
        node = nodes[label.node]
        if _beaten(labels, node.last, label.hops if counted else np.inf, label.delay):
            continue
        label.rival, node.last = node.last, number
        if node.best < 0:
            node.best = number
        if label.node == goal:
            break
        for position in range(node.first, node.end if label.hops < hops else 0):
            arc = arcs[position]
            head = nodes[arc.head]
            weight, spent = label.weight + arc.weight, label.delay + arc.delay
            if not (weight + arc.toll + head.ahead < cutoff and spent <= delay):
                continue
            if _beaten(labels, head.last, label.hops + 1 if counted else np.inf, spent):
                continue
            if used == len(labels):
                return FULL
            new = labels[used]
            new.node, new.parent, new.arc = arc.head, number, position
            new.hops, new.delay, new.weight = label.hops + 1, spent, weight
            _rise(queue, waiting, weight + head.ahead, sign * int(new.hops), used)
            used, waiting = used + 1, waiting + 1
    return used


@kernel(allocates=False)
def _beaten(labels: Records, rival: int, hops: float, delay: float) -> bool:
    while rival >= 0 and (labels[rival].hops > hops or labels[rival].delay > delay):
        rival = labels[rival].rival
    return rival >= 0


@kernel(allocates=False)
def _forget(nodes: Records, labels: Records, used: int) -> None:
    for number in range(used):
        node = nodes[labels[number].node]
        node.best = node.last = -1


@kernel(allocates=False)
def _rise(queue: Records, place: int, key: float, tie: int, label: int) -> None:
    """Put an entry in a binary heap, at ``place`` or above."""
    while place:
        above = queue[(place - 1) >> 1]
        if above.key < key or (above.key == key and above.tie <= tie):
            break
        queue[place] = above
        place = (place - 1) >> 1
    queue[place].key, queue[place].tie, queue[place].label = key, tie, label


@kernel(allocates=False)
def _sink(queue: Records, size: int) -> None:
    """Fill the top of a heap that has just shrunk to ``size``."""
    place = 0
    while 2 * place + 1 < size:
        left, right = queue[2 * place + 1], queue[2 * place + 2]
        ahead = (right.key < left.key) | ((right.key == left.key) & (right.tie < left.tie))
        child = 2 * place + 1 + ahead
        if child == size:
            break
        queue[place] = queue[child]
        place = child
    _rise(queue, place, queue[size].key, queue[size].tie, queue[size].label)


@kernel(nogil=True)
def _doubled(links: Links) -> Links:
    longer = np.empty(2 * len(links), np.int32)
    for position in range(len(links)):
        longer[position] = links[position]
    return longer
