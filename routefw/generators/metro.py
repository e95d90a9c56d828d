"""Random metropolitan networks, after section 4.1 of Girão-Silva et al. (2017)."""

import math
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
from numpy.random import Generator

from routefw.model import Calls, Demand, InputError, Link, Network, Node, Scenario, Service
from routefw.paths import ShortestPaths

SERVICES = (
    Service("5M", calls=Calls(5.0), dscp=46),
    Service("50M", calls=Calls(50.0), dscp=34),
    Service("500M", calls=Calls(500.0), dscp=26),
    Service("5G", calls=Calls(5000.0), dscp=18),
)
_MOST_CONNECTIONS = 9
_LONGEST_LINK_KM = 40.0
_REACH = 0.2
"""A cable is e times less likely for each such share of the area's diagonal that it spans."""


def metro_scenario(
    nodes: int = 30, degree: float = 4.0, *, fill: float = 0.2, seed: int = 0
) -> Scenario:
    """A connected network of the given mean degree, with four services between all nodes.

    Each demand is 0 to 9 connections of its service. Links are sized so that least-hop routing
    uses the share ``fill`` (the paper's K) of them. That takes no account of backups, so some
    seeds give a network in which protection does not fit.
    """
    cables = round(nodes * degree / 2)
    if nodes < 2 or not nodes - 1 <= cables <= math.comb(nodes, 2):
        raise InputError(f"no connected network has {nodes} nodes and a mean degree of {degree}")
    if not 0 < fill <= 1:
        raise InputError(f"fill must be above 0 and at most 1, not {fill}")
    rng = np.random.default_rng(seed)
    network = _topology(nodes, cables, rng)
    demands = tuple(
        Demand(source, target, int(connections) * service.calls.effective_mbps, service.name)
        for source, target in permutations(network.index, 2)
        for service in SERVICES
        if service.calls and (connections := rng.integers(_MOST_CONNECTIONS + 1))
    )
    return _dimensioned(Scenario(network, demands, SERVICES, name="metro"), fill)


def _topology(nodes: int, cables: int, rng: Generator) -> Network:
    """Doar and Leslie's model: a cable's odds fall exponentially with its length."""
    points = rng.random((nodes, 2))
    ends = np.array(list(combinations(range(nodes), 2)))
    spans = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    # Sorting exponential clocks draws without replacement, in proportion to their rates.
    drawn = np.argsort(rng.exponential(np.exp(spans / (_REACH * math.sqrt(2)))))
    chosen = sorted(drawn[_connected_prefix(ends[drawn].tolist(), nodes, cables)])
    km_per_unit = _LONGEST_LINK_KM / spans[chosen].max()
    names = [f"m{number}" for number in range(1, nodes + 1)]
    links: list[Link] = []
    for (a, b), span in zip(ends[chosen], spans[chosen], strict=True):
        there, back, km = len(links), len(links) + 1, round(float(span * km_per_unit), 3)
        links.append(Link(there, names[a], names[b], 1.0, back, length_km=km))
        links.append(Link(back, names[b], names[a], 1.0, there, length_km=km))
    positions = (points * km_per_unit).round(3).tolist()
    placed = (Node(name, (x, y)) for name, (x, y) in zip(names, positions, strict=True))
    return Network(tuple(placed), tuple(links))


def _connected_prefix(ends: list[list[int]], nodes: int, cables: int) -> list[int]:
    """The positions of the first cables, with enough of them kept back to join every node."""
    part, spare, taken = np.arange(nodes), cables - (nodes - 1), []
    for position, (a, b) in enumerate(ends):
        if part[a] != part[b]:
            part[part == part[a]] = part[b]
            taken.append(position)
        elif spare:
            spare -= 1
            taken.append(position)
    return taken


def _dimensioned(scenario: Scenario, fill: float) -> Scenario:
    """Give both directions of each cable the whole Gbit/s that the busier one needs."""
    network, paths = scenario.network, ShortestPaths(scenario)
    mbps = [0.0] * len(network.links)
    for demand in scenario.demands:
        for link in paths.of(demand) or ():
            mbps[link] += demand.mbps
    busier = np.maximum(mbps, np.take(mbps, network.reverses))
    gbps = np.maximum(np.ceil((busier / fill / 1000).round(9)), 1).tolist()
    links = tuple(replace(link, capacity_mbps=1000 * gbps[link.id]) for link in network.links)
    return replace(scenario, network=replace(network, links=links))
