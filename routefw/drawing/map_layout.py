"""Where the map puts nodes and links: in pixels, spread over the whole panel."""

import math

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from routefw.model import Network
from routefw.model.arrays import Floats, Ints

_NAME_SHAPE = np.array([1.35, 1.0])
"""A node needs more room across than up, for its name."""
_ROUNDS = 120
_CLEARANCE = 14.0
_MOST_CLEARED = 100_000
"""Nodes times cables."""


def panel_size(network: Network) -> Floats:
    return np.array([880.0, np.interp(len(network.nodes), (12, 50, 150), (460, 640, 940))])


def node_positions(network: Network) -> Floats:
    """Nodes keep their bearings to each other, but crowded parts grow and empty ones shrink."""
    graph, size = nx.empty_graph(len(network.nodes)), panel_size(network)
    graph.add_edges_from(zip(network.sources.tolist(), network.targets.tolist(), strict=True))
    if len(graph) < 2:
        return np.tile(size / 2, (len(graph), 1))
    known = {n: np.array(node.position) for n, node in enumerate(network.nodes) if node.position}
    if 2 * len({tuple(position) for position in known.values()}) <= len(graph):
        positions, evenness = _by_distances(graph), 0.3
    else:
        positions, evenness = _among_neighbours(graph, known), 0.65
    anchors = np.column_stack([_evened(axis, evenness) for axis in positions.T]) * size
    return _spread(anchors, np.array(graph.edges, np.int64).reshape(-1, 2), size).round(1)


def _by_distances(graph: "nx.Graph[int]") -> Floats:
    """A layout from the links alone, with its longest extent across the page."""
    connected = len(graph) <= 300 and nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if connected else nx.spring_layout(graph, seed=0)
    positions = np.array([layout[n] for n in graph], float)
    positions -= positions.mean(axis=0)
    turned: Floats = positions @ np.linalg.eigh(positions.T @ positions)[1][:, ::-1]
    # What is left of a straight line's width is noise, and must not be stretched.
    turned *= np.ptp(turned, axis=0) > 0.02 * np.ptp(turned)
    return turned


def _among_neighbours(graph: "nx.Graph[int]", known: dict[int, Floats]) -> Floats:
    """The nodes' own positions, with the missing ones placed among their neighbours."""
    given = np.array(list(known.values()), float)
    positions = np.array([known.get(n, given.mean(axis=0)) for n in graph], float)
    nudge = 0.03 * np.ptp(given, axis=0).max()
    for _ in range(20):
        for n in sorted(graph.nodes - known):
            # The golden angle spreads the leaves of one node round it.
            aside = nudge * np.array([math.cos(2.4 * n), math.sin(2.4 * n)])
            positions[n] = positions[[*graph[n]] or [*known]].mean(axis=0) + aside
    return positions


def _evened(values: Floats, evenness: float) -> Floats:
    """From 0 to 1, and part of the way to equal steps."""
    distinct, ranks = np.unique(values, return_inverse=True)
    if len(distinct) == 1:
        return np.full(len(values), 0.5)
    scaled = (values - distinct[0]) / (distinct[-1] - distinct[0])
    evened: Floats = (1 - evenness) * scaled + evenness * ranks / (len(distinct) - 1)
    return evened


def _spread(anchors: Floats, cables: Ints, size: Floats) -> Floats:
    """Push nodes away from each other, and off the links of others."""
    room = min(0.62 * math.sqrt(size.prod() / len(anchors)), 80.0)
    turns = 2.4 * np.arange(len(anchors))
    positions: Floats = anchors + 0.1 * np.column_stack([np.cos(turns), np.sin(turns)])
    for done in range(_ROUNDS):
        shaped, moves = positions / _NAME_SHAPE, np.zeros_like(positions)
        one, other = KDTree(shaped).query_pairs(room, output_type="ndarray").T
        apart = shaped[one] - shaped[other]
        lengths = np.maximum(np.hypot(*apart.T), 1e-6)[:, None]
        np.add.at(moves, one, 0.3 * apart * (room / lengths - 1))
        np.add.at(moves, other, -0.3 * apart * (room / lengths - 1))
        if done > _ROUNDS / 2 and 0 < len(anchors) * len(cables) <= _MOST_CLEARED:
            moves += _off_links(positions, cables)
        pull = 0.04 * (1 - done / _ROUNDS) * (anchors - positions)
        positions = np.clip(positions + np.clip(moves, -room / 4, room / 4) + pull, 0, size)
    return positions


def _off_links(positions: Floats, cables: Ints) -> Floats:
    starts, along = positions[cables[:, 0]], positions[cables[:, 1]] - positions[cables[:, 0]]
    lengths = np.maximum(np.hypot(*along.T), 1e-6)
    along, offsets = along / lengths[:, None], positions[:, None] - starts
    across = along[:, ::-1] * (-1, 1)
    ahead, aside = (np.einsum("nck,ck->nc", offsets, axis) for axis in (along, across))
    near = (ahead > 1) & (ahead < lengths - 1) & (np.abs(aside) < _CLEARANCE)
    moves: Floats = 0.4 * (near * (np.copysign(_CLEARANCE, aside) - aside)) @ across
    return moves


def link_middles(network: Network, nodes: Floats) -> Floats:
    """The middle of each link, pushed sideways where cables run in parallel."""
    parallel: dict[frozenset[str], list[tuple[int, ...]]] = {}
    for cable in network.cables.values():
        link = network.links[cable[0]]
        parallel.setdefault(frozenset((link.source, link.target)), []).append(cable)
    starts, ends = nodes[network.sources], nodes[network.targets]
    middles: Floats = (starts + ends) / 2
    for cables in parallel.values():
        dx, dy = ends[cables[0][0]] - starts[cables[0][0]]
        gap = min(16, 80 / len(cables)) / (math.hypot(dx, dy) or 1)
        for place, cable in enumerate(cables):
            middles[list(cable)] += (place - (len(cables) - 1) / 2) * gap * np.array([-dy, dx])
    return middles.round(1)
