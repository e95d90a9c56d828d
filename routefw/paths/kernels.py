"""Compiled searches behind ``DisjointPairs``. An infinite weight excludes an arc."""

from heapq import heappop, heappush
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import announce_compilation, kernel

announce_compilation(__name__, "the search for disjoint paths")

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


class Graph(NamedTuple):
    """Each arc's ends, and for each node the arcs that leave it and that enter it."""

    sources: Ints
    targets: Ints
    leaving: Ints
    first_leaving: Ints
    entering: Ints
    first_entering: Ints

    @classmethod
    def of(cls, nodes: int, sources: Ints, targets: Ints) -> Self:
        def by_node(ends: Ints) -> tuple[Ints, Ints]:
            arcs = np.argsort(ends, kind="stable")
            return arcs, np.searchsorted(ends[arcs], np.arange(nodes + 1))

        return cls(sources.copy(), targets.copy(), *by_node(sources), *by_node(targets))


@kernel
def tree_towards(graph: Graph, weights: Floats, target: int) -> tuple[Floats, Ints]:
    """Dijkstra's algorithm: each node's distance to ``target``, and its next arc or -1."""
    nodes = len(graph.first_entering) - 1
    distance, next_arc = np.empty(nodes, np.float64), np.empty(nodes, np.int64)
    for node in range(nodes):
        distance[node], next_arc[node] = np.inf, -1
    distance[target] = 0.0
    queue = [(0.0, target)]
    while queue:
        reached, node = heappop(queue)
        if reached > distance[node]:
            continue
        for position in range(graph.first_entering[node], graph.first_entering[node + 1]):
            arc = graph.entering[position]
            before, further = graph.sources[arc], reached + weights[arc]
            if further < distance[before]:
                distance[before], next_arc[before] = further, arc
                heappush(queue, (further, before))
    return distance, next_arc


@kernel
def follow(graph: Graph, next_arc: Ints, node: int) -> list[int]:
    """The arcs from ``node`` to the root of a tree."""
    arcs = []
    while next_arc[node] >= 0:
        arcs.append(next_arc[node])
        node = graph.targets[next_arc[node]]
    return arcs


@kernel
def rank_paths(
    graph: Graph, weights: Floats, source: int, target: int, count: int, hop_limit: int
) -> list[int]:
    """The first ``count`` loop-free paths, each closed by -1. Weights must rank by hops first.

    A queue entry stands for every path with a given root. Its key is at first only a lower bound
    from the shortest-path tree, so that most entries never cost a search.
    """
    distance, next_arc = tree_towards(graph, weights, target)
    found = [source][:0]
    roots, queue = [found.copy()], [(distance[source], 0)]
    while queue and count:
        key, entry = heappop(queue)
        path = _best_completion(graph, weights, next_arc, roots[entry], source, target)
        if not 0 < len(path) <= hop_limit:
            continue
        if _weight(weights, path) > key + 1e-12 * key:
            heappush(queue, (_weight(weights, path), entry))
            continue
        found.extend(path)
        found.append(-1)
        count -= 1
        for hop in range(len(roots[entry]), len(path)):
            node = graph.sources[path[hop]]
            for position in range(graph.first_leaving[node], graph.first_leaving[node + 1]):
                arc, root = graph.leaving[position], path[:hop]
                rest = weights[arc] + distance[graph.targets[arc]]
                if arc != path[hop] and rest < np.inf and not _passes(graph, root, arc):
                    heappush(queue, (_weight(weights, root) + rest, len(roots)))
                    root.append(arc)
                    roots.append(root)
    return found


@kernel
def _best_completion(
    graph: Graph, weights: Floats, next_arc: Ints, root: list[int], source: int, target: int
) -> list[int]:
    """The best loop-free path that starts with ``root``; empty if there is none."""
    end = graph.targets[root[-1]] if root else source
    rest = follow(graph, next_arc, end)
    for arc in rest:
        if _passes(graph, root, arc):
            open_weights = weights.copy()
            for taken in root:
                node = graph.sources[taken]
                for position in range(graph.first_leaving[node], graph.first_leaving[node + 1]):
                    open_weights[graph.leaving[position]] = np.inf
            detour = follow(graph, tree_towards(graph, open_weights, target)[1], end)
            return root + detour if detour else detour
    return root + rest


@kernel
def _passes(graph: Graph, root: list[int], arc: int) -> bool:
    """Whether ``arc`` leads back to a node that ``root`` has left."""
    for taken in root:  # noqa: SIM110  (numba does not compile generator expressions)
        if graph.sources[taken] == graph.targets[arc]:
            return True
    return False


@kernel
def _weight(weights: Floats, path: list[int]) -> float:
    total = 0.0
    for arc in path:
        total += weights[arc]
    return total
