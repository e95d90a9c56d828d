from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import routefw
from routefw import Demand, InputError, Network, Plan, Route, Scenario, Service, Trunk
from tests.networks import all_pairs, diamond, diamond_scenario, networks


def protected_plan(network=None, **demand_fields):
    demand = Demand("A", "D", 4, **demand_fields)
    trunk = Trunk(demand, [Route((0, 2)), Route((4, 6), "backup")])
    return Plan(Scenario(network or diamond(), [demand]), [trunk])


def failures(plan, kind, **options):
    studied = routefw.evaluate(plan, failures=kind, **options).failures
    return {f.name: (f.lost_mbps, f.max_utilization) for f in studied}


def test_a_backup_reserves_but_carries_nothing():
    result = routefw.evaluate(protected_plan())
    assert result.loads_mbps.tolist() == [4, 0, 4, 0, 0, 0, 0, 0]
    assert result.reserved_mbps.tolist() == [4, 0, 4, 0, 4, 0, 4, 0]
    assert (result.max_utilization, result.bandwidth_usage_mbps, result.lsps) == (0.4, 8, 2)


def test_a_duplex_demand_loads_both_directions():
    assert routefw.evaluate(protected_plan(duplex=True)).loads_mbps.tolist() == [4] * 4 + [0] * 4


def test_overbooking_lowers_the_reservation_and_not_the_load():
    plan = routefw.plan(diamond_scenario(services=[Service("default", overbooking=2)]))
    metrics = routefw.evaluate(plan).metrics()
    assert (metrics["max_utilization"], metrics["max_reserved_utilization"]) == (0.4, 0.2)


def test_vpns_on_one_route_count_as_one_lsp():
    scenario = Scenario(diamond(), [Demand("A", "D", 1, vpn=vpn) for vpn in ("red", "blue")])
    assert routefw.evaluate(routefw.plan(scenario)).lsps == 1


def test_a_method_cannot_report_its_own_utilization():
    plan = replace(protected_plan(), metrics={"max_utilization": 0, "gap": 0.5})
    document = routefw.evaluate(plan).to_json()
    assert (document["max_utilization"], document["gap"]) == (0.4, 0.5)


def test_a_backup_saves_a_trunk_from_all_but_the_loss_of_its_ends():
    assert set(failures(protected_plan(), "links").values()) == {(0, 0.4)}
    by_node = failures(protected_plan(), "nodes")
    assert by_node == {"A": (4, 0), "B": (0, 0.4), "C": (0, 0.4), "D": (4, 0)}


def test_a_shared_duct_takes_primary_and_backup_together():
    network = diamond()
    links = [replace(k, srlgs=("duct",)) if k.id in (1, 4) else k for k in network.links]
    plan = protected_plan(Network(network.nodes, links))
    (failure,) = routefw.evaluate(plan, failures="srlgs").failures
    assert (failure.name, failure.lost_mbps, failure.lost_protected_mbps) == ("duct", 4, 4)


def test_failing_groups_where_there_are_none_is_refused():
    with pytest.raises(InputError, match="no link belongs to a shared-risk group"):
        routefw.evaluate(protected_plan(), failures="srlgs")


def test_running_the_method_again_recovers_what_the_plan_alone_loses():
    plan = routefw.plan(diamond_scenario(), "ecmp")
    assert failures(plan, "links")["A,B"] == (2, 0.2)
    assert failures(plan, "links", reroute=True)["A,B"] == (0, 0.4)
    assert failures(plan, "nodes", reroute=True)["A"] == (4, 0)


@given(networks())
def test_failures_agree_with_walking_every_route(network):
    plan = routefw.plan(all_pairs(network), "ecmp")
    studied = failures(plan, "links")
    for name, down in network.cables.items():
        lost, loads = 0, np.zeros(len(network.links))
        for route in (route for trunk in plan.trunks for route in trunk.routes):
            if set(down) & set(route.links):
                lost += route.share
            else:
                loads[list(route.links)] += route.share
        assert studied[name] == pytest.approx((lost, max(loads / network.capacities_mbps)))


@pytest.mark.parametrize("method", ["ecmp", "shortest-path"])
@given(network=networks())
def test_replanning_only_the_touched_demands_equals_replanning_all(method, network):
    plan = routefw.plan(all_pairs(network), method)
    studied = failures(plan, "links", reroute=True)
    for name, down in network.cables.items():
        afresh = routefw.evaluate(routefw.plan(all_pairs(network.without(down)[0]), method))
        lost = len(afresh.plan.unrouted) - len(plan.unrouted)
        assert studied[name] == pytest.approx((lost, afresh.max_utilization))


def test_a_methods_warnings_about_damaged_networks_are_not_repeated(caplog):
    plan = routefw.plan(diamond_scenario(), "protected")
    assert failures(plan, "links", reroute=True)["A,B"] == (0, 0.4)
    assert caplog.text == ""
    routefw.plan(Scenario(diamond().without([0, 1])[0], plan.scenario.demands), "protected")
    assert "without a backup" in caplog.text
