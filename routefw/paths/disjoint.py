"""Pairs of paths that no single failure cuts together."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw.model import Network, Path
from routefw.model.limits import Limits

Floats = NDArray[np.float64]

_PRIMARIES_TRIED = 1024


class PathPair(NamedTuple):
    """A primary and its backup. The primary has no more hops than the backup."""

    primary: Path
    backup: Path


class DisjointPairs:
    """Finds disjoint pairs in one network, with compiled searches.

    The two paths never share a cable or a shared-risk group. Parallel cables are independent.
    ``costs``, by default the IGP weights, break ties among paths of equal hops. With ``two_way``,
    only links that have a reverse are used, so that every path can be mirrored. Every path keeps to
    a service's ``limits``, if they are given.

    >>> ring = Network.duplex([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)])
    >>> DisjointPairs(ring).fewest_hops("A", "B", count=5)
    [PathPair(primary=(0,), backup=(5, 3))]
    """

    def __init__(
        self,
        network: Network,
        costs: ArrayLike | None = None,
        *,
        two_way: bool = False,
        limits: Limits | None = None,
    ) -> None:
        from routefw.paths import kernels  # Importing numba takes longer than most plans.

        self._kernels, self._network = kernels, network
        nodes = len(network.nodes)
        self._graph = kernels.Graph.of(nodes, network.sources, network.targets)
        # Each node is split into an entry and an exit, so that it can be used up like a link.
        tails = np.concatenate([network.sources + nodes, np.arange(nodes)])
        heads = np.concatenate([network.targets, np.arange(nodes) + nodes])
        self._residual = kernels.Graph.of(2 * nodes, np.r_[tails, heads], np.r_[heads, tails])
        ties = network.weights if costs is None else np.asarray(costs, float)
        self._usable = np.isfinite(ties) & ((network.reverses >= 0) | (not two_way))
        self._limits = limits
        if limits:
            self._usable &= limits.allowed
        self._hops = np.where(self._usable, 1 + self._scaled(ties) / (nodes + 1), np.inf)
        self._risks = _risks(network)
        self._fails_with: list[set[int]] = [set() for _ in network.links]
        for risk in self._risks:
            for link in risk:
                self._fails_with[link] |= risk

    def paths(
        self, source: str, target: str, *, count: int, hop_limit: int | None = None
    ) -> list[Path]:
        """Up to ``count`` single paths, fewest hops first."""
        return self._ranked(source, target, self._hops, count, hop_limit)

    def fewest_hops(
        self,
        source: str,
        target: str,
        *,
        count: int,
        hop_limit: int | None = None,
        node_disjoint: bool = True,
    ) -> list[PathPair]:
        """Up to ``count`` pairs: every backup of the shortest path, then of the next, and so on.

        With shared risks or a hop limit, whether a pair exists is NP-complete. The search gives
        up after 1024 primaries, and then offers the pair of least total hops if that one is valid.
        """
        ends = source, target
        shortest = self._suurballe(*ends, self._hops, node_disjoint)
        if shortest is None or self._one_risk_separates(*ends, shortest):
            return []
        pairs: dict[frozenset[Path], PathPair] = {}
        for primary in self._primaries(*ends, hop_limit):
            weights = self._apart_from(primary, self._hops, node_disjoint)
            for backup in self._ranked(*ends, weights, count, hop_limit):
                pairs.setdefault(frozenset((primary, backup)), _pair(primary, backup))
            if len(pairs) >= count:
                break
        if not pairs and self._is_valid(shortest, hop_limit):
            return [shortest]
        return list(islice(pairs.values(), count))

    def cheapest(
        self,
        source: str,
        target: str,
        weights: ArrayLike,
        *,
        hop_limit: int | None = None,
        node_disjoint: bool = True,
    ) -> PathPair | None:
        """The pair of least total weight, by Suurballe's algorithm, O(m log n).

        If that pair shares a risk group or is too long, each of its paths is tried with its own
        best backup. The result is then a good pair, or ``None``, but may not be the best.
        """
        # Weights above zero keep the two paths off the two directions of one cable.
        per_link = np.where(self._usable, self._scaled(np.asarray(weights, float)) + 1e-9, np.inf)
        best = self._suurballe(source, target, per_link, node_disjoint)
        if best is None or self._is_valid(best, hop_limit):
            return best
        repaired = (
            _pair(path, self._shortest(source, target, apart))
            for path in best
            for apart in [self._apart_from(path, per_link, node_disjoint)]
        )
        valid = [pair for pair in repaired if pair.primary and self._is_valid(pair, hop_limit)]
        return min(valid, key=lambda pair: per_link[[*chain(*pair)]].sum(), default=None)

    def _scaled(self, weights: Floats) -> Floats:
        largest = weights.max(initial=0, where=self._usable & np.isfinite(weights))
        return weights / float(largest or 1)

    def _ranked(
        self, source: str, target: str, weights: Floats, count: int, hop_limit: int | None
    ) -> list[Path]:
        index = self._network.index
        limit = len(index) if hop_limit is None else min(hop_limit, len(index))
        if self._limits:
            limit = int(min(limit, self._limits.hops))
            if self._limits.max_delay_s < np.inf:
                from routefw.paths.search import ranked_paths

                limits = self._limits._replace(hops=limit)
                return ranked_paths(self._network, limits, weights, source, target, count)
        found = self._kernels.rank_paths(
            self._graph, weights, index[source], index[target], count, limit
        )
        links = iter(found)
        return [tuple(iter(links.__next__, -1)) for _ in range(found.count(-1))]

    def _primaries(self, source: str, target: str, hop_limit: int | None) -> Iterator[Path]:
        """Paths by hops, in growing batches, since the first one nearly always suffices."""
        given, count = 0, 1
        while count <= _PRIMARIES_TRIED:
            batch = self.paths(source, target, count=count, hop_limit=hop_limit)
            yield from batch[given:]
            if len(batch) < count:
                return
            given, count = count, 4 * count

    def _shortest(self, source: str, target: str, weights: Floats) -> Path:
        index = self._network.index
        _, next_arc = self._kernels.tree_towards(self._graph, weights, index[target])
        return tuple(self._kernels.follow(self._graph, next_arc, index[source]))

    def _apart_from(self, path: Path, weights: Floats, node_disjoint: bool) -> Floats:
        """``weights``, less every link that can fail together with ``path``."""
        barred = [other for link in path for other in self._fails_with[link]]
        if node_disjoint:
            inner = self._network.nodes_on(path)[1:-1]
            barred += [link.id for node in inner for link in self._network.out_links[node]]
        apart = weights.copy()
        apart[barred] = np.inf
        return apart

    def _is_valid(self, pair: PathPair, hop_limit: int | None) -> bool:
        short_enough = hop_limit is None or len(pair.backup) <= hop_limit
        if self._limits and not all(map(self._limits.permit, pair)):
            return False
        return short_enough and all(
            self._fails_with[link].isdisjoint(pair.backup) for link in pair.primary
        )

    def _one_risk_separates(self, source: str, target: str, pair: PathPair) -> bool:
        """Whether some risk group that ``pair`` shares is on every path between its ends."""
        if self._is_valid(pair, None):
            return False
        for risk in self._risks:
            if not any(map(risk.isdisjoint, pair)):
                weights = self._hops.copy()
                weights[list(risk)] = np.inf
                if not self._shortest(source, target, weights):
                    return True
        return False

    def _suurballe(
        self, source: str, target: str, weights: Floats, node_disjoint: bool
    ) -> PathPair | None:
        """Send two units of flow at least cost. Shared risks and hop limits are not looked at."""
        graph, nodes, links = self._residual, len(self._network.nodes), len(weights)
        start, end = self._network.index[source] + nodes, self._network.index[target]
        arcs = links + nodes
        residual = np.concatenate([weights, np.zeros(nodes), np.full(arcs, np.inf)])
        distance, next_arc = self._kernels.tree_towards(graph, residual, end)
        first = self._kernels.follow(graph, next_arc, start)
        if not first:
            return None
        potential = np.minimum(distance, distance[start])
        residual = np.maximum(residual + potential[graph.targets] - potential[graph.sources], 0)
        residual[[arc + arcs for arc in first]] = 0
        residual[[arc for arc in first if node_disjoint or arc < links]] = np.inf
        _, next_arc = self._kernels.tree_towards(graph, residual, end)
        second = self._kernels.follow(graph, next_arc, start)
        if not second:
            return None
        used = {*first, *second} - {arc - arcs for arc in second}
        return self._untangle(source, target, sorted(arc for arc in used if arc < links))

    def _untangle(self, source: str, target: str, used: list[int]) -> PathPair:
        leaving = defaultdict(list)
        for link in used:
            leaving[self._network.links[link].source].append(self._network.links[link])

        def walk(node: str) -> Iterator[int]:
            while node != target:
                link = leaving[node].pop()
                yield link.id
                node = link.target

        return _pair(tuple(walk(source)), tuple(walk(source)))


def _pair(one: Path, other: Path) -> PathPair:
    return PathPair(one, other) if len(one) <= len(other) else PathPair(other, one)


def _risks(network: Network) -> list[set[int]]:
    """The sets of links that fail together: each cable, and each shared-risk group's cables."""
    groups: dict[str, set[int]] = defaultdict(set)
    for cable in network.cables.values():
        for name in (name for link in cable for name in network.links[link].srlgs):
            groups[name].update(cable)
    return [*map(set, network.cables.values()), *groups.values()]
