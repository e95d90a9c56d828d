"""Scenarios and plans as arrays, behind the objects."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import routefw
from routefw import (
    Calls,
    Demand,
    DemandArrays,
    InputError,
    Plan,
    PluginError,
    Route,
    RouteArrays,
    Scenario,
    Segment,
    SegmentArrays,
    SegmentList,
    Service,
    Trunk,
)
from routefw.formats import plan_from_json, plan_to_json
from routefw.paths import ShortestPaths
from tests.networks import all_pairs, diamond, diamond_scenario, networks
from tests.plans import plans
from tests.routing.test_methods import method_of


def test_columns_give_the_same_scenario_as_objects():
    services = [Service("gold"), Service("bronze")]
    columns = DemandArrays([0, 3], [2, 0], [4, 5], [1, 0], [-1, 0], [False, True], ["red"])
    objects = [Demand("A", "D", 4, "bronze"), Demand("C", "A", 5, "gold", "red", True)]
    assert Scenario(diamond(), columns, services) == Scenario(diamond(), objects, services)
    matrix = Scenario(diamond(), objects, services).matrix_mbps()
    assert (matrix[0, 2], matrix[3, 0], matrix[0, 3], matrix.sum()) == (4, 5, 5, 14)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([0], [4], 1), r"targets\[0\] is 4, but must be from 0 to 3"),
        (([0], [0], 1), "demand A→A starts and ends at the same node"),
        (([0], [1], np.nan), "demand A→B: the load"),
        (([0, 1, 0], [1, 0, 1], 1), "demand A→B is listed twice"),
    ],
)
def test_bad_columns_are_refused_by_demand(columns, message):
    with pytest.raises(InputError, match=message):
        Scenario(diamond(), DemandArrays(*columns))


@pytest.mark.parametrize("method", ["shortest-path", "ecmp"])
def test_the_whole_path_makes_no_object_for_a_demand(tmp_path, monkeypatch, method):
    scenario = Scenario(diamond(), DemandArrays([0, 1, 2], [2, 3, 0], [1, 2, 3]))
    for kind in (Demand, Trunk, Route, SegmentList):
        monkeypatch.setattr(kind, "__init__", lambda *_, **__: pytest.fail("an object was made"))
    routefw.save_plan(routefw.plan(scenario, method), tmp_path / "plan.npz")
    plan = pickle.loads(pickle.dumps(routefw.load_plan(tmp_path / "plan.npz")))
    plan_to_json(plan)
    for reaction in ("none", "local", "replan"):
        result = routefw.evaluate(plan, failures="links", reaction=reaction)
        assert result.to_json()["bandwidth_usage_mbps"] == 12


@settings(max_examples=25)
@given(plans())
def test_objects_and_arrays_say_the_same(plan):
    from_arrays = pickle.loads(pickle.dumps(Plan.of_arrays(plan.scenario, plan.arrays)))
    assert (from_arrays.trunks, from_arrays.unrouted) == (plan.trunks, plan.unrouted)
    assert not from_arrays.arrays.routes.links.flags.writeable
    distinct = {(t.service, route.links) for t in plan.trunks for route in t.routes}
    assert routefw.evaluate(plan).lsps == len(distinct)


@given(networks())
def test_all_shortest_paths_at_once_are_those_found_one_by_one(network):
    demands = [replace(d, duplex=d.source < d.target) for d in all_pairs(network).demands]
    scenario = Scenario(network, demands, [Service("default", hop_limit=2)])
    paths = ShortestPaths(scenario)
    routes = paths.routes()
    one_by_one = {at: path for at, demand in enumerate(demands) if (path := paths.of(demand))}
    assert dict(zip(routes.demands.tolist(), routes.paths(), strict=True)) == one_by_one


def test_a_trunk_follows_the_weights_of_the_plan_that_it_is_in():
    plan = routefw.plan(diamond_scenario(), "ecmp")
    assert plan.trunks[0].routes == (Route((0, 2), share=0.5), Route((4, 6), share=0.5))
    assert replace(plan, weights=[9] + [1] * 7).trunks[0].routes == (Route((4, 6)),)
    assert pickle.loads(pickle.dumps(plan.trunks[0])).routes == plan.trunks[0].routes


def test_replacing_the_routes_or_the_segments_of_a_trunk_keeps_what_was_set():
    plan = routefw.plan(diamond_scenario(), "ecmp")

    def loads(**changes):
        changed = replace(plan, trunks=[replace(plan.trunks[0], **changes)])
        return routefw.evaluate(changed).loads_mbps[[0, 4]].tolist()

    assert loads(routes=[Route((0, 2))]) == [4, 0]
    assert loads(segment_lists=[SegmentList([Segment("C"), Segment("D")])]) == [0, 4]
    assert loads(admitted=0.5) == [1, 1]


def test_a_plan_carried_to_other_traffic_keeps_its_routes_and_not_its_metrics():
    demands = [Demand("A", "D", 1), Demand("B", "C", 2, vpn="red")]
    plan = routefw.plan(Scenario(diamond(), demands)).replace(metrics={"gap": 0})
    other = plan.carried_over(
        Scenario(diamond(), [Demand("B", "C", 5), replace(demands[0], mbps=7)])
    )
    assert other.trunks == (Trunk(Demand("A", "D", 7), plan.trunks[0].routes),)
    assert [entry.demand.name for entry in other.unrouted] == ["B→C"]
    assert (other.metrics, plan.carried_over(plan.scenario).metrics) == ({}, {"gap": 0})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"routes": RouteArrays([0], [0, 2], [0, 6])}, "its route is at B but goes on by C→D"),
        ({"routes": RouteArrays([0], [0, 4], [0, 2, 3, 2])}, "passes B twice"),
        ({"routes": RouteArrays([0], [0, 2], [0, 2], roles=3)}, "3 is not a role"),
        ({"routes": RouteArrays([0], [0, 2], [0, 2]), "admitted": -0.1}, "the admitted part"),
        ({"segment_lists": SegmentArrays([0], [0, 1], [~8])}, "name link 8"),
        ({"segment_lists": SegmentArrays([0], [0, 2], [1, 2])}, "no path leads from A to its seg"),
        (
            {
                "routes": RouteArrays([0], [0, 2], [2, 4]),
                "segment_lists": SegmentArrays([0], [0, 1], [2]),
            },
            "both routes and segment lists",
        ),
    ],
)
def test_bad_arrays_from_a_method_name_the_trunk(fields, message):
    scenario = diamond_scenario()
    if "no path" in message:
        scenario = scenario.replace(network=diamond().without([0, 3])[0])
    method = method_of(compute_plan=lambda scenario: Plan.from_arrays(scenario, **fields))
    with pytest.raises(PluginError, match=f"trunk A→D: .*{message}"):
        routefw.plan(scenario, method)


def test_a_part_that_is_not_admitted_is_unrouted_in_the_model_and_refused_in_simulation():
    scenario = diamond_scenario(services=[Service("default", calls=Calls(0.01))])
    plan = plan_from_json(plan_to_json(Plan.from_weights(scenario, admitted=0.75)))
    model = routefw.evaluate(plan).to_json()
    assert (model["unrouted_mbps"], model["max_utilization"]) == (1, 0.15)
    assert model["unrouted"] == [{"name": "A→D", "mbps": 1, "reason": "admitted in part: 75%"}]
    assert model["blocking"] == pytest.approx(0.25)
    for method in (None, "cspf"):
        calls = routefw.simulate(plan, method, requests=4000, replications=1).to_json()
        assert calls["blocking"]["mean"] == pytest.approx(0.25, abs=0.03)
