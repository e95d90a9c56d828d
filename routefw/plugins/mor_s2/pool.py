"""The paths among which each flow chooses."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from routefw import Demand, Network, Path, Scenario, Service, kernel
from routefw.paths import Limits, k_shortest_paths, widest_shortest_path
from routefw.teletraffic import pad_paths

Floats = NDArray[np.float64]
Choices = NDArray[np.int32]
"""[flow, slot]: the row in the pool of the first choice and of the alternate, or −1 for none."""

DISJOINT_CANDIDATES = 2
"""Paths added beside the starting one, since the few shortest may all share a link with it."""


class Pool(NamedTuple):
    """Flow *f* chooses among the rows from ``begin[f]`` up to ``end[f]``, fewest hops first.

    Its first row is its starting route. Flows with the same ends and limits share their rows.
    """

    paths: NDArray[np.int32]
    hops: NDArray[np.int32]
    begin: NDArray[np.int32]
    end: NDArray[np.int32]

    def path(self, row: int) -> Path:
        return tuple(self.paths[row, : self.hops[row]].tolist())

    def rows(self) -> dict[tuple[int, Path], int]:
        """The row of each flow's each path."""
        paths = list(map(self.path, range(len(self.paths))))
        spans = enumerate(map(range, self.begin, self.end))
        return {(flow, paths[row]): row for flow, span in spans for row in span}

    def sums(self, per_link: Floats) -> Floats:
        """[row, column]: a metric [link, column], added up along each path."""
        return _sums(self.paths, self.hops, per_link)

    def starting_choices(self) -> Choices:
        first = np.where(self.begin < self.end, self.begin, -1)
        return np.column_stack([first, np.full_like(first, -1)])


@kernel
def _sums(paths: NDArray[np.int32], hops: NDArray[np.int32], per_link: Floats) -> Floats:
    total = np.zeros((len(paths), per_link.shape[1]))
    for row in range(len(paths)):
        for hop in range(hops[row]):
            for column in range(per_link.shape[1]):
                total[row, column] += per_link[paths[row, hop], column]
    return total


@kernel
def disjoint(paths: NDArray[np.int32], one: int, other: int) -> bool:
    """Whether two rows share no link."""
    for link in paths[one]:
        if link < 0:
            break
        for theirs in paths[other]:
            if theirs == link:
                return False
    return True


def build_pool(
    scenario: Scenario, count: int, down: Collection[int], in_use: Mapping[int, Iterable[Path]]
) -> Pool:
    """About ``count`` paths a flow, and those that it has ``in_use`` unless they are down."""
    finders = cache(lambda rules: _Finder(scenario.network, count, down, rules))
    groups: dict[tuple[str, str, bool, Service, int | None], dict[Path, None]] = {}
    rules = {
        s.name: (Service("", avoid=s.avoid, max_delay_s=s.max_delay_s), s.hop_limit)
        for s in scenario.services
    }
    keys = [(d.source, d.target, d.duplex, *rules[d.service]) for d in scenario.demands]
    for flow, (demand, key) in enumerate(zip(scenario.demands, keys, strict=True)):
        finder = finders(key[-2])
        if key not in groups:
            groups[key] = dict.fromkeys(finder.candidates(demand, hop_limit=key[-1]))
        groups[key].update((p, None) for p in in_use.get(flow, ()) if finder.is_up(p, demand))
    paths: list[Path] = []
    spans = {}
    for key, group in groups.items():
        spans[key] = len(paths), len(paths) + len(group)
        paths += sorted(group, key=len)
    begin, end = np.array([spans[key] for key in keys], np.int32).reshape(-1, 2).T.copy()
    return Pool(pad_paths(paths), np.array(list(map(len, paths)), np.int32), begin, end)


class _Finder:
    """Searches by hop count over the links that are up, within the tags and delay of ``rules``."""

    def __init__(self, network: Network, count: int, down: Collection[int], rules: Service) -> None:
        self._network, self._count = network, count
        self._limits = {duplex: Limits.of(network, rules, duplex) for duplex in (False, True)}
        one_way = network.capacities_mbps * self._limits[False].allowed
        one_way[list(down)] = 0
        both_ways = np.minimum(one_way, network.of_reverses(one_way))
        self._widths = {False: one_way, True: both_ways}
        self._hop_counts = cache(self._count_hops)
        self._between = cache(self._search)

    def is_up(self, path: Path, demand: Demand) -> bool:
        return bool(self._widths[demand.duplex][list(path)].all())

    def candidates(self, demand: Demand, hop_limit: int | None) -> list[Path]:
        """The starting path first. A limit under its hop count is raised to that."""
        paths = self._between(demand.source, demand.target, demand.duplex)
        return [path for path in paths if len(path) <= max(hop_limit or math.inf, len(paths[0]))]

    def _search(self, source: str, target: str, duplex: bool) -> list[Path]:
        network, widths, limits = self._network, self._widths[duplex], self._limits[duplex]
        hops, ends = np.where(widths > 0, 1.0, np.inf), (source, target)
        if (widest := widest_shortest_path(network, *ends, widths, hops, limits=limits)) is None:
            return []
        start = self._lowest_nodes(source, target, duplex, widths[list(widest)].min())
        start = start if limits.permit(start) else widest
        paths = [start, *islice(k_shortest_paths(network, *ends, hops, limits=limits), self._count)]
        hops[list(start)] = np.inf
        apart = k_shortest_paths(network, *ends, hops, limits=limits)
        return [*paths, *islice(apart, DISJOINT_CANDIDATES)]

    def _lowest_nodes(self, source: str, target: str, duplex: bool, width: float) -> Path:
        """Of the least-hop paths that are ``width`` wide, the one with the lowest node sequence."""
        index, widths = self._network.index, self._widths[duplex]
        to_go = self._hop_counts(duplex, width)[:, index[target]]
        path, node = [], source
        while node != target:
            onward = (k for k in self._network.out_links[node] if widths[k.id] >= width)
            link = min(onward, key=lambda k: (to_go[index[k.target]], index[k.target]))
            path.append(link.id)
            node = link.target
        return tuple(path)

    def _count_hops(self, duplex: bool, width: float) -> Floats:
        network, wide = self._network, self._widths[duplex] >= width
        # scipy 1.14 searches only graphs with 32-bit indices.
        ends = network.sources[wide].astype(np.int32), network.targets[wide].astype(np.int32)
        graph = csr_array((np.ones(wide.sum()), ends), shape=(len(network.nodes),) * 2)
        return np.asarray(csgraph.shortest_path(graph, unweighted=True))
