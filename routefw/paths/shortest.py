"""Shortest, widest-shortest and k-shortest paths, within a hop limit or a service's limits."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from heapq import heappop, heappush

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw.model import Demand, Network, Path, RouteArrays, Scenario
from routefw.model.limits import Limits
from routefw.model.names import node_name
from routefw.paths.candidates import candidate_paths
from routefw.paths.trees import tree_paths

_Class = tuple[tuple[str, ...], bool]
"""What decides the links that a demand may use: the tags that it avoids, and if it is duplex."""
_WORTH_COMPILING = 2000


def shortest_path(
    network: Network,
    source: str,
    target: str,
    weights: ArrayLike | None = None,
    *,
    hop_limit: int | None = None,
    limits: Limits | None = None,
) -> Path | None:
    """The least-weight path, with the fewest hops among equals; ``None`` if there is none.

    ``weights`` defaults to the IGP weights. Dijkstra's algorithm, O(m log n); Bellman–Ford,
    O(m · hop_limit), when the limit binds. ``limits`` are a service's, and are kept exactly.
    """
    source, target = node_name(source), node_name(target)
    per_link = _as_list(network, weights, limits)
    path = _dijkstra(network, source, per_link, target).get(target)
    return _within(network, path, per_link, hop_limit, limits)


def shortest_path_tree(
    network: Network, source: str, weights: ArrayLike | None = None
) -> Mapping[str, Path]:
    """The shortest path to every node that ``source`` reaches, nearest first."""
    return _dijkstra(network, node_name(source), _as_list(network, weights))


class ShortestPaths:
    """The shortest path of each demand of a scenario, with one search for each source."""

    def __init__(self, scenario: Scenario, weights: ArrayLike | None = None) -> None:
        self._scenario, self._given = scenario, np.array(_as_list(scenario.network, weights))
        self._weights: dict[_Class, list[float]] = {}
        self._trees: dict[tuple[str, _Class], Mapping[str, Path]] = {}

    def of(self, demand: Demand) -> Path | None:
        """A path within the service's limits; for a duplex demand, over two-way links."""
        network, service = self._scenario.network, self._scenario.service(demand.service)
        limits, kind = Limits.of(network, service, demand.duplex), (service.avoid, demand.duplex)
        if kind not in self._weights:
            self._weights[kind] = _as_list(network, self._given, limits)
        weights, root = self._weights[kind], (demand.source, kind)
        if root not in self._trees:
            self._trees[root] = _dijkstra(network, demand.source, weights)
        return _within(network, self._trees[root].get(demand.target), weights, None, limits)

    def routes(self) -> RouteArrays:
        """A route like that of ``of`` for every demand that has one, without an object for each."""
        scenario, parts = self._scenario, []
        demands = scenario.demand_arrays
        classes = 2 * demands.services + demands.duplex
        for number in np.flatnonzero(np.bincount(classes)).tolist():
            at, service = np.flatnonzero(classes == number), scenario.services[number // 2]
            limits = Limits.of(scenario.network, service, bool(number % 2))
            weights = np.where(limits.allowed, self._given, math.inf)
            found = tree_paths(scenario.network, weights, demands.sources[at], demands.targets[at])
            found, broken = replace(found, demands=at[found.demands]), found.lengths > limits.hops
            if limits.max_delay_s < math.inf:
                broken |= found.total(limits.delays_s) > limits.max_delay_s
            if broken.any():
                parts.append(self._limited(found.demands[broken]))
                found = found.take(~broken)
            parts.append(found)
        return RouteArrays.join(parts).by_demand()

    def _limited(self, positions: NDArray[np.int64]) -> RouteArrays:
        """The routes of demands whose shortest path breaks a limit."""
        scenario = self._scenario
        if len(positions) > _WORTH_COMPILING:
            some = scenario.replace(demands=scenario.demand_arrays.take(positions))
            found = candidate_paths(some, 1, self._given)
            return replace(found, demands=positions[found.demands])
        paths = {at: path for at in positions.tolist() if (path := self.of(scenario.demand(at)))}
        return RouteArrays.from_rows(list(paths), paths.values())


def widest_shortest_path(
    network: Network,
    source: str,
    target: str,
    widths: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    hop_limit: int | None = None,
    limits: Limits | None = None,
) -> Path | None:
    """Among the least-weight paths, the one whose narrowest link is widest."""
    source, target = node_name(source), node_name(target)
    per_link, width_of = _as_list(network, weights, limits), _as_list(network, widths)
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
    return _within(network, settled.get(target), per_link, hop_limit, limits, width_of)


def k_shortest_paths(
    network: Network,
    source: str,
    target: str,
    weights: ArrayLike | None = None,
    *,
    hop_limit: int | None = None,
    limits: Limits | None = None,
) -> Iterator[Path]:
    """Loop-free paths in order of weight, each computed when it is asked for.

    Yen's algorithm with Lawler's partition: one shortest-path search per hop of each path taken.
    """
    source, target = node_name(source), node_name(target)
    base = _as_list(network, weights, limits)
    queue: list[tuple[float, int, Path, int, tuple[int, ...]]] = []

    def branch(root: Path, barred: tuple[int, ...]) -> None:
        """Queue the best path that starts with ``root`` and does not go on by a barred link."""
        per_link = base.copy()
        passed = (link.id for hop in root for link in network.out_links[network.links[hop].source])
        for link in (*barred, *passed):
            per_link[link] = math.inf
        start = network.links[root[-1]].target if root else source
        spur = _dijkstra(network, start, per_link, target).get(target)
        if spur := _within(network, spur, per_link, hop_limit, limits, root=root):
            path = root + spur
            heappush(queue, (sum(base[link] for link in path), len(path), path, len(root), barred))

    branch((), ())
    while queue:
        _, _, path, fork, barred = heappop(queue)
        yield path
        for hop in range(fork, len(path)):
            branch(path[:hop], (*barred, path[hop]) if hop == fork else (path[hop],))


def _as_list(
    network: Network, weights: ArrayLike | None, limits: Limits | None = None
) -> list[float]:
    array = network.weights if weights is None else np.asarray(weights, dtype=float)
    if array.shape != (len(network.links),):
        raise ValueError(f"expected one value per link ({len(network.links)}), got {array.shape}")
    values: list[float] = (np.where(limits.allowed, array, math.inf) if limits else array).tolist()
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
    network: Network,
    path: Path | None,
    weights: list[float],
    hop_limit: int | None,
    limits: Limits | None,
    widths: list[float] | None = None,
    root: Path = (),
) -> Path | None:
    """``path`` if it keeps the limits after ``root``, else the best between its ends that does."""
    if not path:
        return path
    hops = min(math.inf if hop_limit is None else hop_limit, limits.hops if limits else math.inf)
    hops -= len(root)
    ends = network.links[path[0]].source, network.links[path[-1]].target
    if len(path) > hops:
        path = _bellman_ford(network, *ends, weights, int(hops), widths)
    if path and limits and limits.max_delay_s < math.inf:
        delays_s = limits.delays_s.tolist()
        left_s = limits.max_delay_s - sum(delays_s[link] for link in root)
        if sum(delays_s[link] for link in path) > left_s:
            return _by_labels(network, *ends, weights, hops, delays_s, left_s, widths)
    return path


def _by_labels(
    network: Network,
    source: str,
    target: str,
    weights: list[float],
    hop_limit: float,
    delays_s: list[float],
    max_delay_s: float,
    widths: list[float] | None,
) -> Path | None:
    """Dijkstra's algorithm, but a node is visited again by a path with fewer hops or less delay."""
    visits: dict[str, list[tuple[int, float]]] = {name: [] for name in network.index}
    queue: list[tuple[float, float, int, float, Path, str]] = [(0.0, -math.inf, 0, 0.0, (), source)]
    while queue:
        distance, narrowness, hops, delay_s, path, node = heappop(queue)
        if node == target:
            return path
        if any(s <= delay_s and (h <= hops or hop_limit == math.inf) for h, s in visits[node]):
            continue
        visits[node].append((hops, delay_s))
        for link in network.out_links[node] if hops < hop_limit else ():
            further, later_s = distance + weights[link.id], delay_s + delays_s[link.id]
            if further < math.inf and later_s <= max_delay_s:
                narrower = max(narrowness, -widths[link.id]) if widths else narrowness
                label = further, narrower, hops + 1, later_s, (*path, link.id), link.target
                heappush(queue, label)
    return None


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
