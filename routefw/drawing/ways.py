"""The way that a trunk takes, as the map's script draws it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from routefw.analysis.metrics.walking import link_shares, route_counts
from routefw.model import RouteArrays
from routefw.model.arrays import Ints
from routefw.model.route_arrays import ROLES
from routefw.routing import RoutesInForce

ROUTES_LISTED = 12
"""A trunk whose segment lists stand for more routes is given by its share of each link."""

Way = dict[str, Any]


def ways_of(
    force: RoutesInForce, demands: Ints, explicit: RouteArrays
) -> Iterator[tuple[int, Way]]:
    """For demands in rising order: their routes or shares of links, segments and admitted part."""
    counts, admitted = route_counts(force)[demands], force.plan.arrays.admitted
    routes, lists = explicit.of(demands), force.segment_lists.of(demands)
    if len(few := demands[(counts > 0) & (counts <= ROUTES_LISTED)]):
        followed = force.routes(few) if force.down else force.steering.routes(few)
        routes = RouteArrays.join([routes, followed])
    ways: dict[int, Way] = {at: {"routes": []} for at in demands.tolist()}
    columns = routes.demands.tolist(), routes.roles.tolist(), routes.shares.round(6).tolist()
    for at, role, share, links in zip(*columns, routes.paths(), strict=True):
        ways[at]["routes"].append([ROLES[role], share, links])
    segments = (lists.segments[a:b].tolist() for a, b in pairwise(lists.offsets.tolist()))
    for at, share, steps in zip(
        lists.demands.tolist(), lists.shares.tolist(), segments, strict=True
    ):
        ways[at].setdefault("lists", []).append([round(share, 6), steps])
    if len(many := demands[counts > ROUTES_LISTED]):
        for at, link, share in zip(*(c.tolist() for c in link_shares(force, many)), strict=True):
            ways[at].setdefault("spread", []).append([link, float(f"{share:.5g}")])
    for at, count in zip(demands.tolist(), counts.tolist(), strict=True):
        if count > ROUTES_LISTED:
            ways[at]["count"] = min(count, 1e300)
        if admitted[at] != 1:
            ways[at]["admitted"] = float(admitted[at])
    return iter(ways.items())
