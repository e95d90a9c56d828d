"""The trunks that the map can list and draw. A page has room only for the largest of very many."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from routefw.analysis.differences.moves import differs
from routefw.analysis.metrics.walking import link_shares, route_counts
from routefw.controller import route_labels
from routefw.model import Plan, RouteArrays, RoutefwError
from routefw.model.arrays import Ints
from routefw.model.route_arrays import ROLES
from routefw.routing import RoutesInForce, routes_in_force

_MOST_TRUNKS = 25_000
_MOST_HOPS = 700_000
_MOST_LABELLED = 30_000
_ROUTES_LISTED = 12
"""A trunk whose segment lists stand for more routes is given by its share of each link."""
_TRUNKS_AT_ONCE = 1000

Way = dict[str, Any]


class MapTrunks:
    """``demands`` are the positions of the trunks that are offered, largest first."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._intact, trunks = plan, routes_in_force(plan), plan.arrays.trunks
        mbps = plan.scenario.demand_arrays.mbps
        largest = trunks[np.argsort(-mbps[trunks], kind="stable")][:_MOST_TRUNKS]
        self._ways: dict[int, Way] = {}
        hops = 0
        while len(self._ways) < len(largest) and hops < _MOST_HOPS:
            some = np.sort(largest[len(self._ways) :][:_TRUNKS_AT_ONCE])
            ways = dict(_ways(self._intact, some, plan.arrays.routes))
            self._ways |= ways
            hops += sum(map(hops_in, ways.values()))
        self.demands = largest[: len(self._ways)]

    def listed(self) -> list[dict[str, Any]]:
        scenario, labels = self._plan.scenario, self._labels()
        demands = scenario.replace(demands=scenario.demand_arrays.take(self.demands)).demands
        return [
            {
                "source": scenario.network.index[demand.source],
                "name": demand.name,
                "mbps": float(f"{demand.mbps:.6g}"),
                **self._ways[at],
                **({"duplex": True} if demand.duplex else {}),
                **({"labels": labels[demand.key]} if demand.key in labels else {}),
            }
            for at, demand in zip(self.demands.tolist(), demands, strict=True)
        ]

    def _labels(self) -> dict[Any, Any]:
        """Numbering labels compiles the whole plan, with all of its routes."""
        plan = self._plan
        count = len(plan.arrays.routes) + route_counts(self._intact).sum()
        if len(self.demands) < len(plan.arrays.trunks) or count > _MOST_LABELLED:
            return {}
        try:
            return route_labels(plan)
        except RoutefwError:  # A plan that cannot go on switches is still worth a report.
            return {}

    def changed(self, after: RoutesInForce) -> dict[int, Way] | None:
        """The ways that a failure changes, by place in ``demands``; ``None`` if not known."""
        other = after.plan.arrays.admitted != self._plan.arrays.admitted
        places = np.flatnonzero((differs(self._intact, after) | other)[self.demands])
        demands = self.demands[places]
        if after.reaction == "none" and (route_counts(after)[demands] > _ROUTES_LISTED).any():
            return None
        ways = dict(_ways(after, np.sort(demands), after.explicit))
        return {
            place: ways[at] for place, at in zip(places.tolist(), demands.tolist(), strict=True)
        }


def hops_in(way: Way) -> int:
    return sum(3 + len(links) for _, _, links in way["routes"]) + 2 * len(way.get("spread", ()))


def _ways(force: RoutesInForce, demands: Ints, explicit: RouteArrays) -> Iterator[tuple[int, Way]]:
    """For demands in rising order: their routes or shares of links, segments and admitted part."""
    counts, admitted = route_counts(force)[demands], force.plan.arrays.admitted
    routes, lists = explicit.of(demands), force.segment_lists.of(demands)
    if len(few := demands[(counts > 0) & (counts <= _ROUTES_LISTED)]):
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
    if len(many := demands[counts > _ROUTES_LISTED]):
        for at, link, share in zip(*(c.tolist() for c in link_shares(force, many)), strict=True):
            ways[at].setdefault("spread", []).append([link, float(f"{share:.5g}")])
    for at, count in zip(demands.tolist(), counts.tolist(), strict=True):
        if count > _ROUTES_LISTED:
            ways[at]["count"] = min(count, 1e300)
        if admitted[at] != 1:
            ways[at]["admitted"] = float(admitted[at])
    return iter(ways.items())
