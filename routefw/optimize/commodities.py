"""Aggregated demands and their paths, held as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from routefw.model import DEFAULT_SERVICE, Network, Path, Scenario, Service
from routefw.model.arrays import offsets_of
from routefw.optimize.multipath.offers import AllPaths
from routefw.optimize.program import Floats, Indices
from routefw.paths.search import searches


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
    service_rules: tuple[Service, ...] = ()
    """The services that ``services`` numbers, for the links that they avoid and their delays."""

    @classmethod
    def aggregate(cls, scenario: Scenario, mbps: ArrayLike) -> tuple[Self, Indices]:
        """Add up the demands that differ only in their VPN, taking each to need its ``mbps``.

        Returns the commodities, sorted by service and then by source, and each demand's commodity.
        """
        network, nodes = scenario.network, len(scenario.network.nodes)
        demands = scenario.demand_arrays
        classes = demands.services * 2 + demands.duplex
        keys = (classes * nodes + demands.sources) * nodes + demands.targets
        distinct, commodity_of = np.unique(keys, return_inverse=True)
        rest, targets = np.divmod(distinct, nodes)
        rest, sources = np.divmod(rest, nodes)
        services, duplex = np.divmod(rest, 2)
        limits = np.array([min(s.hop_limit or nodes, nodes) for s in scenario.services], np.int64)
        totals = np.bincount(commodity_of, np.asarray(mbps, float), len(distinct)).astype(float)
        fields = sources, targets, services, limits[services], duplex.astype(bool), totals
        return cls(network, *fields, scenario.services), commodity_of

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
            self.service_rules,
        )

    def cheapest_paths(self, prices: ArrayLike) -> tuple[PathSet, Floats]:
        """Each commodity's cheapest path within its hop limit, and that path's price per Mbit/s.

        ``prices`` are per link, and zero or more. A duplex commodity pays for both directions.
        Where there is no path, the path is empty and the price infinite.
        """
        least, found = self._all_paths(np.array(prices, float), np.full(len(self), np.inf))
        found = found.take(np.argsort(found.owners)).one_way(self.duplex[np.isfinite(least)])
        sizes = np.zeros(len(self), np.int64)
        sizes[found.owners] = found.sizes
        rows = _rows(self.network, offsets_of(sizes), found.links)
        return PathSet(rows, self.duplex, self.network), least

    def routable(self) -> NDArray[np.bool_]:
        """Whether each commodity has any path within its hop limit."""
        return np.isfinite(self._all_paths(self.network.weights, np.zeros(len(self)))[0])

    @cached_property
    def _all_paths(self) -> AllPaths:
        return all_paths(self)


def all_paths(commodities: Commodities) -> AllPaths:
    """The search for the commodities' paths: a class for each service and hop limit."""
    stride = int(commodities.hop_limits.max(initial=0)) + 1
    keys = commodities.services * stride + commodities.hop_limits
    distinct, kinds = np.unique(keys, return_inverse=True)
    given = commodities.service_rules
    services = [
        replace(given[key // stride] if given else DEFAULT_SERVICE, hop_limit=key % stride)
        for key in distinct.tolist()
    ]
    ends = np.asarray(commodities.sources, np.int64), np.asarray(commodities.targets, np.int64)
    return AllPaths(searches(commodities.network, services, kinds, commodities.duplex, *ends))


def _rows(network: Network, offsets: Indices, links: NDArray[np.int32]) -> Any:
    shape = len(offsets) - 1, len(network.links)
    return sparse.csr_array((np.ones(len(links)), links, offsets.astype(np.int32)), shape)
