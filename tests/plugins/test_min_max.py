import pytest
from hypothesis import given, settings

import routefw
from benchmarks.bench_min_max import OPTIMA
from benchmarks.flow_cases import recount, repetita
from tests.networks import diamond_scenario
from tests.optimize.path_oracle import PathLp, any_scenarios, plan_loads_mbps


@pytest.mark.usefixtures("corpus")
@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_public_networks_reach_the_edge_lp_optimum_with_few_extra_routes(name, optimum):
    scenario = repetita(name)
    plan = routefw.plan(scenario, "min-max")
    peak, carried_mbps = recount(plan)
    assert peak == pytest.approx(optimum, abs=1e-6)
    assert peak * (1 - 2e-7) <= plan.metrics["lower_bound"] <= peak
    assert carried_mbps == pytest.approx(scenario.demand_arrays.mbps)
    assert len(plan.arrays.routes) <= len(carried_mbps) + len(scenario.network.links)
    assert "demands" not in vars(scenario) and "trunks" not in vars(plan)


@settings(max_examples=25)
@given(any_scenarios())
def test_any_scenario_gets_the_least_utilization_and_a_true_bound(scenario):
    plan, oracle = routefw.plan(scenario, "min-max"), PathLp(scenario)
    least = oracle.least_utilization(scenario.demand_arrays.mbps)
    peak = max(plan_loads_mbps(plan) / scenario.network.capacities_mbps)
    assert (plan.metrics["lower_bound"], peak) == pytest.approx((least, least), rel=1e-6)
    assert plan.metrics["lower_bound"] <= peak
    assert (plan.arrays.admitted == 1).tolist() == oracle.routable()


def test_traffic_that_does_not_fit_overfills_the_links_evenly():
    plan = routefw.plan(diamond_scenario(50.0), "min-max")
    assert plan_loads_mbps(plan) == pytest.approx([25, 0] * 4)
    assert plan.metrics == {"lower_bound": pytest.approx(2.5), "gap": 0, "timed_out": False}


@pytest.mark.usefixtures("corpus")
@pytest.mark.parametrize("options", [{"gap": 0.05}, {"time_limit": 1e-9}])
def test_an_early_stop_gives_a_whole_plan_and_its_true_gap(options):
    scenario, messages = repetita("Interoute.0000"), []
    plan = routefw.plan(scenario, "min-max", options=options, progress=messages.append)
    (peak, carried_mbps), metrics = recount(plan), plan.metrics
    assert 0 < metrics["lower_bound"] < OPTIMA["Interoute.0000"] < peak
    assert metrics["gap"] == pytest.approx(1 - metrics["lower_bound"] / peak, abs=1e-6)
    assert metrics["gap"] <= options.get("gap", 1)
    assert metrics["timed_out"] == ("time_limit" in options)
    assert carried_mbps == pytest.approx(scenario.demand_arrays.mbps)
    assert any("of the least" in message for message in messages)
