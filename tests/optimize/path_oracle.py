"""Small random scenarios, and their path LPs written out in full for scipy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import linprog

from routefw import Demand, Scenario, Service
from tests.networks import networks, simple_paths


@st.composite
def scenarios(draw, vpns=(None,), max_demands=10, max_nodes=6, constrained=False):
    """Hop limits, duplex and empty demands, free links, and capacities from 1 to 9,000.

    If ``constrained``, one service also avoids a tag, and both bound their delay.
    """
    tags, delays_s = st.sampled_from([(), (), (), ("sea",)]), st.sampled_from([1, 1, 2, 6])
    marks = st.fixed_dictionaries({"tags": tags, "delay_s": delays_s})
    network = draw(networks(max_nodes))
    links = [
        replace(
            link,
            capacity_mbps=link.capacity_mbps * draw(st.sampled_from([1, 1, 1000])),
            cost=float(draw(st.integers(0, 3))),
            **(draw(marks) if constrained else {}),
        )
        for link in network.links
    ]
    demands = {}
    for _ in range(draw(st.integers(1, max_demands))):
        demand = Demand(
            *draw(st.permutations(list(network.index)))[:2],
            mbps=float(draw(st.integers(0, 6))),
            service=draw(st.sampled_from(["near", "far"])),
            vpn=draw(st.sampled_from(vpns)),
            duplex=draw(st.booleans()),
        )
        demands[demand.key] = demand
    services = Service("near", hop_limit=2), Service("far")
    if constrained:
        services = (
            Service("near", hop_limit=3, max_delay_s=6),
            Service("far", avoid=("sea",), max_delay_s=5),
        )
    return Scenario(replace(network, links=links), demands.values(), services)


def any_scenarios():
    """With VPNs, and with or without constraints."""
    return st.booleans().flatmap(lambda on: scenarios(vpns=(None, "red"), constrained=on))


def permitted(scenario, demand, path):
    links, service = [scenario.network.links[k] for k in path], scenario.service(demand.service)
    if demand.duplex and any(link.reverse is None for link in links):
        return False
    back = [scenario.network.links[link.reverse] for link in links] if demand.duplex else links
    delay_s = sum(max(a.delay_s or 0, b.delay_s or 0) for a, b in zip(links, back, strict=True))
    return (
        len(path) <= (service.hop_limit or len(path))
        and delay_s <= (service.max_delay_s or delay_s)
        and not any(tag in service.avoid for link in links + back for tag in link.tags)
    )


def permitted_paths(scenario, demand):
    """Every loop-free path that a demand may take."""
    paths = simple_paths(scenario.network, demand.source, demand.target)
    return [path for path in paths if permitted(scenario, demand, path)]


def held(network, demand, path):
    """1 for each link that a demand loads when it takes a path."""
    back = [network.links[link].reverse for link in path] if demand.duplex else []
    return np.bincount([*path, *back], minlength=len(network.links))


def loads_by_path(scenario, demand):
    """For each path that a demand may take, the load that it would put on each link."""
    paths = permitted_paths(scenario, demand)
    return [demand.mbps * held(scenario.network, demand, path) for path in paths]


def path_matrices(scenario):
    """Loads (link × path) and ownership (demand × path)."""
    columns = [
        (position, loads)
        for position, demand in enumerate(scenario.demands)
        for loads in loads_by_path(scenario, demand)
    ]
    owners = np.arange(len(scenario.demands))[:, None] == [owner for owner, _ in columns]
    return np.array([loads for _, loads in columns]).T, owners.astype(float)


def two_stage_optimum(scenario, gamma=1.0):
    """The least maximum utilization of the demands that have a path, and the least cost at it."""
    loads, owners = path_matrices(scenario)
    if not loads.size:
        return 0.0, 0.0
    owners, network = owners[owners.any(axis=1)], scenario.network
    rows = {
        "A_ub": np.column_stack([loads, -network.capacities_mbps]),
        "b_ub": np.zeros(len(loads)),
        "A_eq": np.column_stack([owners, np.zeros(len(owners))]),
        "b_eq": np.ones(len(owners)),
    }
    peak = linprog([0] * loads.shape[1] + [1e4], **rows).x[-1]
    bounds = [(0, None)] * loads.shape[1] + [(0, gamma * peak * (1 + 1e-9))]
    return peak, linprog([*network.costs @ loads, 0], **rows, bounds=bounds).fun


def plan_loads_mbps(plan):
    """Each link's load, added up route by route, once each is seen to keep its service's limits."""
    scenario, loads = plan.scenario, np.zeros(len(plan.scenario.network.links))
    for trunk in plan.trunks:
        assert sum(route.share for route in trunk.routes) == pytest.approx(1)
        for route in trunk.routes:
            assert permitted(scenario, trunk.demand, route.links)
            mbps = trunk.demand.mbps * trunk.admitted * route.share
            loads += mbps * held(scenario.network, trunk.demand, route.links)
    return loads


class PathLp:
    """Programs in the Mbit/s on every permitted path, or on every candidate."""

    def __init__(self, scenario, candidates=None):
        demands, self.capacities = scenario.demands, scenario.network.capacities_mbps
        if candidates is None:
            rows = [(k, p) for k, d in enumerate(demands) for p in permitted_paths(scenario, d)]
        else:
            rows = list(zip(candidates.demands, candidates.paths(), strict=True))
        links = [held(scenario.network, demands[k], path) for k, path in rows]
        self.links = np.reshape(links, (len(rows), len(self.capacities))).T
        self.owners = 1.0 * (np.arange(len(demands))[:, None] == [k for k, _ in rows])

    def routable(self, down=()):
        return self.owners[:, ~self.links[list(down)].any(axis=0)].any(axis=1).tolist()

    def least_utilization(self, mbps, down=()):
        live, mbps = ~self.links[list(down)].any(axis=0), np.multiply(mbps, self.routable(down))
        if not mbps.any():
            return 0.0
        return (
            mbps.max()
            * linprog(
                [0] * live.sum() + [1e4],
                np.column_stack([self.links[:, live], -self.capacities]),
                0 * self.capacities,
                np.column_stack([self.owners[:, live], 0 * mbps]),
                mbps / mbps.max(),
            ).x[-1]
        )

    def most_flow(self, most_mbps, least_mbps, values=None):
        if not self.links.size:
            return 0.0
        gains = self.owners.sum(axis=0) if values is None else values @ self.owners
        rows = np.vstack([self.links, self.owners, -self.owners])
        return -linprog(-gains, rows, [*self.capacities, *most_mbps, *-least_mbps]).fun

    def unfairness(self, mbps, rates, among=True):
        """The most that one rate could gain while no rate that is as small or smaller loses.

        Demands that are not ``among`` those compared keep their rates.
        """
        gains, among = [0.0], np.broadcast_to(among, len(mbps))
        for one in np.flatnonzero(among & (rates < mbps * (1 - 1e-9))):
            kept = rates * (~among | (rates <= rates[one] * (1 + 1e-7))) * (1 - 1e-8)
            gains.append(self.most_flow(mbps, kept, np.arange(len(mbps)) == one) - rates[one])
        return max(gains)
