"""The baseline for `vpn-te`: both stages as edge LPs with one commodity per source, in scipy."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from routefw import Scenario


def edge_lp(scenario: Scenario) -> tuple[float, float]:
    """The least maximum utilization, and the least bandwidth usage in Mbit/s at that optimum."""
    network, nodes, links = (
        scenario.network,
        len(scenario.network.nodes),
        len(scenario.network.links),
    )
    unit_mbps = network.capacities_mbps.max()
    supplies = np.zeros((nodes, nodes))
    for demand in scenario.demands:
        source, target = network.index[demand.source], network.index[demand.target]
        supplies[source, source] += demand.mbps / unit_mbps
        supplies[source, target] -= demand.mbps / unit_mbps
    each_node = sparse.eye_array(nodes, format="csc")
    incidence = each_node[:, network.sources] - each_node[:, network.targets]
    conservation = sparse.kron(each_node, incidence)
    per_link = sparse.diags_array(unit_mbps / network.capacities_mbps)
    rows = {
        "A_eq": sparse.hstack([conservation, np.zeros((nodes * nodes, 1))]),
        "b_eq": supplies.ravel(),
        "A_ub": sparse.hstack([*[per_link] * nodes, -np.ones((links, 1))]),
        "b_ub": np.zeros(links),
    }
    peak_only = np.append(np.zeros(nodes * links), 1)
    peak = linprog(peak_only, **rows).fun
    bounds = [(0, None)] * (nodes * links) + [(0, peak * (1 + 1e-9))]
    return peak, linprog(1 - peak_only, **rows, bounds=bounds).fun * unit_mbps
