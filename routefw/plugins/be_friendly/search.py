"""Both stages of the path choice in one shortest-path run, compiled.

The paper folds the two costs into one with a small weight (27). Here a path costs the pair
(base cost, harm to best effort), compared in that order: the same choice, with no weight to get
wrong. Base costs are whole numbers, so ties are exact. An infinite base cost bars a link.
"""

import numpy as np
from numpy.typing import NDArray

from routefw import Network, kernel

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def adjacency(network: Network) -> tuple[Ints, Ints]:
    """Rows of (link, source, target) in order of source, and the row where each node's begin."""
    order = np.argsort(network.sources, kind="stable")
    arcs = np.column_stack([order, network.sources[order], network.targets[order]])
    return arcs, np.searchsorted(arcs[:, 1], np.arange(len(network.nodes) + 1))


@kernel
def two_stage_path(
    arcs: Ints, starts: Ints, base: Floats, harm: Floats, source: int, target: int, hop_limit: int
) -> Ints:
    """The links of the least harmful path among those of least base cost; none if none exists."""
    path = _dijkstra(arcs, starts, base, harm, source, target)
    if len(path) > hop_limit:
        return _bellman_ford(arcs, len(starts) - 1, base, harm, source, target, hop_limit)
    return path


@kernel
def _dijkstra(
    arcs: Ints, starts: Ints, base: Floats, harm: Floats, source: int, target: int
) -> Ints:
    nodes = len(starts) - 1
    best, via = np.full((nodes, 2), np.inf), np.full(nodes, -1)
    best[source, 0] = best[source, 1] = 0.0
    frontier, size = np.full(nodes, source), 1
    while size:
        node, size = _take_nearest(frontier, size, best), size - 1
        if node == target:
            break
        for arc in range(starts[node], starts[node + 1]):
            link, head = arcs[arc, 0], arcs[arc, 2]
            cost = best[node, 0] + base[link], best[node, 1] + harm[link]
            if cost[0] < np.inf and cost < (best[head, 0], best[head, 1]):
                if via[head] < 0:
                    frontier[size], size = head, size + 1
                best[head, 0], best[head, 1], via[head] = cost[0], cost[1], arc
    path, first, node = frontier, nodes, target
    while via[node] >= 0:
        first -= 1
        path[first], node = arcs[via[node], 0], arcs[via[node], 1]
    return path[first:]


@kernel(inline="always")
def _take_nearest(frontier: Ints, size: int, best: Floats) -> int:
    """A backbone's frontier is so small that a scan finds this sooner than a heap."""
    place, least = 0, (np.inf, np.inf)
    for k in range(size):
        cost = best[frontier[k], 0], best[frontier[k], 1]
        if cost < least:
            place, least = k, cost
    node: int = frontier[place]
    frontier[place] = frontier[size - 1]
    return node


@kernel
def _bellman_ford(
    arcs: Ints, nodes: int, base: Floats, harm: Floats, source: int, target: int, hop_limit: int
) -> Ints:
    best, via = np.full((nodes, 2), np.inf), np.full((hop_limit, nodes), -1)
    best[source] = 0.0
    for hop in range(hop_limit):
        before = best.copy()
        for arc in range(len(arcs)):
            link, tail, head = arcs[arc]
            cost = before[tail, 0] + base[link], before[tail, 1] + harm[link]
            if cost[0] < np.inf and cost < (best[head, 0], best[head, 1]):
                best[head, 0], best[head, 1], via[hop, head] = cost[0], cost[1], arc
    path, first, node = np.empty(hop_limit, np.int64), hop_limit, target
    for hop in range(hop_limit - 1, -1, -1):
        arc = via[hop, node]
        if arc >= 0:
            first -= 1
            path[first], node = arcs[arc, 0], arcs[arc, 1]
    return path[first:]
