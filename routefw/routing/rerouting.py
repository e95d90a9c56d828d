"""The way round a failure, for a method without ``update_paths``."""

from collections.abc import Set

import numpy as np

from routefw.model import Plan, RouteArrays, SegmentArrays
from routefw.model.arrays import Mask
from routefw.model.plan_arrays import PlanArrays
from routefw.model.route_arrays import BACKUP
from routefw.routing.bound import BoundMethod
from routefw.routing.failure import routes_in_force
from routefw.routing.validation import plan_problem


def reroute(method: BoundMethod, applied: Plan, down: Set[int]) -> Plan:
    """The plan to follow while some links are down; ``applied`` itself if that will do.

    A plan with backups stands for as long as every trunk has a live route. Otherwise the method
    plans on the links that are left. Protected trunks still stay on their backups, and a trunk
    with no way round keeps its routes, so that it returns the moment its link does.
    """
    if not down:
        return applied
    stranded = applied.arrays.routed & (routes_in_force(applied, down).carried == 0)
    protected = protected_demands(applied)
    if protected.any() and not stranded.any():
        return applied
    rerouted = method.compute_plan_without(applied.scenario, down)
    stays = np.where(stranded, ~rerouted.arrays.routed, protected)
    if not stays.any():
        return rerouted
    arrays = merged(rerouted.arrays, applied.arrays, stays)
    return rerouted.replace(trunks=arrays, weights=rerouted.weights or applied.weights)


def with_last_resorts(
    method: BoundMethod, applied: Plan, rerouted: Plan, down: Set[int], failed: Set[int]
) -> Plan:
    """Of the links that are ``down``, those that have not ``failed`` are better than no route.

    A trunk that ``reroute`` left on a failed link gets the routes that it would have with them.
    """
    if not failed or failed == down:
        return rerouted
    dark = rerouted.arrays.routed & (routes_in_force(rerouted, down).carried == 0)
    dark &= ~np.isclose(routes_in_force(rerouted, failed, "none").carried, 1)
    if not dark.any():
        return rerouted
    force = routes_in_force(reroute(method, applied, failed), failed)
    saved = dark & (force.carried > 0)
    routes = force.routes(np.flatnonzero(saved))
    primaries = RouteArrays(routes.demands, routes.offsets, routes.links, routes.shares)
    resorts = Plan.from_arrays(applied.scenario, primaries, admitted=force.plan.arrays.admitted)
    if not saved.any() or plan_problem(resorts, applied.scenario):
        return rerouted  # An explicit route may not double back, as a segment list may.
    return rerouted.replace(trunks=merged(rerouted.arrays, resorts.arrays, saved))


def protected_demands(plan: Plan) -> Mask:
    """By demand, whether its trunk has a backup."""
    routes, protected = plan.arrays.routes, np.zeros(len(plan.arrays.admitted), np.bool_)
    protected[routes.demands[routes.roles == BACKUP]] = True
    return protected


def merged(new: PlanArrays, old: PlanArrays, stays: Mask) -> PlanArrays:
    """``new``, but with the old trunks of the demands that stay."""
    sides, regained = ((new, ~stays), (old, stays)), stays[new.unrouted]
    return PlanArrays(
        RouteArrays.join(a.routes.take(own[a.routes.demands]) for a, own in sides),
        SegmentArrays.join(a.segment_lists.take(own[a.segment_lists.demands]) for a, own in sides),
        np.where(stays, old.admitted, new.admitted),
        np.where(stays, old.sticky, new.sticky),
        np.append(new.trunks, new.unrouted[regained]),
        new.unrouted[~regained],
        [new.reasons[at] for at in np.flatnonzero(~regained).tolist()],
    )
