"""One routing under many traffic matrices."""

import numpy as np

from routefw.model.arrays import Floats
from routefw.routing import RoutesInForce

_FEW_MATRICES = 16
_MOST_ROUTES = 200_000


def loads_by_matrix(force: RoutesInForce, matrices: Floats) -> Floats:
    """Mbit/s by [matrix, link], given the Mbit/s offered by [matrix, demand].

    Loads are linear in the traffic, so a long series is one sparse product.
    """
    scenario = force.plan.scenario
    if len(matrices) <= _FEW_MATRICES or _has_many_routes(force):
        loads = [force.link_loads(mbps) for mbps in matrices]
        return np.reshape(loads, (len(matrices), len(scenario.network.links)))
    from scipy.sparse import csr_array

    routes = force.routes()
    demands, shares = (np.repeat(each, routes.lengths) for each in (routes.demands, routes.shares))
    back = np.flatnonzero(scenario.demand_arrays.duplex[demands])
    links = np.append(routes.links, scenario.network.reverses[routes.links[back]])
    demands, shares = np.append(demands, demands[back]), np.append(shares, shares[back])
    shape = len(scenario.network.links), matrices.shape[1]
    per_mbps = csr_array((shares * force.plan.arrays.admitted[demands], (links, demands)), shape)
    return np.asarray(per_mbps @ matrices.T).T


def _has_many_routes(force: RoutesInForce) -> bool:
    return bool(len(force.segment_lists) and force.steering.route_counts.sum() > _MOST_ROUTES)
