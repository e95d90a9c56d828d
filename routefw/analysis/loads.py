"""The load that a plan puts on each link."""

import numpy as np

from routefw.model import Network, Plan
from routefw.model.arrays import Floats
from routefw.model.route_arrays import loads_on
from routefw.routing import routes_in_force


def link_loads(plan: Plan) -> Floats:
    """Mbit/s carried on each link, by link id, with every trunk on its primary routes."""
    return routes_in_force(plan).link_loads()


def reserved_loads(plan: Plan) -> Floats:
    """Mbit/s reserved on each link: primaries and backups by their shares, after overbooking."""
    scenario, routes, lists = plan.scenario, plan.arrays.routes, plan.arrays.segment_lists
    demands = scenario.demand_arrays
    overbooking = np.array([service.overbooking for service in scenario.services], np.float64)
    mbps = demands.mbps * plan.arrays.admitted / overbooking[demands.services]
    on_routes = mbps[routes.demands] * routes.shares, demands.duplex[routes.demands]
    loads = loads_on(routes, *on_routes, scenario.network)
    if len(lists):
        loads += plan.steering.link_loads(mbps[lists.demands] * lists.shares)
    return loads


def max_utilization(network: Network, loads_mbps: Floats) -> float:
    return float((loads_mbps / network.capacities_mbps).max(initial=0.0))
