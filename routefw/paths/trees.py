"""The shortest paths of many pairs at once, in numpy alone, so that ``plan`` starts quickly."""

import numpy as np

from routefw.model import Network, RouteArrays
from routefw.model.arrays import Floats, Ints, grouped, offsets_of, sealed, spans
from routefw.model.igp import distances_from, further

_PATHS_AT_ONCE = 2**14


def tree_paths(network: Network, weights: Floats, sources: Ints, targets: Ints) -> RouteArrays:
    """A route for each pair that has one; ``demands`` numbers the pairs.

    Among least-weight paths it has the fewest hops, and then the lowest link ids.
    """
    size = len(network.nodes)
    roots = np.flatnonzero(np.bincount(sources, minlength=size))
    parents, last_links, depths = _trees(network, weights, roots)
    leaves = np.searchsorted(roots, sources) * size + targets
    found = np.flatnonzero(depths[leaves] > 0)
    leaves = leaves[found]
    offsets = offsets_of(depths[leaves])
    links = np.empty(offsets[-1], np.int32)
    for first in range(0, len(found), _PATHS_AT_ONCE):
        # Deepest first, so that the paths still being written are always the leading ones.
        block = first + np.argsort(-depths[leaves[first : first + _PATHS_AT_ONCE]])
        states, places = leaves[block], offsets[block + 1]
        for left in np.cumsum(np.bincount(depths[states])[:0:-1])[::-1].tolist():
            states, places = states[:left], places[:left] - 1
            links[places], states = last_links[states], parents[states]
    return RouteArrays(found, offsets, sealed(links))


def _trees(network: Network, weights: Floats, roots: Ints) -> tuple[Ints, Ints, Ints]:
    """By root and node, flattened: the entry before it, the link from there, and its hops or -1.

    A breadth-first search over the links of shortest paths. Its queue stays in the order of the
    paths' link ids, so the first to reach a node is the one wanted.
    """
    size = len(network.nodes)
    distances = distances_from(roots, network.sources, network.targets, weights, size).ravel()
    leaving, first = grouped(network.sources, size)
    degrees = np.diff(first)
    parents, last_links, depths = np.full((3, len(distances)), -1)
    winners = np.full(len(distances), np.iinfo(np.int64).max)
    queue, depth = np.arange(len(roots)) * size + roots, 0
    while len(queue):
        depths[queue], depth, nodes = depth, depth + 1, queue % size
        links = leaving[spans(first[nodes], degrees[nodes])]
        before = np.repeat(queue, degrees[nodes])
        after = np.repeat(queue - nodes, degrees[nodes]) + network.targets[links]
        offers = further(distances[before], weights[links])
        good = np.flatnonzero(
            (offers == distances[after]) & (offers < np.inf) & (depths[after] < 0)
        )
        np.minimum.at(winners, after[good], good)
        good = good[winners[after[good]] == good]
        queue = after[good]
        parents[queue], last_links[queue] = before[good], links[good]
    return parents, last_links, depths
