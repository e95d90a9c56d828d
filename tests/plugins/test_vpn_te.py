"""The two LP stages and the paper's experiments."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import routefw
from benchmarks.bench_vpn_te_paper import split_error
from routefw import Demand, Network, Scenario, Service
from routefw.generators.vpn import SERVICES, vpn_scenario
from routefw.plugins.vpn_te.assignment import pack
from tests.networks import diamond
from tests.optimize.path_oracle import scenarios, two_stage_optimum


def solve(scenario, **options):
    return routefw.evaluate(routefw.plan(scenario, "vpn-te", options=options), blocking=False)


@pytest.fixture(scope="module")
def example():
    return routefw.load("example:vpn")


@pytest.mark.parametrize(
    ("network", "matrix", "utilization", "usage_mbps"),
    [
        ("Abilene", "0000", 0.899999, 136812.6),
        ("Abilene", "0001", 0.899999, 101320.6),
        ("Nsfnet", "0000", 0.895725, 25.6710),
        ("AttMpls", "0000", 0.899993, 52245.3),
        ("Geant2012", "0000", 0.899994, 321656.9),
        ("Uninett2010", "0000", 0.899835, 82654.6),
        ("Interoute", "0000", 0.899673, 110298.2),
        ("TataNld", "0000", 0.899339, 130241.2),
    ],
)
def test_public_networks_reach_the_edge_lp_optimum_on_a_vertex(
    corpus, network, matrix, utilization, usage_mbps
):
    folder = corpus / "repetita"
    demands = folder / f"{network}.{matrix}.demands"
    scenario = routefw.load(folder / f"{network}.graph", demands=demands)
    result = solve(scenario)
    assert result.max_utilization == pytest.approx(utilization, rel=1e-5)
    assert result.bandwidth_usage_mbps == pytest.approx(usage_mbps, rel=1e-5)
    assert utilization * (1 - 1e-5) <= result.plan.metrics["lower_bound"] <= result.max_utilization
    assert result.lsps <= len(scenario.demands) + bottlenecks(result)


def bottlenecks(result):
    utilizations = result.loads_mbps / result.plan.scenario.network.capacities_mbps
    return np.isclose(utilizations, result.max_utilization, rtol=1e-6).sum()


@pytest.mark.parametrize("gamma", [1.0, 1.05, 1.1])
def test_theorem_2_lsps_are_at_most_aggregates_plus_bottleneck_links(gamma):
    meshed = vpn_scenario(1, services=SERVICES[:1], utilization=0.5)
    scenario = replace(meshed, demands=[replace(d, vpn=None) for d in meshed.demands])
    result = solve(scenario, gamma=gamma)
    # Shortest paths fit under the highest ceiling, and then nothing need be split.
    fewest_hops = routefw.evaluate(routefw.plan(scenario, "shortest-path")).bandwidth_usage_mbps
    if result.bandwidth_usage_mbps > fewest_hops * (1 + 1e-9):
        assert result.max_utilization == pytest.approx(0.5 * gamma)
        assert result.lsps > 17 * 16
    assert result.max_utilization <= 0.5 * gamma * (1 + 1e-6)
    assert result.lsps <= 17 * 16 + bottlenecks(result)


@given(scenarios())
def test_any_scenario_gets_the_least_utilization_and_a_true_bound(scenario):
    peak, cost = two_stage_optimum(scenario)
    result = solve(scenario, overload="allow")
    assert result.max_utilization == pytest.approx(peak, rel=1e-5)
    assert peak * (1 - 1e-5) <= result.plan.metrics["lower_bound"] <= result.max_utilization
    together = solve(scenario, overload="allow", classes="together")
    assert together.plan.metrics["routing_cost"] == pytest.approx(cost, rel=1e-5, abs=1e-6)


def test_gamma_trades_balance_for_fewer_lsps(example):
    gammas = [1.0, 1.1, 1.2]
    results = [solve(example, gamma=gamma) for gamma in gammas]
    bound = results[0].plan.metrics["lower_bound"]
    ratios = [result.max_utilization / bound for result in results]
    assert ratios[0] < ratios[1] < ratios[2]
    assert all(ratio <= gamma * 1.001 for ratio, gamma in zip(ratios, gammas, strict=True))
    assert results[0].lsps > results[1].lsps > results[2].lsps
    assert results[2].bandwidth_usage_mbps <= results[0].bandwidth_usage_mbps


def test_gamma_never_overfills_a_link():
    triangle = Network.duplex([("A", "B", 10), ("A", "C", 10), ("C", "B", 10)])
    result = solve(Scenario(triangle, [Demand("A", "B", 16)]), gamma=5)
    assert result.loads_mbps == pytest.approx([10, 0, 6, 0, 6, 0])


def test_table_3_two_objectives_come_close_to_the_best_of_each(example):
    cost, utilization, both = (solve(example, criterion=c) for c in ("cost", "utilization", "both"))
    assert both.max_utilization == pytest.approx(utilization.max_utilization, rel=1e-3)
    assert 1.02 * both.max_utilization < cost.max_utilization <= 1 + 1e-6
    assert cost.bandwidth_usage_mbps < both.bandwidth_usage_mbps < 1.02 * cost.bandwidth_usage_mbps
    assert utilization.bandwidth_usage_mbps > 1.02 * both.bandwidth_usage_mbps


@pytest.mark.parametrize("lsps", [2, 3, 4])
@pytest.mark.parametrize(("demands", "published"), [(100, 1.4e-2), (1000, 3.2e-4)])
def test_table_1_the_split_is_as_accurate_as_published(demands, published, lsps):
    assert split_error(demands, lsps) <= published


def test_packing_skips_an_item_that_does_not_fit():
    assert pack([9, 5, 4, 2], [7.0, 13.0], [1, 1]) == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("vpns", "demand_mbps", "excess"),
    [(2, (0.5, 6), 0.049), (5, (0.1, 3), 0.01), (20, (0.1, 1), 1e-3), (50, (0.05, 0.5), 1e-3)],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_table_2_whole_vpns_come_close_to_the_bound(vpns, demand_mbps, excess, seed):
    result = solve(vpn_scenario(vpns, demand_mbps=demand_mbps, services=SERVICES[:1], seed=seed))
    assert all(len(trunk.routes) == 1 for trunk in result.plan.trunks)
    assert result.max_utilization <= result.plan.metrics["lower_bound"] * (1 + excess)


def test_the_example_keeps_vpns_whole_within_hop_limits_and_near_the_bound(example):
    result = solve(example)
    assert (len(example.network.nodes), len(example.network.links)) == (17, 58)
    assert len({demand.vpn for demand in example.demands}) == 100
    assert len({service.traffic_class for service in example.services}) == 3
    assert not result.plan.unrouted
    for trunk in result.plan.trunks:
        (route,) = trunk.routes
        assert len(route.links) <= (example.service(trunk.service).hop_limit or 16)
    assert result.max_utilization <= result.plan.metrics["lower_bound"] * 1.001


def test_the_highest_class_is_balanced_as_if_it_were_alone():
    demands = [Demand("A", "D", 8, "low"), Demand("A", "D", 2, "high")]
    plan = solve(Scenario(diamond(), demands, [Service("high"), Service("low")])).plan
    assert plan.metrics["classes"] == "in-turn"
    assert [route.share for route in plan.trunks[1].routes] == pytest.approx([0.5, 0.5])


def test_classes_are_planned_together_when_turns_would_overload():
    services = Service("high"), Service("low", hop_limit=1)
    scenario = Scenario(
        diamond(), [Demand("A", "D", 8, "high"), Demand("A", "B", 8, "low")], services
    )
    assert solve(scenario, classes="in-turn", overload="allow").max_utilization == pytest.approx(
        1.2
    )
    result = solve(scenario)
    assert result.max_utilization == pytest.approx(0.8)
    assert result.plan.metrics["classes"] == "together"


def test_traffic_without_a_vpn_fills_what_the_vpns_leave():
    demands = [Demand("A", "D", 5, vpn="red"), Demand("A", "D", 2, vpn="blue"), Demand("A", "D", 5)]
    result = solve(Scenario(diamond(), demands), solver="heuristic")
    assert result.max_utilization == pytest.approx(0.6)
    assert [len(trunk.routes) for trunk in result.plan.trunks] == [1, 1, 2]


def test_overbooked_traffic_fits_by_what_it_reserves():
    services = [Service("default", overbooking=4)]
    metrics = solve(Scenario(diamond(), [Demand("A", "D", 40)], services)).to_json()
    assert (metrics["max_utilization"], metrics["lower_bound"]) == pytest.approx((2, 2))
    assert metrics["max_reserved_utilization"] == pytest.approx(0.5)
    assert metrics["reserved_lower_bound"] == pytest.approx(0.5)


def test_a_time_limit_returns_a_whole_plan_and_its_gap(example):
    result = solve(example, time_limit=1e-9)
    metrics = result.plan.metrics
    assert len(result.plan.trunks) == len(example.demands)
    assert 0 < metrics["lower_bound"] <= solve(example).max_utilization < result.max_utilization
    assert metrics["gap"] == pytest.approx(1 - metrics["lower_bound"] / result.max_utilization)
