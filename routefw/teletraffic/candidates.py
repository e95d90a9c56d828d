"""The routes among which dynamic alternative routing chooses."""

import math
from collections.abc import Collection
from itertools import compress, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.model import Demand, Network, Path, Plan, Route, Scenario, Trunk, Unrouted
from routefw.paths import Limits, ShortestPaths, k_shortest_paths
from routefw.teletraffic.link import Floats
from routefw.teletraffic.routes import Routes, pad_paths

Mask = NDArray[np.bool_]


class Candidates:
    """Each demand's first choice, and its possible alternates.

    The first choice is the shortest path. The alternates share no link with it: they are all the
    routes of one or two links, and if those number under ``at_least``, the next fewest in hops.
    All keep to the service's limits, and avoid the links that are ``down``.

    A choice among them is a mask [demand, alternate], such as ``available``.
    """

    def __init__(self, scenario: Scenario, at_least: int, down: Collection[int] = ()) -> None:
        self.down = frozenset(down)
        self._paths = _candidate_paths(scenario, at_least, self.down)
        counts = np.array([len(paths) for paths in self._paths], np.int64)
        exists = np.arange(counts.max(initial=2)) < counts[:, None]
        self.available: Mask = exists[:, 1:]
        self.routed: Mask = exists[:, 0]
        """[demand]: whether it has a path at all."""
        self._pool = pad_paths([*(path for paths in self._paths for path in paths), ()])
        self._rows = np.full(exists.shape, -1, np.int32)
        self._rows[exists] = np.arange(counts.sum())
        self.links: NDArray[np.int32] = self._pool[self._rows]
        """[demand, slot, hop]: link ids, padded with −1. Slot 0 is the first choice."""
        self._sticky = np.ones(len(counts), np.bool_)

    def routes(self, used: Mask) -> Routes:
        """A choice as the loss model reads it."""
        choices = self._rows.copy()
        choices[:, 1:][~used] = -1
        return Routes(self._pool, choices, self._sticky)

    def used_by(self, plan: Plan) -> Mask:
        """The candidates that are alternates in a plan."""
        used = np.zeros_like(self.available)
        for trunk in plan.trunks:
            demand = plan.scenario.demand_index[trunk.demand.key]
            present = {route.links for route in trunk.alternates}
            paths = self._paths[demand][1:]
            used[demand, : len(paths)] = [path in present for path in paths]
        return used

    def plan(self, scenario: Scenario, used: Mask, **fields: Any) -> Plan:
        """A choice as a plan with sticky alternates. ``fields`` go to ``Plan``."""
        trunks, unrouted = [], []
        for demand, paths, chosen in zip(scenario.demands, self._paths, used.tolist(), strict=True):
            if paths:
                alternates = (Route(path, "alternate") for path in compress(paths[1:], chosen))
                trunks.append(Trunk(demand, (Route(paths[0]), *alternates), "sticky"))
            else:
                unrouted.append(Unrouted(demand, "no path"))
        return Plan(scenario, tuple(trunks), tuple(unrouted), **fields)


def _candidate_paths(
    scenario: Scenario, at_least: int, down: Collection[int]
) -> list[tuple[Path, ...]]:
    network = scenario.network
    weights = network.weights.copy()
    weights[list(down)] = math.inf
    shortest = ShortestPaths(scenario, weights)
    # Every hop holds a channel, so alternates go by hops, and by weight only among equals.
    hops = 1 + weights / (1 + network.weights.sum())
    found: dict[tuple[object, ...], tuple[Path, ...]] = {}

    def paths_of(demand: Demand) -> tuple[Path, ...]:
        service = scenario.service(demand.service)
        if (first := shortest.of(demand)) is None:
            return ()
        if service.connectionless:
            return (first,)
        key = first, demand.duplex, service.hop_limit, service.avoid, service.max_delay_s
        if key not in found:
            apart, limits = hops.copy(), Limits.of(network, service, demand.duplex)
            apart[list(first + network.mirror(first) if demand.duplex else first)] = math.inf
            found[key] = (first, *_alternates(network, demand, apart, at_least, limits))
        return found[key]

    return [paths_of(demand) for demand in scenario.demands]


def _alternates(
    network: Network, demand: Demand, weights: Floats, at_least: int, limits: Limits
) -> list[Path]:
    source, target = demand.source, demand.target
    short = [
        path
        for path in _within_two_links(network, source, target)
        if all(weights[link] < math.inf for link in path) and limits.permit(path)
    ]
    if len(short) >= at_least:
        return sorted(short, key=len)
    paths = k_shortest_paths(network, source, target, weights, limits=limits)
    return list(islice(paths, at_least))


def _within_two_links(network: Network, source: str, target: str) -> list[Path]:
    paths: list[Path] = []
    for link in network.out_links[source]:
        if link.target == target:
            paths.append((link.id,))
        else:
            onward = network.out_links[link.target]
            paths += [(link.id, last.id) for last in onward if last.target == target]
    return paths
