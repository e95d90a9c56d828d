"""The paths that trees give: up from the source through its centres, and down to the target."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw import Network, RouteArrays, kernel
from routefw.paths import Limits

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Links = NDArray[np.int32]


class Forest(NamedTuple):
    """The fields of several trees, stacked."""

    centres: Links
    toward: Links
    weights: Floats


def heaviest_paths(
    forest: Forest,
    network: Network,
    demands: Indices,
    sources: Indices,
    targets: Indices,
    count: int,
    limits: Limits | None = None,
) -> RouteArrays:
    """For each demand, up to ``count`` paths within the limits, by the weight of their trees."""
    heads, trees, nodes = network.targets.copy(), len(forest.weights), len(network.nodes)
    _, hop_limit, delays_s, max_delay_s = limits or (None, math.inf, network.delays_s, math.inf)
    lengths, count = np.zeros((len(demands), min(count, trees)), np.int64), min(count, trees)
    links = np.empty(lengths.size * int(min(hop_limit, nodes)), np.int32)
    room = np.empty((trees, nodes), np.int32), np.zeros(trees, np.int64), np.zeros(trees)
    bounds = float(hop_limit), delays_s.copy(), float(max_delay_s)
    end = _choose(forest, heads, sources, targets, bounds, room, np.full(nodes, -1), lengths, links)
    found = np.flatnonzero(lengths)
    offsets = np.append(0, np.cumsum(lengths.ravel()[found]))
    return RouteArrays(demands[found // count], offsets, links[:end])


@kernel(allocates=False)
def _choose(
    forest: Forest,
    heads: Indices,
    sources: Indices,
    targets: Indices,
    limits: tuple[float, Floats, float],
    room: tuple[Links, Indices, Floats],
    reached: Indices,
    lengths: Indices,
    links: Links,
) -> int:
    (hop_limit, delays_s, max_delay_s), (paths, hops, weights), end = limits, room, 0
    for pair in range(len(sources)):
        known = 0
        for tree in range(len(weights)):
            path = paths[known]
            centres, toward = forest.centres[tree], forest.toward[tree]
            size = _walk(centres, toward, heads, sources[pair], targets[pair], reached, path)
            delay_s = 0.0
            for hop in range(size if max_delay_s < np.inf else 0):
                delay_s += delays_s[path[hop]]
            if 0 < size <= hop_limit and delay_s <= max_delay_s:
                hops[known], weights[known], same = size, 0.0, 0
                while hops[same] != size or not _equal(paths[same], path, size):
                    same += 1
                weights[same] += forest.weights[tree]
                known += same == known
        for rank in range(min(known, lengths.shape[1])):
            best = 0
            for other in range(known):
                best = other if weights[other] > weights[best] else best
            lengths[pair, rank], weights[best] = hops[best], -1.0
            for hop in range(hops[best]):
                links[end + hop] = paths[best, hop]
            end += hops[best]
    return end


@kernel(allocates=False)
def _walk(
    centres: Links,
    toward: Links,
    heads: Indices,
    source: int,
    target: int,
    reached: Indices,
    path: Links,
) -> int:
    """Write a pair's path in one tree with its loops cut out, and return its hops; 0 if none.

    ``reached`` holds the hops after which the path is at each node, and -1 before and after.
    """
    depth, shared = centres.shape[1], 0
    while shared < depth and centres[source, shared] == centres[target, shared]:
        shared += 1
    if shared == 0:
        return 0
    node, size, reached[source] = source, 0, 0
    for stop in range(shared - depth, depth - shared + 1):
        centre = centres[source if stop < 0 else target, shared - 1 + abs(stop)]
        while node != centre:
            link = toward[centre, node]
            node = heads[link]
            if reached[node] < 0:
                path[size] = link
                size += 1
                reached[node] = size
            while size > reached[node]:
                size -= 1
                reached[heads[path[size]]] = -1
    reached[source] = -1
    for hop in range(size):
        reached[heads[path[hop]]] = -1
    return size


@kernel(allocates=False)
def _equal(one: Links, other: Links, size: int) -> bool:
    hop = 0
    while hop < size and one[hop] == other[hop]:
        hop += 1
    return hop == size
