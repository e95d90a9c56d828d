"""Random provider networks and their VPNs, after section 4 of Chou (2004)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
from numpy.random import Generator

from routefw.model import Demand, InputError, Network, Node, Scenario, Service

SERVICES = (
    Service("gold", revenue_per_mbps=3.0, hop_limit=6, dscp=46),
    Service("silver", revenue_per_mbps=2.0, hop_limit=9, dscp=26),
    Service("bronze", revenue_per_mbps=1.0, dscp=0),
)


def vpn_scenario(
    vpns: int = 100,
    *,
    nodes: int = 17,
    links: int = 58,
    sites: tuple[int, int] | None = None,
    demand_mbps: tuple[float, float] = (0.05, 0.2),
    services: Sequence[Service] = SERVICES,
    capacity_mbps: float | None = None,
    utilization: float = 0.815,
    seed: int = 0,
) -> Scenario:
    """A network of equal links that survives any one failure, with VPNs across it.

    Each VPN has a number of sites from the range ``sites``, or one at every node. It has a demand
    for each ordered pair of its sites and each service, uniform in the range ``demand_mbps``.
    Without ``capacity_mbps``, the links are sized so that the least possible maximum utilization
    is ``utilization``. One seed gives one topology, whatever the traffic.
    """
    fewest, most = sites or (nodes, nodes)
    if nodes < 3 or links % 2 or not nodes <= links // 2 <= math.comb(nodes, 2):
        raise InputError(f"no ring of {nodes} nodes with two-way chords has {links} directed links")
    if vpns < 1 or not 2 <= fewest <= most <= nodes:
        raise InputError(f"there must be at least one VPN, each with 2 to {nodes} sites")
    if not 0 < demand_mbps[0] <= demand_mbps[1] or utilization <= 0:
        raise InputError("demand_mbps must be a range above zero, and utilization above zero")
    rng = np.random.default_rng(seed)
    network = _ring_with_chords(nodes, links // 2, rng)
    demands = tuple(
        Demand(source, target, float(f"{rng.uniform(*demand_mbps):.4g}"), service.name, vpn)
        for vpn, members in _memberships(network, vpns, (fewest, most), rng)
        for service in services
        for source, target in permutations(members, 2)
    )
    scenario = Scenario(network, demands, tuple(services), name="vpn")
    if capacity_mbps is None:
        capacity_mbps = _least_max_utilization(scenario) / utilization
    sized = tuple(replace(link, capacity_mbps=capacity_mbps) for link in network.links)
    return replace(scenario, network=replace(network, links=sized))


def _ring_with_chords(nodes: int, cables: int, rng: Generator) -> Network:
    """Links of 1 Mbit/s. Each chord joins two nodes drawn from those with the fewest links."""
    chosen = {(node, node + 1) for node in range(nodes - 1)} | {(0, nodes - 1)}
    while len(chosen) < cables:
        degrees = np.bincount(np.ravel(list(chosen))) + rng.uniform(0, 2, nodes)
        free = (ends for ends in combinations(range(nodes), 2) if ends not in chosen)
        chosen.add(min(free, key=lambda ends: degrees[ends[0]] + degrees[ends[1]]))
    names = [f"pe{number}" for number in range(1, nodes + 1)]
    network = Network.duplex([(names[a], names[b], 1.0) for a, b in sorted(chosen)], names)
    angles = np.linspace(0, math.tau, nodes, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]).round(3).tolist()
    placed = (Node(name, (x, y)) for name, (x, y) in zip(names, circle, strict=True))
    return replace(network, nodes=tuple(placed))


def _memberships(
    network: Network, vpns: int, sites: tuple[int, int], rng: Generator
) -> Iterator[tuple[str, list[str]]]:
    for number in range(1, vpns + 1):
        members = rng.choice(len(network.nodes), rng.integers(*sites, endpoint=True), replace=False)
        yield f"vpn{number}", [network.nodes[node].name for node in sorted(members)]


def _least_max_utilization(scenario: Scenario) -> float:
    """Of the demands that have a path within their hop limit."""
    # HiGHS and numba take long to import, and a given capacity needs neither.
    from routefw.optimize import Commodities, FlowProblem

    commodities, _ = Commodities.aggregate(scenario, scenario.demand_arrays.mbps)
    return FlowProblem(commodities.select(commodities.routable())).minimise_utilization().upper
