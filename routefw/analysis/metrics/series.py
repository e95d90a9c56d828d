"""One routing under many traffic matrices."""

from typing import NamedTuple

import numpy as np

from routefw.model import Plan
from routefw.model.arrays import Floats
from routefw.routing import RoutesInForce, routes_in_force

_FEW_MATRICES = 16
_MOST_ROUTES = 200_000
_LOADS_AT_ONCE = 2**22


class Peak(NamedTuple):
    """The fullest that any link gets in any matrix of a series, with the plan unchanged."""

    utilization: float
    matrix: int
    link: int

    def sentence(self, plan: Plan, planned_utilization: float) -> str:
        series = plan.scenario.series
        assert series is not None
        loads = "the mean" if series.is_about_mean else "the demands' own loads, and not any"
        return (
            f"The plan is for {loads} of {len(series):,} matrices, where the maximum utilization "
            f"is {planned_utilization:.3g}. Its peak over them is {self.utilization:.3g}, on "
            f"{plan.scenario.network.label(self.link)} in matrix {self.matrix} "
            f"({series.label(self.matrix)})."
        )


def peak_over_series(plan: Plan) -> Peak | None:
    """``None`` if the plan's scenario has no series, or no link."""
    scenario, force = plan.scenario, routes_in_force(plan)
    if not (series := scenario.series) or not scenario.network.links:
        return None
    mbps, capacities = scenario.demand_arrays.mbps, scenario.network.capacities_mbps
    peaks, step = [], max(_LOADS_AT_ONCE // max(len(mbps), len(capacities)), 1)
    for first in range(0, len(series), step):
        filled = loads_by_matrix(force, series.factors[first : first + step] * mbps) / capacities
        matrix, link = divmod(int(filled.argmax()), len(capacities))
        peaks.append(Peak(float(filled[matrix, link]), first + matrix, link))
    return max(peaks, key=lambda peak: peak.utilization)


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
    demands = np.repeat(routes.demands, routes.lengths)
    shares = np.repeat(routes.shares, routes.lengths)
    back = np.flatnonzero(scenario.demand_arrays.duplex[demands])
    links = np.append(routes.links, scenario.network.reverses[routes.links[back]])
    demands, shares = np.append(demands, demands[back]), np.append(shares, shares[back])
    shape = len(scenario.network.links), matrices.shape[1]
    per_mbps = csr_array((shares * force.plan.arrays.admitted[demands], (links, demands)), shape)
    return np.asarray(per_mbps @ matrices.T).T


def _has_many_routes(force: RoutesInForce) -> bool:
    return bool(len(force.segment_lists) and force.steering.route_counts.sum() > _MOST_ROUTES)
