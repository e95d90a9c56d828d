"""The routes among which dynamic alternative routing chooses."""

import math
from collections.abc import Collection
from itertools import islice

import numpy as np

from routefw.model import Demand, Network, Path, Scenario
from routefw.paths import ShortestPaths, k_shortest_paths
from routefw.teletraffic.link import Floats


def candidate_routes(
    scenario: Scenario, at_least: int, down: Collection[int] = ()
) -> list[tuple[Path, ...]]:
    """For each demand, its first choice and then its possible alternates; empty without a path.

    The first choice is the shortest path. The alternates share no link with it: they are all the
    routes of one or two links, and if those number under ``at_least``, the next fewest in hops.
    All keep to the service's hop limit, and avoid the links that are ``down``.
    """
    network = scenario.network
    weights = network.weights.copy()
    weights[list(down)] = math.inf
    shortest = ShortestPaths(scenario, weights)
    # Every hop holds a channel, so alternates go by hops, and by weight only among equals.
    hops = 1 + weights / (1 + network.weights.sum())
    usable = {False: hops, True: np.where(network.reverses < 0, math.inf, hops)}
    found: dict[tuple[Path, bool, int | None], tuple[Path, ...]] = {}

    def routes_of(demand: Demand) -> tuple[Path, ...]:
        service = scenario.service(demand.service)
        if (first := shortest.of(demand)) is None:
            return ()
        if service.connectionless:
            return (first,)
        if (key := (first, demand.duplex, service.hop_limit)) not in found:
            apart = usable[demand.duplex].copy()
            apart[list(first + network.mirror(first) if demand.duplex else first)] = math.inf
            found[key] = (first, *_alternates(network, demand, apart, at_least, service.hop_limit))
        return found[key]

    return [routes_of(demand) for demand in scenario.demands]


def _alternates(
    network: Network, demand: Demand, weights: Floats, at_least: int, hop_limit: int | None
) -> list[Path]:
    source, target = demand.source, demand.target
    short = [
        path
        for path in _within_two_links(network, source, target)
        if len(path) <= (hop_limit or 2) and all(weights[link] < math.inf for link in path)
    ]
    if len(short) >= at_least:
        return sorted(short, key=len)
    paths = k_shortest_paths(network, source, target, weights, hop_limit=hop_limit)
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
