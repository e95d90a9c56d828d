"""The load that a plan puts on each link."""

from itertools import chain

import numpy as np
from numpy.typing import NDArray

from routefw.model import Network, Path, Plan


def link_loads(plan: Plan) -> NDArray[np.float64]:
    """Mbit/s carried on each link, by link id, with every trunk on its primary routes."""
    return total_per_link(
        plan.scenario.network,
        [
            (route.links, trunk.demand.mbps * route.share, trunk.demand.duplex)
            for trunk in plan.trunks
            for route in trunk.routes
            if route.role == "primary"
        ],
    )


def reserved_loads(plan: Plan) -> NDArray[np.float64]:
    """Mbit/s reserved on each link: primaries and backups by their shares, after overbooking."""
    overbooking = {service.name: service.overbooking for service in plan.scenario.services}
    return total_per_link(
        plan.scenario.network,
        [
            (route.links, demand.mbps * route.share / overbooking[demand.service], demand.duplex)
            for trunk in plan.trunks
            for demand in [trunk.demand]
            for route in trunk.routes
        ],
    )


def total_per_link(network: Network, flows: list[tuple[Path, float, bool]]) -> NDArray[np.float64]:
    """Add up flows, each a path, its Mbit/s, and whether it also runs in the other direction."""
    size = len(network.links)
    hops = np.fromiter((len(path) for path, _, _ in flows), np.int64, len(flows))
    links = np.fromiter(chain.from_iterable(path for path, _, _ in flows), np.int64)
    mbps = np.repeat(np.fromiter((mbps for _, mbps, _ in flows), float, len(flows)), hops)
    duplex = np.repeat(np.fromiter((duplex for _, _, duplex in flows), bool, len(flows)), hops)
    back = np.bincount(network.reverses[links[duplex]], mbps[duplex], size)
    return (np.bincount(links, mbps, size) + back).astype(np.float64)


def max_utilization(network: Network, loads_mbps: NDArray[np.float64]) -> float:
    return float((loads_mbps / network.capacities_mbps).max(initial=0.0))
