"""Shortest, hop-limited, widest-shortest and k-shortest paths."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from heapq import heappop, heappush

import numpy as np
from numpy.typing import ArrayLike

from routefw.model import Demand, Network, Path, RouteArrays, Scenario
from routefw.paths.trees import tree_paths


def shortest_path(
    network: Network,
    source: str,
    target: str,
    weights: ArrayLike | None = None,
    *,
    hop_limit: int | None = None,
) -> Path | None:
    """The least-weight path, with the fewest hops among equals; ``None`` if there is none.

    ``weights`` defaults to the IGP weights. Dijkstra's algorithm, O(m log n); Bellman–Ford,
    O(m · hop_limit), when the limit binds.
    """
    per_link = _as_list(network, weights)
    path = _dijkstra(network, source, per_link, target).get(target)
    return _within(network, path, per_link, hop_limit)


def shortest_path_tree(
    network: Network, source: str, weights: ArrayLike | None = None
) -> Mapping[str, Path]:
    """The shortest path to every node that ``source`` reaches, nearest first."""
    return _dijkstra(network, source, _as_list(network, weights))


class ShortestPaths:
    """The shortest path of each demand of a scenario, with one search for each source."""

    def __init__(self, scenario: Scenario, weights: ArrayLike | None = None) -> None:
        self._scenario = scenario
        network = scenario.network
        one_way = _as_list(network, weights)
        both_ways = np.where(network.reverses < 0, math.inf, one_way).tolist()
        self._weights = {False: one_way, True: both_ways}
        self._trees: dict[tuple[str, bool], Mapping[str, Path]] = {}

    def of(self, demand: Demand) -> Path | None:
        """A path within the service's hop limit; for a duplex demand, over two-way links."""
        network, weights = self._scenario.network, self._weights[demand.duplex]
        root = demand.source, demand.duplex
        if root not in self._trees:
            self._trees[root] = _dijkstra(network, demand.source, weights)
        hop_limit = self._scenario.service(demand.service).hop_limit
        return _within(network, self._trees[root].get(demand.target), weights, hop_limit)

    def routes(self) -> RouteArrays:
        """What ``of`` gives, for every demand that has a path, without an object for each."""
        scenario, parts = self._scenario, []
        demands = scenario.demand_arrays
        for duplex, weights in self._weights.items():
            if len(at := np.flatnonzero(demands.duplex == duplex)):
                ends = demands.sources[at], demands.targets[at]
                found = tree_paths(scenario.network, np.array(weights), *ends)
                parts.append(replace(found, demands=at[found.demands]))
        routes = RouteArrays.join(parts)
        limits = np.array([service.hop_limit or math.inf for service in scenario.services])
        too_long = routes.lengths > limits[demands.services[routes.demands]]
        others = {at: self.of(scenario.demand(at)) for at in routes.demands[too_long].tolist()}
        paths = {at: path for at, path in others.items() if path}
        limited = RouteArrays.from_rows(list(paths), paths.values())
        return RouteArrays.join([routes.take(~too_long), limited]).by_demand()


def widest_shortest_path(
    network: Network,
    source: str,
    target: str,
    widths: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    hop_limit: int | None = None,
) -> Path | None:
    """Among the least-weight paths, the one whose narrowest link is widest."""
    per_link, width_of = _as_list(network, weights), _as_list(network, widths)
    settled: dict[str, Path] = {}
    queue: list[tuple[float, float, Path, str]] = [(0.0, -math.inf, (), source)]
    while queue and target not in settled:
        distance, narrowness, path, node = heappop(queue)
        if node in settled:
            continue
        settled[node] = path
        for link in network.out_links[node]:
            if link.target not in settled and per_link[link.id] < math.inf:
                cost = distance + per_link[link.id], max(narrowness, -width_of[link.id])
                heappush(queue, (*cost, (*path, link.id), link.target))
    best = settled.get(target)
    if best is None or hop_limit is None or len(best) <= hop_limit:
        return best
    return _bellman_ford(network, source, target, per_link, hop_limit, width_of)


def k_shortest_paths(
    network: Network,
    source: str,
    target: str,
    weights: ArrayLike | None = None,
    *,
    hop_limit: int | None = None,
) -> Iterator[Path]:
    """Loop-free paths in order of weight, each computed when it is asked for.

    Yen's algorithm with Lawler's partition: one shortest-path search per hop of each path taken.
    """
    base = _as_list(network, weights)
    queue: list[tuple[float, int, Path, int, tuple[int, ...]]] = []

    def branch(root: Path, barred: tuple[int, ...]) -> None:
        """Queue the best path that starts with ``root`` and does not go on by a barred link."""
        per_link = base.copy()
        passed = (link.id for hop in root for link in network.out_links[network.links[hop].source])
        for link in (*barred, *passed):
            per_link[link] = math.inf
        start = network.links[root[-1]].target if root else source
        hops_left = None if hop_limit is None else hop_limit - len(root)
        spur = _dijkstra(network, start, per_link, target).get(target)
        if spur := _within(network, spur, per_link, hops_left):
            path = root + spur
            heappush(queue, (sum(base[link] for link in path), len(path), path, len(root), barred))

    branch((), ())
    while queue:
        _, _, path, fork, barred = heappop(queue)
        yield path
        for hop in range(fork, len(path)):
            branch(path[:hop], (*barred, path[hop]) if hop == fork else (path[hop],))


def _as_list(network: Network, weights: ArrayLike | None) -> list[float]:
    array = network.weights if weights is None else np.asarray(weights, dtype=float)
    if array.shape != (len(network.links),):
        raise ValueError(f"expected one value per link ({len(network.links)}), got {array.shape}")
    values: list[float] = array.tolist()
    return values


def _dijkstra(
    network: Network, source: str, weights: list[float], target: str | None = None
) -> dict[str, Path]:
    out_links = network.out_links
    paths: dict[str, Path] = {}
    reached = {source: 0.0}
    queue: list[tuple[float, int, Path, str]] = [(0.0, 0, (), source)]
    while queue:
        distance, hops, path, node = heappop(queue)
        if node in paths:
            continue
        paths[node] = path
        if node == target:
            break
        for link in out_links[node]:
            further = distance + weights[link.id]
            if further < math.inf and further <= reached.get(link.target, math.inf):
                reached[link.target] = further
                heappush(queue, (further, hops + 1, (*path, link.id), link.target))
    return paths


def _within(
    network: Network, path: Path | None, weights: list[float], hop_limit: int | None
) -> Path | None:
    """``path`` if it is short enough, else the best path between its ends that is."""
    if path is None or hop_limit is None or len(path) <= hop_limit:
        return path
    source, target = network.links[path[0]].source, network.links[path[-1]].target
    return _bellman_ford(network, source, target, weights, hop_limit)


def _bellman_ford(
    network: Network,
    source: str,
    target: str,
    weights: list[float],
    hop_limit: int,
    widths: list[float] | None = None,
) -> Path | None:
    best: dict[str, tuple[float, float, Path]] = {source: (0.0, -math.inf, ())}
    changed = dict(best)
    for _ in range(hop_limit):
        frontier, changed = changed, {}
        for node, (distance, narrowness, path) in frontier.items():
            for link in network.out_links[node]:
                narrower = max(narrowness, -widths[link.id]) if widths else narrowness
                cost = distance + weights[link.id], narrower
                if cost < best.get(link.target, (math.inf, -math.inf))[:2]:
                    best[link.target] = changed[link.target] = (*cost, (*path, link.id))
    return best[target][2] if target in best else None
