"""Checks what a method returned. Each function gives the first fault in words, or ``None``."""

import json
import math
from numbers import Integral, Real
from typing import get_args

from routefw.model import Demand, Network, Path, Plan, Role, Route, Scenario, Trunk, Unrouted

_ROLES = get_args(Role)


def plan_problem(plan: Plan, scenario: Scenario) -> str | None:
    """Whether ``plan`` accounts for each demand of ``scenario`` exactly once, by sound routes."""
    paths = PathChecker(scenario.network)
    demands, positions = scenario.demands, scenario.demand_index
    covered = bytearray(len(demands))
    for kind, entries in ((Trunk, plan.trunks), (Unrouted, plan.unrouted)):
        for entry in entries:
            if not isinstance(entry, kind) or not isinstance(entry.demand, Demand):
                return f"expected {kind.__name__}(demand, …), not {entry!r:.80}"
            demand = entry.demand
            position = positions.get(demand.key)
            if position is None or not (demands[position] is demand or demands[position] == demand):
                return f"trunk {demand.name}: its demand is not one of the scenario's"
            if covered[position]:
                return f"trunk {demand.name} is listed twice"
            covered[position] = True
    if (missing := covered.find(0)) >= 0:
        return f"demand {demands[missing].name} has no trunk and is not listed as unrouted"
    for trunk in plan.trunks:
        if problem := _trunk_problem(trunk, paths):
            return f"trunk {trunk.name}: {problem}"
    return _settings_problem(plan, scenario.network)


def _trunk_problem(trunk: Trunk, paths: "PathChecker") -> str | None:
    demand, total = trunk.demand, 0.0
    for route in trunk.routes:
        if not isinstance(route, Route):
            return f"expected Route(links), not {route!r:.80}"
        if route.role not in _ROLES:
            return f'"{route.role}" is not a role; use {", ".join(_ROLES)}'
        share = route.share
        if not (type(share) is float or isinstance(share, Real)) or not 0 <= share <= 1 + 1e-6:
            return f"a share must be from 0 to 1, not {share!r}"
        if problem := paths.problem(route.links, demand.source, demand.target, demand.duplex):
            return problem
        if route.role == "primary":
            total += share
    if abs(total - 1) > 1e-6:
        return f"its primary shares add up to {total:g}, not 1"
    if trunk.overflow not in ("ordered", "sticky"):
        return f'overflow must be "ordered" or "sticky", not {trunk.overflow!r}'
    return None


def _settings_problem(plan: Plan, network: Network) -> str | None:
    if len(plan.reservation_mbps) not in (0, len(network.links)):
        return f"reservation_mbps needs one value for each of the {len(network.links)} links"
    if not all(0 <= mbps < math.inf for mbps in plan.reservation_mbps):
        return "reservation_mbps must be finite, and zero or more"
    if plan.update_interval_s is not None and not 0 < plan.update_interval_s < math.inf:
        return f"update_interval_s must be above zero, not {plan.update_interval_s}"
    try:
        json.dumps(dict(plan.metrics), allow_nan=False)
    except (TypeError, ValueError) as error:
        return f"metrics must be plain, finite JSON values: {error}"
    return None


class PathChecker:
    """Checks that paths are joined up and free of loops."""

    def __init__(self, network: Network) -> None:
        self._network = network
        # Dicts, so that a negative id is as unknown as one that is too large.
        self._starts = {link.id: link.source for link in network.links}
        self._ends = {link.id: link.target for link in network.links}

    def problem(self, path: Path, source: str, target: str, duplex: bool) -> str | None:
        try:
            nodes = [source, *map(self._ends.__getitem__, path)]
            sound = (
                nodes == [*map(self._starts.__getitem__, path), target]
                and len(set(nodes)) == len(nodes)
                and isinstance(sum(path), int | Integral)
            )
        except (KeyError, TypeError):
            sound = False
        if not sound:
            return self._explain(path, source, target)
        if duplex:
            for link in path:
                if self._network.links[link].reverse is None:
                    return f"it is duplex, but link {self._network.label(link)} is one-way"
        return None

    def _explain(self, path: Path, source: str, target: str) -> str:
        visited = [source]
        for link in path:
            if not isinstance(link, Integral) or link not in self._starts:
                return f"{link!r:.80} is not a link id; a route lists link ids, not nodes or links"
            if self._starts[link] != visited[-1]:
                return f"its route is at {visited[-1]} but goes on by {self._network.label(link)}"
            if self._ends[link] in visited:
                return f"its route passes {self._ends[link]} twice"
            visited.append(self._ends[link])
        return f"its route ends at {visited[-1]}, not at {target}" if path else "its route is empty"
