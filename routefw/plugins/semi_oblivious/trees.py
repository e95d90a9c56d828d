"""Räcke's oblivious routing: a weighted set of trees, each of which spares what the others load.

Räcke, "Optimal hierarchical decompositions for congestion minimization in networks" (2008), with
the random trees of Fakcharoenphol, Rao and Talwar (2003).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from routefw import Network
from routefw.plugins.semi_oblivious.walks import Floats, Forest, heaviest_paths

_GROWTH = 0.5
"""The link that a tree loads most grows longer by the factor exp(_GROWTH) for the next."""


class Tree(NamedTuple):
    """Each node's centre at each level from the top; the link from each node toward each other."""

    centres: NDArray[np.int32]
    toward: NDArray[np.int32]
    weight: float


def racke_trees(
    network: Network, allowed: NDArray[np.bool_], rng: np.random.Generator
) -> Iterator[Tree]:
    """Trees over the allowed links, for as long as they are asked for.

    A tree is judged by the worst traffic that fits the network: each link's capacity, sent between
    that link's ends. Its weight is the part of that traffic which it could carry.
    """
    capacities_mbps, links = network.capacities_mbps, np.flatnonzero(allowed)
    usage = np.zeros(len(capacities_mbps))
    while True:
        lengths = np.exp(np.maximum(_GROWTH * (usage - usage.max()), -20)) / capacities_mbps
        distances, toward = _shortest_paths(network, links, lengths)
        tree = Tree(_centres(distances + distances.T, rng), toward, 1.0)
        routes = heaviest_paths(
            forest([tree]), network, links, network.sources[links], network.targets[links], 1
        )
        loads = routes.link_totals(capacities_mbps[routes.demands], len(usage)) / capacities_mbps
        weight = 1 / (float(loads.max()) or 1.0)
        usage += weight * loads
        yield tree._replace(weight=weight)


def forest(trees: list[Tree]) -> Forest:
    """Trees as one set of arrays. A shallow one repeats its last level, the nodes themselves."""
    depth = max(tree.centres.shape[1] for tree in trees)
    centres = [np.pad(t.centres, ((0, 0), (0, depth - t.centres.shape[1])), "edge") for t in trees]
    weights = np.array([tree.weight for tree in trees])
    return Forest(np.stack(centres), np.stack([tree.toward for tree in trees]), weights)


def _shortest_paths(
    network: Network, links: NDArray[np.int64], lengths: Floats
) -> tuple[Floats, NDArray[np.int32]]:
    """Distances and first links, by target and then source."""
    nodes, links = len(network.nodes), links[np.argsort(lengths[links], kind="stable")]
    # Of parallel links only the shortest counts; a sparse matrix would add them up.
    pairs = network.sources[links] * nodes + network.targets[links]
    links = links[np.unique(pairs, return_index=True)[1]]
    # scipy 1.14 searches only graphs with 32-bit indices.
    sources, targets = (end[links].astype(np.int32) for end in (network.sources, network.targets))
    backward = sparse.csr_array((lengths[links], (targets, sources)), (nodes, nodes))
    distances, next_nodes = dijkstra(backward, return_predecessors=True)
    between = np.zeros((nodes, nodes), np.int32)
    between[sources, targets] = links
    return distances, between[np.arange(nodes), np.maximum(next_nodes, 0)]


def _centres(round_trips: Floats, rng: np.random.Generator) -> NDArray[np.int32]:
    """At each level a node joins the first, in a random order, within a radius that halves.

    At the top, nodes that can reach each other share a centre. At the bottom each is its own.
    """
    order, scale = rng.permutation(len(round_trips)), 2 ** rng.random()
    apart = round_trips[(round_trips > 0) & (round_trips < math.inf)]
    levels = []
    if len(apart):
        radius, least, ordered = scale * apart.max(), apart.min(), round_trips[:, order]
        while radius >= least:
            levels.append(order[(ordered <= radius).argmax(axis=1)])
            radius /= 2
    return np.column_stack([*levels, np.arange(len(order))]).astype(np.int32)
