"""Demands on their paths, with the loads that result."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from routefw import Path, RouteArrays
from routefw.paths import Limits, widest_shortest_path
from routefw.plugins.vpn_te.job import Floats, Job

Shares = dict[Path, float]

FULL = 1 + 1e-6
"""The highest utilization that counts as fitting, given the solver's tolerances."""


def as_routes(shares: Mapping[int, Shares]) -> RouteArrays:
    return RouteArrays.from_rows(
        np.array([demand for demand, paths in shares.items() for _ in paths], np.int64),
        [path for paths in shares.values() for path in paths],
        [share for paths in shares.values() for share in paths.values()],
    )


class Layout:
    """The share of each placed demand on each of its paths, and what that reserves on the links."""

    def __init__(self, job: Job, routes: RouteArrays | Mapping[int, Shares]) -> None:
        self.job, self.network = job, job.scenario.network
        self._given = routes = routes if isinstance(routes, RouteArrays) else as_routes(routes)
        mbps, size = job.needed_mbps[routes.demands] * routes.shares, len(self.network.links)
        self.loads_mbps: Floats = routes.link_totals(mbps, size)
        if (duplex := job.scenario.demand_arrays.duplex[routes.demands]).any():
            self.loads_mbps += self.network.of_reverses(routes.link_totals(mbps * duplex, size))

    @cached_property
    def shares(self) -> dict[int, Shares]:
        """Built on first use, since a large case often needs no demand to be moved."""
        shares: dict[int, Shares] = {}
        for demand, path, share in self._given.rows():
            shares.setdefault(demand, {})[path] = share
        return shares

    def routes(self) -> RouteArrays:
        return as_routes(self.shares) if "shares" in vars(self) else self._given

    @property
    def utilizations(self) -> Floats:
        return self.loads_mbps / self.network.capacities_mbps

    @property
    def peak(self) -> float:
        return float(self.utilizations.max(initial=0))

    @property
    def lsps(self) -> int:
        demands = self.job.scenario.demands
        return len(
            {(demands[d].service, path) for d, paths in self.shares.items() for path in paths}
        )

    def held(self, demand: int, path: Path) -> list[int]:
        """The links that a demand holds on a path."""
        duplex = self.job.scenario.demand_arrays.duplex[demand]
        return list(path + self.network.mirror(path) if duplex else path)

    def crossing(self, link: int) -> list[tuple[int, Path]]:
        """Each demand that holds a link, with the path on which it does."""
        duplex, reverse = self.job.scenario.demand_arrays.duplex, self.network.links[link].reverse
        return [
            (demand, path)
            for demand, paths in self.shares.items()
            for path in paths
            if link in path or (reverse in path and duplex[demand])
        ]

    def add(self, demand: int, path: Path, share: float) -> None:
        paths = self.shares.setdefault(demand, {})
        paths[path] = paths.get(path, 0.0) + share
        self.loads_mbps[self.held(demand, path)] += share * self.job.needed_mbps[demand]

    def take(self, demand: int, path: Path) -> float:
        """Take a demand off one of its paths, and return the share that it had there."""
        share = self.shares[demand].pop(path)
        self.loads_mbps[self.held(demand, path)] -= share * self.job.needed_mbps[demand]
        if not self.shares[demand]:
            del self.shares[demand]
        return share

    def move(self, demand: int, old: Path, new: Path, share: float) -> None:
        """Move a share of a demand from one of its paths to another."""
        if (rest := self.take(demand, old) - share) > 1e-12:
            self.add(demand, old, rest)
        self.add(demand, new, share)

    def find_path(self, demand: int, room_mbps: Floats, tolls: Floats) -> Path | None:
        """A demand's widest-shortest path, where each link's toll adds to its cost."""
        network, wanted = self.network, self.job.scenario.demand(demand)
        weights = network.costs + tolls
        if wanted.duplex:
            weights = weights + weights[network.reverses]
            room_mbps = np.minimum(room_mbps, room_mbps[network.reverses])
        limits = Limits.of(network, self.job.scenario.service(wanted.service), wanted.duplex)
        return widest_shortest_path(
            network, wanted.source, wanted.target, room_mbps, weights, limits=limits
        )
