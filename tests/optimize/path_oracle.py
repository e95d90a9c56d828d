"""Small random scenarios, and their path LPs written out in full for scipy."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from routefw import Demand, Scenario, Service
from tests.networks import networks, simple_paths


@st.composite
def scenarios(draw, vpns=(None,), max_demands=10, max_nodes=6):
    """Hop limits, duplex and empty demands, free links, and capacities from 1 to 9,000."""
    network = draw(networks(max_nodes))
    links = [
        replace(
            link,
            capacity_mbps=link.capacity_mbps * draw(st.sampled_from([1, 1, 1000])),
            cost=float(draw(st.integers(0, 3))),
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
    return Scenario(replace(network, links=links), demands.values(), services)


def loads_by_path(scenario, demand):
    """For each path that a demand may take, the load that it would put on each link."""
    network, loads = scenario.network, []
    hop_limit = scenario.service(demand.service).hop_limit
    for path in simple_paths(network, demand.source, demand.target, hop_limit):
        back = [network.links[link].reverse for link in path] if demand.duplex else []
        if None not in back:
            loads.append(demand.mbps * np.bincount([*path, *back], minlength=len(network.links)))
    return loads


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
