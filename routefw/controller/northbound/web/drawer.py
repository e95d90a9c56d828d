"""The page's work that grows with the plan: laying out the map, and going through the trunks.

It runs in a process of its own, so that no thread of the controller waits for it.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from routefw.analysis.metrics.crossing import times_over
from routefw.controller.dataplane import Condition, Reported
from routefw.controller.northbound.policies import by_demand, verdict
from routefw.controller.northbound.trunks import trunk_statuses
from routefw.controller.northbound.web.listing import ROWS, Query
from routefw.drawing.outline import outline
from routefw.drawing.ways import Way, ways_of
from routefw.model import InputError, Plan, unknown
from routefw.model.arrays import Floats, Ints
from routefw.model.route_arrays import PRIMARY
from routefw.routing import routes_in_force

Ends = Mapping[tuple[str, str | None], Condition]
"""By node and VPN, the ends whose edge ports are not up."""

_NICENESS = 5
_WORST_FIRST = "down", "unrouted", "degraded", "unknown", "going-up", "backup", "up"
_NOISE = 1e-12


class Drawer:
    """The calls that the page may make. ``follow`` comes first, and ``judge`` before ``trunks``."""

    def __init__(self) -> None:
        os.nice(_NICENESS)
        self._outline: tuple[Any, dict[str, Any]] = None, {}

    def follow(self, plan: Plan) -> None:
        self._plan = plan
        self._names = _Names(plan)

    def judge(
        self,
        down: frozenset[int],
        links: list[Condition],
        ends: Ends,
        policies: Sequence[Reported] = (),
    ) -> None:
        self._trunks = _Trunks(self._plan, self._names, down, links, ends)
        self._trunks.believe(policies)

    def map(self) -> dict[str, Any]:
        network = self._plan.scenario.network
        if self._outline[0] != network:
            plot, drawn = outline(network)
            self._outline = network, {"layout": json.loads(plot.to_json())["layout"], "map": drawn}
        return self._outline[1]

    def trunks(self, query: Query, measured_mbps: Floats) -> dict[str, Any]:
        return self._trunks.listed(query, measured_mbps)


class _Names:
    def __init__(self, plan: Plan) -> None:
        self.texts = [demand.name for demand in plan.scenario.demands]
        self.positions = {name: at for at, name in enumerate(self.texts)}

    @cached_property
    def ranks(self) -> Ints:
        """In the order of a dictionary, but with s2 before s10."""
        padded = [re.sub(r"\d+", lambda n: n[0].zfill(20), name.casefold()) for name in self.texts]
        ranks: Ints = np.argsort(sorted(range(len(padded)), key=padded.__getitem__))
        return ranks


class _Trunks:
    """Every demand of a plan, while the links and the ends are in one condition."""

    def __init__(
        self, plan: Plan, names: _Names, down: frozenset[int], links: list[Condition], ends: Ends
    ) -> None:
        self._plan, self._names, self._force = plan, names, routes_in_force(plan, down)
        self._states, self._problems = ["up"] * len(names.texts), dict[int, str]()
        self._instead: dict[int, Way] = {}
        for at in plan.arrays.unrouted.tolist():
            self._states[at] = "unrouted"
        touched = self._touched(links, ends)
        judged = trunk_statuses(
            self._force, links, lambda *end: ends.get(end, Condition("up")), touched
        )
        for at, status in zip(touched.tolist(), judged, strict=True):
            self._states[at], self._problems[at] = status.state, status.problem
        capacities = plan.scenario.network.capacities_mbps
        self._summary = {
            "planned": (self._force.link_loads() / capacities).tolist(),
            "planned_mbps": float(plan.scenario.demand_arrays.mbps.sum()),
        }

    def believe(self, policies: Sequence[Reported]) -> None:
        """Routers report on their policies, and may have been given other segments."""
        for at, carrying in by_demand(policies, len(self._states)).items():
            self._states[at], self._problems[at] = verdict(carrying)
            if segments := carrying[0].instead:
                self._instead[at] = {"routes": [], "lists": [[1.0, segments]]}

    def _touched(self, links: list[Condition], ends: Ends) -> Ints:
        """The trunks that may not be up. Segments can stand for too many routes to judge all."""
        force, trunks = self._force, self._plan.arrays.trunks
        touched = force.carried == 0
        touched[force.explicit.demands[force.explicit.roles != PRIMARY]] = True
        if faulty := [link for link, (health, _) in enumerate(links) if health != "up"]:
            touched |= times_over(force, faulty) > _NOISE
        for at, demand in enumerate(self._plan.scenario.demands if ends else ()):
            touched[at] |= (demand.source, demand.vpn) in ends or (
                demand.target,
                demand.vpn,
            ) in ends
        found: Ints = trunks[touched[trunks]]
        return found

    def listed(self, query: Query, measured_mbps: Floats) -> dict[str, Any]:
        names, states, planned = self._names, self._states, self._plan.scenario.demand_arrays.mbps
        kept = np.ones(len(states), np.bool_)
        if query.words:
            kept[:] = [query.finds(f"{n} {s}") for n, s in zip(names.texts, states, strict=True)]
        if query.link is not None:
            if query.link >= len(self._plan.scenario.network.links):
                raise InputError(f"the network has no link with the id {query.link}")
            kept &= times_over(self._force, [query.link]) > _NOISE
        key = self._key(query.sort or "name", measured_mbps)
        order = np.lexsort((names.ranks, -planned, -key if query.descending else key))
        found = order[kept[order]]
        window = query.window(len(found))
        shown, chosen = found[window].tolist(), names.positions.get(query.chosen)
        ways = self._ways(np.unique(np.array(shown + [chosen] * (chosen is not None), np.int64)))

        def row(at: int) -> dict[str, Any]:
            return {
                "name": names.texts[at],
                "state": states[at],
                "problem": self._problems.get(at, ""),
                "planned": float(planned[at]),
                "measured": None if np.isnan(measured_mbps[at]) else float(measured_mbps[at]),
                "way": self._instead.get(at, ways[at]),
            }

        return self._summary | {
            "states": Counter(states),
            "total": len(states),
            "found": len(found),
            "first": window.start,
            "step": ROWS,
            "rows": list(map(row, shown)),
            "chosen": None if chosen is None else row(chosen),
        }

    def _key(self, column: str, measured_mbps: Floats) -> Any:
        if column == "state":
            return np.array([_WORST_FIRST.index(state) for state in self._states])
        keys = {
            "name": self._names.ranks,
            "planned": self._plan.scenario.demand_arrays.mbps,
            "measured": np.nan_to_num(measured_mbps, nan=-1.0),
        }
        if column not in keys:
            raise InputError(unknown("column", column, [*keys, "state"]))
        return keys[column]

    def _ways(self, demands: Ints) -> dict[int, Way]:
        """The routes in force, and then the backups that the switches hold ready."""
        force = self._force
        ready = force.planned.take(np.unique(force.standby[force.standby >= 0])).of(demands)
        ways = dict(ways_of(force, demands, force.explicit))
        for at, path, _ in ready.rows():
            ways[at]["routes"].append(["backup", 0.0, path])
        return ways
