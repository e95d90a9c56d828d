from dataclasses import replace

import pytest
from hypothesis import given, settings

import routefw
from routefw import Demand, InputError, Network, Plan, Route, Scenario, Trunk
from tests.analysis.test_evaluate import protected_plan
from tests.networks import diamond, diamond_scenario
from tests.plans import plans


def changes(before, after):
    document = routefw.diff(before, after).to_json()
    return {
        name: value for name, value in document.items() if value and name not in ("before", "after")
    }


def test_splitting_a_trunk_moves_half_of_it(cli, tmp_path):
    routefw.save_plan(routefw.plan(diamond_scenario()), tmp_path / "one.json")
    routefw.save_plan(routefw.plan(diamond_scenario(), "ecmp"), tmp_path / "two.npz")
    document = cli("diff", "one.json", "two.npz", "--json").json
    assert (document["trunks_moved"], document["mbps_moved"]) == (1, 2)
    loads = {link["name"]: link["change_mbps"] for link in document["links"]}
    assert loads == {"A→B": -2, "B→D": -2, "A→C": 2, "C→D": 2}


@settings(max_examples=20)
@given(plans(4))
def test_a_plan_equals_itself_with_its_nodes_and_demands_in_another_order(plan):
    old = plan.scenario
    scenario = Scenario(Network(old.network.nodes[::-1], old.network.links), old.demands[::-1])
    trunks = [replace(t, segment_lists=tuple(t.segment_lists)) for t in plan.trunks]
    assert changes(plan, Plan(scenario, trunks, plan.unrouted, weights=plan.weights)) == {}


def test_segments_and_the_routes_that_they_stand_for_do_not_differ():
    ecmp = routefw.plan(diamond_scenario(), "ecmp")
    explicit = Plan.from_routes(ecmp.scenario, lambda _: ecmp.trunks[0].routes)
    assert changes(ecmp, explicit) == {}


def test_a_new_backup_and_a_smaller_admission_are_changes_but_no_moves():
    plan = protected_plan()
    half = Plan(plan.scenario, [Trunk(plan.trunks[0].demand, [Route((0, 2))], admitted=0.5)])
    assert changes(plan, half).keys() == {"admissions_changed", "fallbacks_changed", "links"}


def test_plans_before_and_after_a_new_cable_and_new_traffic_are_compared():
    cables = [("D", "A", 40), *((k.source, k.target, 10) for k in diamond().links[::2])]
    grown = Scenario(Network.duplex(cables), [Demand("B", "D", 1), Demand("A", "D", 6)])
    result = routefw.diff(routefw.plan(diamond_scenario(), "ecmp"), routefw.plan(grown, "ecmp"))
    document = result.to_json()
    assert (document["mbps_moved"], document["trunks_added"]) == (6, 1)
    largest = document["links"][0]
    assert (largest["name"], largest["before_mbps"], largest["after_mbps"]) == ("A→D", None, 6)
    assert result.tables()[-1].rows == [("A→D", 6, "the IGP's paths", "the IGP's paths")]


def test_plans_for_different_networks_are_refused():
    other = routefw.plan(Scenario(Network.duplex([("X", "Y", 1)])))
    with pytest.raises(InputError, match="no node in common"):
        routefw.diff(protected_plan(), other)
