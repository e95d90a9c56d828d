"""An upper bound on the link loads of a routing with 1+1 protection.

Many searches advance together, a hop at a time, as operations on arrays. A compiled kernel would
be little faster, and reading a file would then wait for numba to load.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model import Network
from routefw.model.arrays import Floats, Ints, grouped, spans, sums

_STATES = 2**17
"""Pairs of a search and a node that are held at once."""


class _Lists(NamedTuple):
    """List ``i`` is ``members[offsets[i]:offsets[i + 1]]``."""

    offsets: Ints
    members: Ints

    def expand(self, lists: Ints) -> tuple[Ints, Ints]:
        """The size of each of some lists, and all their members in a row."""
        starts = self.offsets[lists]
        sizes = self.offsets[lists + 1] - starts
        return sizes, self.members[spans(starts, sizes)]


def _lists(owners: Ints, members: Ints, count: int) -> _Lists:
    order, offsets = grouped(owners, count)
    return _Lists(offsets, members[order])


def protected_loads(network: Network, sources: Ints, targets: Ints, mbps: Floats) -> Floats:
    """Mbit/s by link, for demands given by the positions of their ends.

    A shortest path and a detour round each of its links together survive any one cut, bridges
    apart, so they hold two disjoint paths (Menger). Each demand is charged once to all of those
    links.
    """
    size, loads = len(network.nodes), np.zeros(len(network.links))
    if not network.links:
        return loads
    detours = _with_detours(network)
    by_source = _lists(sources, np.arange(len(sources)), size)
    for roots in _batches(np.flatnonzero(np.diff(by_source.offsets)), size):
        counts, demands = by_source.expand(roots)
        states = np.repeat(np.arange(len(roots)) * size, counts) + targets[demands]
        traffic = sums(states, mbps[demands], len(roots) * size)
        loads += _charges(network, roots, traffic, detours)
    return loads


def _batches(searches: Ints, size: int) -> Iterator[Ints]:
    step = max(_STATES // size, 1)
    return (searches[start : start + step] for start in range(0, len(searches), step))


def _search(
    network: Network, roots: Ints, weights: Floats, barred: Ints | None = None
) -> tuple[Ints, list[Ints]]:
    """The last link to each state (search × nodes + node), or -1; and the states by their hops.

    Among equal paths, that of the fewest hops wins, and then that of the lowest link ids. With
    ``barred``, each search avoids its link, and looks only for the way to that link's far end.
    """
    size, count = len(network.nodes), len(network.links)
    out_links = _lists(network.sources, np.arange(count), size)
    distances = np.full(len(roots) * size, np.inf)
    last, hops, winner = np.full((3, len(distances)), -1)
    states, nodes = np.arange(len(roots)) * size + roots, roots
    distances[states], levels = 0, list[Ints]()
    while len(states):
        hops[states] = len(levels)
        levels.append(states)
        sizes, links = out_links.expand(nodes)
        bases, nodes = np.repeat(states - nodes, sizes), network.targets[links]
        further, states = np.repeat(distances[states], sizes) + weights[links], bases + nodes
        better = further < distances[states]
        if barred is not None:
            avoided = barred[bases // size]
            better &= (links != avoided) & (further < distances[bases + network.targets[avoided]])
        kept = np.flatnonzero(better)
        np.minimum.at(distances, states[kept], further[kept])
        kept = kept[further[kept] == distances[states[kept]]]
        winner[states[kept]] = len(states)
        np.minimum.at(winner, states[kept], kept)
        kept = kept[winner[states[kept]] == kept]
        states, nodes = states[kept], nodes[kept]
        last[states] = links[kept]
    return last, [level[hops[level] == depth] for depth, level in enumerate(levels)]


def _with_detours(network: Network) -> _Lists:
    """For each link: itself, and a way round it that prefers wide links, unless it is a bridge."""
    size, links = len(network.nodes), np.arange(len(network.links))
    weights = 1 / np.maximum(network.capacities_mbps, 1e-9)
    owners, members = [links], [links]
    for barred in _batches(links, size):
        last, _ = _search(network, network.sources[barred], weights, barred)
        searches, nodes = np.arange(len(barred)), network.targets[barred]
        while len(searches):
            hop = last[searches * size + nodes]
            searches, hop = searches[hop >= 0], hop[hop >= 0]
            owners.append(barred[searches])
            members.append(hop)
            nodes = network.sources[hop]
    return _lists(np.concatenate(owners), np.concatenate(members), len(links))


def _charges(network: Network, roots: Ints, traffic: Floats, detours: _Lists) -> Floats:
    """Down each tree, a link is charged for the traffic beyond the first hop that needs it."""
    last, levels = _search(network, roots, network.weights)
    parents = np.arange(len(last)) + (network.sources - network.targets)[last]
    for level in reversed(levels[1:]):
        np.add.at(traffic, parents[level], traffic[level])
    loads, rank = np.zeros(len(network.links)), np.zeros(len(last), np.int64)
    # A row of bits for each state of a level: the links that are charged on the way to it.
    width = len(loads) // 8 + 1
    charged: NDArray[np.uint8] = np.zeros((len(roots), width), np.uint8)
    rank[levels[0]] = np.arange(len(roots))
    for level in levels[1:]:
        level = level[traffic[level] > 0]
        charged = charged[rank[parents[level]]]
        rank[level] = np.arange(len(level))
        sizes, links = detours.expand(last[level])
        places = np.repeat(rank[level] * width, sizes) + (links >> 3)
        bits = np.uint8(1) << (links & 7).astype(np.uint8)
        new = np.flatnonzero(charged.ravel()[places] & bits == 0)
        # A bit that is new is not set, so adding it sets it.
        np.add.at(charged.ravel(), places[new], bits[new])
        loads += np.bincount(links[new], np.repeat(traffic[level], sizes)[new], len(loads))
    return loads
