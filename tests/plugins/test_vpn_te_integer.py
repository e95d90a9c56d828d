"""Whole VPNs against brute force, overload, and admission."""

import re
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import routefw
from benchmarks.bench_vpn_te_small import OPTIMUM, tight_case
from routefw import Demand, InfeasibleError, InputError, Network, Scenario, Service
from routefw.generators.vpn import vpn_scenario
from routefw.plugins.vpn_te.job import Job
from routefw.plugins.vpn_te.layout import Layout
from routefw.plugins.vpn_te.options import Options
from routefw.plugins.vpn_te.repair import repair
from tests.networks import diamond, diamond_scenario
from tests.optimize.path_oracle import loads_by_path, scenarios
from tests.plugins.test_vpn_te import solve

small_cases = scenarios(vpns=("red", "blue", "green"), max_demands=5, max_nodes=4)


def brute_force(scenario):
    """The least maximum utilization with every demand on one path, and the least cost at it."""
    network = scenario.network
    options = filter(None, (loads_by_path(scenario, demand) for demand in scenario.demands))
    totals = (sum(choice, np.zeros(len(network.links))) for choice in product(*options))
    return min((round(max(t / network.capacities_mbps), 12), t @ network.costs) for t in totals)


def vpns_across_the_diamond(*sizes_mbps):
    demands = [Demand("A", "D", mbps, vpn=f"v{number}") for number, mbps in enumerate(sizes_mbps)]
    return Scenario(diamond(10), demands)


@given(small_cases)
def test_small_cases_agree_with_brute_force(scenario):
    result = solve(scenario, overload="allow")
    found = result.max_utilization, result.plan.metrics["routing_cost"]
    assert found == pytest.approx(brute_force(scenario))


@given(small_cases)
def test_the_heuristic_keeps_vpns_whole_and_its_bound_is_below_brute_force(scenario):
    plan = solve(scenario, overload="allow", solver="heuristic").plan
    assert all(len(trunk.routes) == 1 for trunk in plan.trunks)
    assert plan.metrics["lower_bound"] <= brute_force(scenario)[0] + 1e-12


@pytest.mark.parametrize(
    ("by_b", "by_c"), [((5, 3), (5, 4, 2, 1)), ((6, 3), (4, 4, 3))], ids=["move", "swap"]
)
def test_repair_reroutes_the_overflow(by_b, by_c):
    job = Job(vpns_across_the_diamond(*by_b, *by_c), Options(), np.random.default_rng(0), print)
    paths = [(0, 2)] * len(by_b) + [(4, 6)] * len(by_c)
    layout = Layout(job, {demand: {path: 1.0} for demand, path in enumerate(paths)})
    repair(layout, ceiling=1.0)
    assert Layout(job, layout.shares).loads_mbps == pytest.approx([10, 0] * 4)


def test_repair_lowers_the_bottleneck_where_the_ceiling_is_out_of_reach():
    """No link can take the VPN of 8 within the ceiling of 0.6, but an empty one is better off."""
    job = Job(vpns_across_the_diamond(8, 4), Options(), np.random.default_rng(0), print)
    layout = Layout(job, {0: {(0, 2): 1.0}, 1: {(0, 2): 1.0}})
    repair(layout, ceiling=0.6)
    assert Layout(job, layout.routes()).peak == pytest.approx(0.8)


@pytest.mark.parametrize("solver", ["auto", "heuristic"])
def test_vpns_that_fit_after_one_move_are_not_refused(solver):
    scenario = routefw.load(Path(__file__).parent / "vpns-that-fit.yaml", load=2)
    assert solve(scenario, solver=solver).max_utilization == pytest.approx(0.8)


@pytest.mark.parametrize("seed", range(4))
def test_a_case_that_only_just_fits_gets_the_optimum_of_the_plain_program(seed):
    assert solve(tight_case(seed)).max_utilization == pytest.approx(OPTIMUM)


