"""Admit a max-min fair part of each demand on its shortest path, by progressive filling."""

import numpy as np

from routefw import Plan, hookimpl
from routefw.paths import ShortestPaths

UNSUPPORTED = ["duplex demands"]


@hookimpl
def compute_plan(scenario):
    routes = ShortestPaths(scenario).routes()
    mbps = scenario.demand_arrays.mbps[routes.demands]
    free_mbps = scenario.network.capacities_mbps.copy()
    parts, growing = np.zeros(len(routes)), np.ones(len(routes), bool)

    # All parts grow together. When a link fills, those that cross it stop.
    while growing.any() and parts.max() < 1:
        pull_mbps = routes.link_totals(mbps * growing, len(free_mbps))
        room = np.divide(free_mbps, pull_mbps, np.full_like(free_mbps, 2), where=pull_mbps > 0)
        step = min(room.min(), 1 - parts.max())
        parts[growing] += step
        free_mbps = np.maximum(free_mbps - step * pull_mbps, 0)
        growing &= routes.total(room <= step) == 0

    admitted = np.zeros(len(scenario.demand_arrays))
    admitted[routes.demands] = np.minimum(parts, 1)
    return Plan.from_arrays(scenario, routes, admitted=admitted)
