"""Compiled hop-limited shortest paths for many pairs at once: the pricing step."""

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import announce_compilation, kernel

announce_compilation("routefw.optimize", "the optimiser's searches")

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Graph = tuple[Indices, Indices, Indices]
"""Where each node's links start in the next array; link ids by source; each link's target."""
Labels = tuple[Indices, Indices, Indices, Floats]
"""For each label, a path from the source: its parent label, last link, hops and length."""


@kernel(nogil=True)
def trace_paths(
    graph: Graph,
    weights: Floats,
    sources: Indices,
    targets: Indices,
    hop_limits: Indices,
    duplex: Indices,
) -> tuple[Indices, NDArray[np.int32], Floats]:
    """Each pair's shortest path, as offsets into one array of link ids, and its length.

    ``weights`` has a row for one-way pairs and a row for duplex ones. A pair without a path gets
    an empty one of infinite length. Neighbours in the list share a search when they can.
    """
    pairs, nodes = len(sources), len(graph[0]) - 1
    room = nodes * nodes + 1
    parents, last_links = np.empty(room, np.int64), np.empty(room, np.int64)
    hops, distances = np.empty(room, np.int64), np.empty(room)
    offsets, lengths = np.zeros(pairs + 1, np.int64), np.full(pairs, np.inf)
    links, best = np.empty(4 * pairs + nodes, np.int32), np.empty(nodes, np.int64)
    searched = (-1, -1, -1)
    for pair in range(pairs):
        root = (sources[pair], hop_limits[pair], duplex[pair])
        if root != searched:
            labels = parents, last_links, hops, distances
            _bellman_ford(graph, weights[duplex[pair]], root[0], root[1], labels, best)
            searched = root
        label, start = best[targets[pair]], offsets[pair]
        offsets[pair + 1] = end = start + (hops[label] if label >= 0 else 0)
        if label >= 0:
            lengths[pair] = distances[label]
        if end > len(links):
            links = np.concatenate((links, links))
        for position in range(end - 1, start - 1, -1):
            links[position] = last_links[label]
            label = parents[label]
    return offsets, links[: offsets[pairs]], lengths


@kernel(nogil=True)
def _bellman_ford(
    graph: Graph, weights: Floats, source: int, hop_limit: int, labels: Labels, best: Indices
) -> None:
    """Fill in each node's ``best`` label, one hop at a time; -1 if it is out of reach.

    A longer path replaces a shorter one only if it is strictly lighter. So paths have no loops,
    and the fewest hops among equals, even when most weights are zero.
    """
    starts, out_links, heads = graph
    parents, last_links, hops, distances = labels
    best[:] = -1
    best[source], hops[0], distances[0] = 0, 0, 0.0
    count, label = 1, 0
    while label < count and hops[label] < hop_limit:
        node = heads[last_links[label]] if label else source
        for position in range(starts[node], starts[node + 1]):
            link = out_links[position]
            head, distance = heads[link], distances[label] + weights[link]
            known = best[head]
            if distance < (distances[known] if known >= 0 else np.inf):
                if known < 0 or hops[known] <= hops[label]:
                    best[head] = known = count
                    count += 1
                parents[known], last_links[known] = label, link
                hops[known], distances[known] = hops[label] + 1, distance
        label += 1
