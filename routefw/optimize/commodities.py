"""Aggregated demands and their paths, held as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from routefw.model import Network, Path, Scenario
from routefw.optimize.pricing import Graph, trace_paths
from routefw.optimize.program import Floats, Indices


@dataclass(frozen=True)
class PathSet:
    """Many paths, as the rows of a sparse matrix whose column indices stay in path order."""

    matrix: Any
    duplex: NDArray[np.bool_]
    network: Network

    @classmethod
    def of(cls, network: Network, paths: Sequence[Path], duplex: ArrayLike) -> Self:
        offsets = np.cumsum([0, *map(len, paths)])
        links = np.array([link for path in paths for link in path], np.int32)
        return cls(_rows(network, offsets, links), np.asarray(duplex, bool), network)

    @classmethod
    def join(cls, parts: Sequence["PathSet"]) -> Self:
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.concatenate([part.duplex for part in parts]), parts[0].network)

    def select(self, chosen: ArrayLike) -> "PathSet":
        rows = np.asarray(chosen)
        return PathSet(self.matrix[rows], self.duplex[rows], self.network)

    def tuples(self) -> list[Path]:
        # Sharing one int object per link saves most of the memory of a large plan.
        ids = np.arange(len(self.network.links)).astype(object)[self.matrix.indices].tolist()
        return [tuple(ids[start:end]) for start, end in pairwise(self.matrix.indptr.tolist())]

    @cached_property
    def incidence(self) -> Any:
        """A sparse matrix with 1 where a path holds a link, in both directions if duplex."""
        if not self.duplex.any():
            # Many scipy operations sort indices in place, which would scramble the paths.
            rows = self.matrix
            return sparse.csr_array((rows.data, rows.indices.copy(), rows.indptr), rows.shape)
        entries = self.matrix.tocoo()
        back = self.duplex[entries.row]
        places = entries.row[back], self.network.reverses[entries.col[back]]
        return (entries + sparse.coo_array((entries.data[back], places), entries.shape)).tocsr()


@dataclass(frozen=True)
class Commodities:
    """Traffic to be routed. Each array has one entry per commodity; nodes are given by index."""

    network: Network
    sources: Indices
    targets: Indices
    services: Indices
    hop_limits: Indices
    duplex: NDArray[np.bool_]
    mbps: Floats

    @classmethod
    def aggregate(cls, scenario: Scenario, mbps: ArrayLike) -> tuple[Self, Indices]:
        """Add up the demands that differ only in their VPN, taking each to need its ``mbps``.

        Returns the commodities, sorted by service and then by source, and each demand's commodity.
        """
        network, nodes = scenario.network, len(scenario.network.nodes)
        index, rank = network.index, {s.name: rank for rank, s in enumerate(scenario.services)}
        keys = [
            ((rank[d.service] * 2 + d.duplex) * nodes + index[d.source]) * nodes + index[d.target]
            for d in scenario.demands
        ]
        distinct, commodity_of = np.unique(np.array(keys, np.int64), return_inverse=True)
        rest, targets = np.divmod(distinct, nodes)
        rest, sources = np.divmod(rest, nodes)
        services, duplex = np.divmod(rest, 2)
        limits = np.array([min(s.hop_limit or nodes, nodes) for s in scenario.services], np.int64)
        totals = np.bincount(commodity_of, np.asarray(mbps, float), len(distinct)).astype(float)
        fields = sources, targets, services, limits[services], duplex.astype(bool), totals
        return cls(network, *fields), commodity_of

    def __len__(self) -> int:
        return len(self.sources)

    def select(self, chosen: ArrayLike) -> "Commodities":
        """Some of the commodities, by position or by mask."""
        rows = np.asarray(chosen)
        return Commodities(
            self.network,
            self.sources[rows],
            self.targets[rows],
            self.services[rows],
            self.hop_limits[rows],
            self.duplex[rows],
            self.mbps[rows],
        )

    def cheapest_paths(self, prices: ArrayLike) -> tuple[PathSet, Floats]:
        """Each commodity's cheapest path within its hop limit, and that path's price per Mbit/s.

        ``prices`` are per link, and zero or more. A duplex commodity pays for both directions.
        Where there is no path, the path is empty and the price infinite.
        """
        one_way, reverses = np.asarray(prices, float), self.network.reverses
        both_ways = np.where(reverses < 0, np.inf, one_way + one_way[reverses])
        pairs = self.sources, self.targets, self.hop_limits, self.duplex.astype(np.int64)
        offsets, links, lengths = trace_paths(
            _graph(self.network),
            np.stack([one_way, both_ways]),
            *map(np.ascontiguousarray, pairs),
        )
        return PathSet(_rows(self.network, offsets, links), self.duplex, self.network), lengths

    def routable(self) -> NDArray[np.bool_]:
        """Whether each commodity has any path within its hop limit."""
        return np.isfinite(self.cheapest_paths(np.zeros(len(self.network.links)))[1])


def _graph(network: Network) -> Graph:
    out_links = np.argsort(network.sources, kind="stable")
    starts = np.searchsorted(network.sources[out_links], np.arange(len(network.nodes) + 1))
    return starts, out_links, network.targets.copy()


def _rows(network: Network, offsets: Indices, links: NDArray[np.int32]) -> Any:
    shape = len(offsets) - 1, len(network.links)
    return sparse.csr_array((np.ones(len(links)), links, offsets.astype(np.int32)), shape)