def test_with_too_many_paths_a_shortlist_is_searched_and_nothing_is_called_proven():
    network = Network.duplex((a, b, 10) for a, b in combinations("ABCDEFGHI", 2))
    demands = [Demand("A", "B", 6, vpn=f"v{number}") for number in range(3)]
    result = solve(Scenario(network, demands))
    assert result.max_utilization == pytest.approx(0.6)
    metrics = result.plan.metrics
    assert (metrics["solver"], metrics["proven_optimal"]) == ("shortlist", False)


def test_an_lsp_limit_costs_balance():
    scenario = vpns_across_the_diamond(4, 3, 1)
    limited, free = solve(scenario, lsp_limit=1), solve(scenario, lsp_limit=2)
    assert (limited.lsps, limited.max_utilization) == (1, pytest.approx(0.8))
    assert (free.lsps, free.max_utilization) == (2, pytest.approx(0.4))
    assert limited.plan.metrics["proven_optimal"]


def test_an_lsp_limit_below_the_number_of_aggregates_is_infeasible():
    scenario = Scenario(diamond(), [Demand("A", "D", 1), Demand("A", "B", 1)])
    with pytest.raises(InfeasibleError, match="lsp_limit is 1, but 2 LSPs are needed"):
        solve(scenario, lsp_limit=1)


def test_the_exact_solver_refuses_a_large_case():
    with pytest.raises(InputError, match="use the heuristic"):
        solve(routefw.load("example:vpn"), solver="exact")


def test_overload_exits_1_and_names_the_short_links_and_the_factor(cli, tmp_path):
    network = Network.duplex([("A", "B", 100), ("B", "C", 8)])
    plan = routefw.plan(Scenario(network, [Demand("A", "C", 10)]))
    routefw.save_plan(plan, tmp_path / "short.json")
    error = " ".join(cli("plan", "short.json", "--method", "vpn-te", status=1).stderr.split())
    assert "Short links: B→C (×1.25)." in error
    assert "factor of 1.25 " in error


def test_the_stated_factors_suffice():
    scenario = diamond_scenario(27.1828)
    with pytest.raises(InfeasibleError) as caught:
        solve(scenario)
    capacity, load = map(
        float, re.search(r"of (\S+) would.* by (\S+)\. ", str(caught.value)).groups()
    )
    assert 0.999 < solve(replace(scenario, network=diamond(10 * capacity))).max_utilization <= 1
    assert 0.999 < solve(scenario.scaled(load)).max_utilization <= 1


def test_vpns_that_would_fit_only_if_split_are_infeasible():
    with pytest.raises(InfeasibleError, match=r"whole LSPs.*factor of 1\.2 "):
        solve(vpns_across_the_diamond(6, 6, 6))


def test_a_refusal_on_the_heuristics_word_says_that_it_is_unproven(caplog):
    scenario = vpns_across_the_diamond(6, 6, 6)
    with pytest.raises(InfeasibleError, match=r"unproven.*lower bound is 0\.9"):
        solve(scenario, solver="heuristic")
    for solver, proven in (("auto", True), ("heuristic", False)):
        metrics = solve(scenario, overload="admit-vpns", solver=solver).plan.metrics
        assert (metrics["revenue"], metrics["refusals_proven"]) == (12, proven)
        assert ("unproven" in caplog.text) != proven


def test_admission_of_whole_vpns_agrees_with_brute_force_over_two_routes():
    sizes = (7, 6, 6, 5, 5, 2)
    ways = np.array(list(product(range(3), repeat=len(sizes))))
    by_b, by_c = (ways == 1) @ sizes, (ways == 2) @ sizes
    metrics = solve(vpns_across_the_diamond(*sizes), overload="admit-vpns").plan.metrics
    assert metrics["revenue"] == (by_b + by_c)[(by_b <= 10) & (by_c <= 10)].max()
    assert metrics["refusals_proven"]


@pytest.mark.parametrize(
    ("overload", "solver", "refused"),
    [
        ("admit-classes", "auto", "v1 (gold)"),
        ("admit-in-order", "auto", "v1 (bronze)"),
        ("admit-in-order", "heuristic", "v1 (bronze)"),
    ],
)
def test_in_order_bronze_never_displaces_its_own_gold(overload, solver, refused):
    demands = [Demand("A", "B", 6, "bronze", "v1"), Demand("A", "B", 5, "gold", "v1")]
    services = Service("gold"), Service("bronze")
    scenario = Scenario(Network.duplex([("A", "B", 10)]), demands, services)
    assert solve(scenario, overload=overload, solver=solver).plan.metrics["refused"] == [refused]


