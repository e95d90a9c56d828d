"""How many label-switched paths a plan needs."""

import numpy as np

from routefw.model import Plan, RouteArrays
from routefw.model.route_arrays import link_marks
from routefw.model.steering import MAX_ROUTES


def count_lsps(plan: Plan) -> int:
    """Distinct pairs of service and route, whatever their role.

    Only routes with the same ends and service can coincide, so only those are compared. Segment
    lists that stand for too many routes to compare are taken to share none.
    """
    scenario, routes, lists = plan.scenario, plan.arrays.routes, plan.arrays.segment_lists
    demands, size = scenario.demand_arrays, len(scenario.network.nodes)
    kinds = (demands.services * size + demands.sources) * size + demands.targets
    ordered = np.sort(kinds[np.append(routes.demands, lists.demands)])
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated) and not len(lists):
        return len(routes)
    has_rivals = np.isin(kinds, repeated)
    rivals = [routes.take(has_rivals[routes.demands])]
    count = float(len(routes) - len(rivals[0]))
    if len(lists):
        counts, compared = plan.steering.route_counts, has_rivals[lists.demands]
        if counts[compared].sum() <= MAX_ROUTES / 10:
            rivals.append(plan.steering.routes(np.flatnonzero(has_rivals)))
            counts = counts[~compared]
        count += counts.sum()
    joined = RouteArrays.join(rivals)
    marks = joined.total(link_marks(scenario.network))
    return int(min(count, 2.0**63)) + len(np.unique(kinds[joined.demands] + 1j * marks))
