"""The trunks that the map can list and draw. A page has room only for the largest of very many."""

from typing import Any

import numpy as np

from routefw.analysis.differences.moves import differs
from routefw.analysis.metrics.walking import route_counts
from routefw.controller import route_labels
from routefw.drawing.ways import ROUTES_LISTED, Way, ways_of
from routefw.model import Plan, RoutefwError
from routefw.routing import RoutesInForce, routes_in_force

_MOST_TRUNKS = 25_000
_MOST_HOPS = 700_000
_MOST_LABELLED = 30_000
_TRUNKS_AT_ONCE = 1000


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
            ways = dict(ways_of(self._intact, some, plan.arrays.routes))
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
        if after.reaction == "none" and (route_counts(after)[demands] > ROUTES_LISTED).any():
            return None
        ways = dict(ways_of(after, np.sort(demands), after.explicit))
        return {
            place: ways[at] for place, at in zip(places.tolist(), demands.tolist(), strict=True)
        }


def hops_in(way: Way) -> int:
    return sum(3 + len(links) for _, _, links in way["routes"]) + 2 * len(way.get("spread", ()))
