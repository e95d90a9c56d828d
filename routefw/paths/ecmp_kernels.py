"""Compiled ECMP, one target at a time: the twin of ``model/igp.py``."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from routefw._compiling import kernel
from routefw.model.arrays import Floats, Ints
from routefw.model.igp import EQUAL, FURTHER
from routefw.paths.kernels import Graph


class Trees(NamedTuple):
    """A row for each target: every node's distance, the nodes nearest first, each link's load."""

    distances: Floats
    orders: Ints
    loads: Floats


@kernel(nogil=True)
def touched_targets(
    graph: Graph, trees: Trees, links: Ints, old_weights: Floats, new_weights: Floats
) -> Ints:
    """The targets for which one of some links is, or becomes, part of a shortest path."""
    touched, count = np.empty(len(trees.distances), np.int64), 0
    for target in range(len(touched)):
        distances = trees.distances[target]
        for link in links:
            weight = min(old_weights[link], new_weights[link])
            offer = _further(distances[graph.targets[link]], weight)
            if offer < np.inf and offer <= distances[graph.sources[link]] * EQUAL:
                touched[count] = target
                count += 1
                break
    return touched[:count]


@kernel(nogil=True)
def converge(
    graph: Graph, weights: Floats, sent: Floats, trees: Trees, targets: Ints, changed: Ints
) -> None:
    """Bring some targets' rows up to date. ``sent`` is by [target, source]."""
    settled, passing = np.empty(sent.shape[1], np.int64), np.empty(sent.shape[1])
    for target in targets:
        distances, order, loads = trees.distances[target], trees.orders[target], trees.loads[target]
        _repair(graph, weights, distances, order, changed, settled)
        for node in range(len(passing)):
            passing[node] = sent[target, node]
        for link in range(len(loads)):
            loads[link] = 0.0
        _spread(graph, weights, distances, order, passing, loads)


@kernel(nogil=True)
def carry(
    graph: Graph, weights: Floats, trees: Trees, sources: Ints, targets: Ints, mbps: Floats
) -> Floats:
    """The link loads of further traffic, which is listed in order of target."""
    loads, passing = np.zeros(len(weights)), np.zeros(len(trees.distances))
    for at in range(len(targets)):
        target = targets[at]
        passing[sources[at]] += mbps[at]
        if at + 1 == len(targets) or targets[at + 1] != target:
            _spread(graph, weights, trees.distances[target], trees.orders[target], passing, loads)
    return loads


@kernel(nogil=True)
def unit_loads(graph: Graph, weights: Floats, trees: Trees, source: int) -> Floats:
    """[target, link]: the loads of 1 Mbit/s from one source."""
    loads, passing = np.zeros(trees.loads.shape), np.zeros(len(trees.distances))
    for target in range(len(passing)):
        passing[source] = 1.0
        _spread(
            graph, weights, trees.distances[target], trees.orders[target], passing, loads[target]
        )
    return loads


@kernel(allocates=False)
def _further(distance: float, weight: float) -> float:
    return max(distance + weight, distance * FURTHER)


@kernel(allocates=False)
def _best_offer(graph: Graph, weights: Floats, distances: Floats, node: int) -> float:
    best = np.inf
    for position in range(graph.first_leaving[node], graph.first_leaving[node + 1]):
        link = graph.leaving[position]
        best = min(best, _further(distances[graph.targets[link]], weights[link]))
    return best


@kernel(nogil=True)
def _repair(
    graph: Graph, weights: Floats, distances: Floats, order: Ints, changed: Ints, settled: Ints
) -> None:
    """Dijkstra's algorithm, from only the nodes whose distance the changed links affect."""
    stale = np.zeros(len(order), np.bool_)
    for node in order[1:]:
        if _best_offer(graph, weights, distances, node) > distances[node]:
            distances[node], stale[node] = np.inf, True
    for link in changed:
        stale[graph.sources[link]] = graph.sources[link] != order[0]
    queue = [(0.0, order[0])]
    queue.pop()  # Now numba knows its type.
    for node in range(len(order)):
        offer = _best_offer(graph, weights, distances, node) if stale[node] else np.inf
        if offer < distances[node]:
            distances[node] = offer
            heappush(queue, (offer, node))
        stale[node] = False

    count = 0
    while queue:
        reached, node = heappop(queue)
        if reached > distances[node]:
            continue
        settled[count], stale[node] = node, True
        count += 1
        for position in range(graph.first_entering[node], graph.first_entering[node + 1]):
            link = graph.entering[position]
            before, offer = graph.sources[link], _further(reached, weights[link])
            if offer < distances[before]:
                distances[before] = offer
                heappush(queue, (offer, before))

    # The nodes that kept their distance are still in order, and so are the newly settled ones.
    kept, last = 0, len(order)
    for position in range(len(order)):
        node = order[position]
        if distances[node] == np.inf:
            last -= 1
            settled[last] = node
        elif not stale[node]:
            order[kept] = node
            kept += 1
    for position in range(len(order) - 1, -1, -1):
        if position >= last:
            order[position] = settled[position]
        elif count and distances[settled[count - 1]] >= distances[order[kept - 1]]:
            count -= 1
            order[position] = settled[count]
        else:
            kept -= 1
            order[position] = order[kept]


@kernel(allocates=False)
def _spread(
    graph: Graph, weights: Floats, distances: Floats, order: Ints, passing: Floats, loads: Floats
) -> None:
    """Add to ``loads`` what each node sends on, furthest first. Leaves ``passing`` empty."""
    for place in range(len(order) - 1, -1, -1):
        node = order[place]
        mbps, passing[node] = passing[node], 0.0
        if mbps == 0 or place == 0 or distances[node] == np.inf:
            continue
        first, end, ways = graph.first_leaving[node], graph.first_leaving[node + 1], 0
        for position in range(first, end):
            ways += _is_next_hop(graph, weights, distances, node, graph.leaving[position])
        for position in range(first, end):
            link = graph.leaving[position]
            if _is_next_hop(graph, weights, distances, node, link):
                loads[link] += mbps / ways
                passing[graph.targets[link]] += mbps / ways


@kernel(allocates=False)
def _is_next_hop(graph: Graph, weights: Floats, distances: Floats, node: int, link: int) -> bool:
    here, there = distances[node], distances[graph.targets[link]]
    return bool(there < here and _further(there, weights[link]) <= here * EQUAL)
