"""Tests the promises that let analysis and studies skip a method's work."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from routefw.model import InfeasibleError, Plan, PluginError, Scenario
from routefw.model.arrays import Floats
from routefw.model.traffic import DemandKey
from routefw.routing import BoundMethod

_Afresh = Callable[[], BoundMethod]
_Routing = dict[DemandKey, dict[object, float]]
"""For each demand, its admitted share on each route."""


def require_ignored_load(scenario: Scenario, afresh: _Afresh) -> None:
    plan = afresh().compute_plan(scenario)
    for how, mbps in _other_loads(scenario):
        other = _planned(afresh, scenario.with_loads(mbps), how)
        _require_same(_routing(plan), other, how)
        if (plan.weights, plan.reservation_mbps) != (other.weights, other.reservation_mbps):
            raise PluginError(f"the plan's weights or reservations change {how}")


def require_oblivious(scenario: Scenario, afresh: _Afresh) -> None:
    plan = afresh().compute_plan(scenario)
    routing, demands = _routing(plan), scenario.demand_arrays
    for part in (np.arange(len(demands))[start::3] for start in range(3)):
        own = {key: routing[key] for key in (scenario.demand(at).key for at in part.tolist())}
        few, how = scenario.replace(demands=demands.take(part)), "when other demands are left out"
        _require_same(own, _planned(afresh, few, how), how)
        for _, mbps in _other_loads(scenario):
            mbps[part], how = demands.mbps[part], "with the loads of other demands"
            _require_same(own, _planned(afresh, scenario.with_loads(mbps), how), how)
    for name, cable in scenario.network.cables.items():
        try:
            after = afresh().compute_plan_without(scenario, cable)
        except InfeasibleError:
            continue
        crossing = {
            trunk.demand.key
            for trunk in plan.trunks
            if any(set(route.links).intersection(cable) for route in trunk.routes)
        }
        spared = {key: routes for key, routes in routing.items() if key not in crossing}
        _require_same(spared, after, f"when {name} fails, which they do not cross")
        if _is_plain_ecmp(plan):
            left, ids = scenario.network.without(cable)
            plain = Plan.from_weights(scenario.replace(network=left), plan.igp_weights[list(ids)])
            expected = _routing(plain, ids)
            _require_same(expected, after, f"from plain ECMP when {name} fails")


def _other_loads(scenario: Scenario) -> Iterator[tuple[str, Floats]]:
    mbps, rng = scenario.demand_arrays.mbps, np.random.default_rng(0)
    yield "when the loads are uneven", mbps * rng.lognormal(0, 1.5, len(mbps))
    yield "in overload", mbps * 100
    yield "when some demands are idle", mbps * (np.arange(len(mbps)) % 2)


def _planned(afresh: _Afresh, scenario: Scenario, how: str) -> Plan:
    try:
        return afresh().compute_plan(scenario)
    except InfeasibleError as error:
        raise PluginError(f"it finds no plan {how}: {error}") from None


def _is_plain_ecmp(plan: Plan) -> bool:
    lists = plan.arrays.segment_lists
    plain = (lists.lengths == 1).all() and (lists.segments >= 0).all()
    return bool(len(lists) and plain and not len(plan.arrays.routes))


def _routing(plan: Plan, ids: Sequence[int] = ()) -> _Routing:
    """``ids`` renumbers the links."""
    routing: _Routing = {key: {} for key in plan.scenario.demand_index}
    for trunk in plan.trunks:
        shares = routing[trunk.demand.key]
        for route in trunk.routes:
            way = route.role, *(ids[link] if ids else int(link) for link in route.links)
            shares[way] = round(shares.get(way, 0) + route.share * trunk.admitted, 9)
    return routing


def _require_same(expected: _Routing, plan: Plan, how: str) -> None:
    found, scenario = _routing(plan), plan.scenario
    for key, routes in expected.items():
        if found[key] != routes:
            name = scenario.demand(scenario.demand_index[key]).name
            raise PluginError(f"the routes of {name} change {how}")