def test_in_order_a_class_without_a_path_keeps_the_lower_ones_out():
    demands = [Demand("A", "D", 1, "gold", "v1"), Demand("A", "D", 1, "bronze", "v1")]
    scenario = Scenario(diamond(), demands, (Service("gold", hop_limit=1), Service("bronze")))
    plan = solve(scenario, overload="admit-in-order").plan
    assert [entry.reason for entry in plan.unrouted] == ["no path", "not admitted"]


def test_admission_sheds_a_vpn_that_would_fit_only_if_split():
    plan = solve(vpns_across_the_diamond(12, 7, 6, 3), overload="admit-vpns").plan
    assert (plan.metrics["refused"], plan.metrics["revenue"]) == (["v0"], 16)
    assert [(u.demand.vpn, u.reason) for u in plan.unrouted] == [("v0", "not admitted")]


@pytest.mark.parametrize("overload", ["admit-vpns", "admit-classes", "admit-in-order"])
@pytest.mark.parametrize("seed", range(3))
def test_admission_earns_what_brute_force_does_on_a_line(overload, seed):
    rng = np.random.default_rng(seed)
    services = Service("gold", revenue_per_mbps=3), Service("bronze")
    if overload == "admit-in-order":
        services = services[::-1]  # The order binds only if the lower class earns more.
    ends = {("A", "B"): [1, 0], ("B", "C"): [0, 1], ("A", "C"): [1, 1]}
    demands = [
        Demand(*pair, int(rng.integers(1, 9)), service.name, f"v{vpn}")
        for vpn in range(5)
        for service in services
        for pair in ends
    ]
    scenario = Scenario(Network.duplex([("A", "B", 50), ("B", "C", 60)]), demands, services)
    offers = {}
    for d in demands:
        revenue = scenario.service(d.service).revenue_per_mbps
        key = d.vpn, overload != "admit-vpns" and d.service
        offers[key] = offers.get(key, 0) + d.mbps * np.array([*ends[d.source, d.target], revenue])
    selections = [some for k in range(1, 11) for some in combinations(offers, k)]
    if overload == "admit-in-order":
        selections = [s for s in selections if all((vpn, "bronze") in s for vpn, _ in s)]
    totals = [sum(offers[key] for key in some) for some in selections]
    best = max(revenue for first, second, revenue in totals if first <= 50 and second <= 60)
    metrics = solve(scenario, overload=overload).plan.metrics
    assert metrics["revenue"] == best <= metrics["revenue_bound"]


@given(small_cases)
def test_admission_never_overfills_a_link_or_admits_part_of_a_vpn(scenario):
    result = solve(scenario, overload="admit-vpns")
    refused = {entry.demand.vpn for entry in result.plan.unrouted}
    assert result.max_utilization <= 1 + 1e-6
    assert refused == set(result.plan.metrics["refused"])
    assert refused.isdisjoint(trunk.demand.vpn for trunk in result.plan.trunks)


def test_admission_within_a_time_limit_fits_and_keeps_a_true_bound():
    scenario = vpn_scenario(12, nodes=8, links=24, sites=(2, 4), utilization=1.4)
    hurried = solve(scenario, overload="admit-in-order", time_limit=1e-9)
    metrics = hurried.plan.metrics
    assert hurried.max_utilization <= 1 + 1e-6
    best = solve(scenario, overload="admit-in-order").plan.metrics["revenue"]
    assert 0 < metrics["revenue"] <= best <= metrics["revenue_bound"]
    assert not metrics["refusals_proven"]


def test_admission_of_many_vpns_comes_close_to_its_bound():
    scenario = vpn_scenario(40, nodes=8, links=24, sites=(2, 4), utilization=1.4)
    result = solve(scenario, overload="admit-classes")
    metrics = result.plan.metrics
    assert result.max_utilization <= 1 + 1e-6
    assert 0.98 * metrics["revenue_bound"] <= metrics["revenue"] <= metrics["revenue_bound"]
