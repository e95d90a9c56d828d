import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import routefw
from benchmarks.bench_max_flow import MOST_PERCENT
from benchmarks.flow_cases import recount, repetita
from routefw import Demand, InputError, Network, Scenario, Service
from routefw.optimize.multipath import fairness
from routefw.paths import candidate_paths
from tests.networks import diamond_scenario
from tests.optimize.path_oracle import PathLp, any_scenarios, plan_loads_mbps

CHAIN = Network.duplex([("A", "B", 10), ("B", "C", 10)], nodes="Z")


def solve(scenario, **options):
    return routefw.plan(scenario, "max-flow", options=options)


def rates_of(plan):
    return plan.arrays.admitted * plan.scenario.demand_arrays.mbps


@pytest.mark.usefixtures("corpus")
@pytest.mark.parametrize(("name", "percent"), MOST_PERCENT.items())
def test_over_all_paths_public_networks_carry_what_the_edge_lp_does(name, percent):
    scenario = repetita(name, load=2)
    plan = solve(scenario, paths="all")
    peak, rates = recount(plan)
    assert 100 * rates.sum() / scenario.total_demand_mbps == pytest.approx(percent, abs=1e-3)
    assert peak <= 1 + 1e-7
    assert rates.sum() <= plan.metrics["upper_bound"] <= rates.sum() * (1 + 2e-7)
    assert plan.metrics["admitted_mbps"] == pytest.approx(rates.sum())


@settings(max_examples=30)
@given(any_scenarios(), st.sampled_from([2, "all"]), st.sampled_from(["total", "fair"]))
def test_each_class_gets_the_best_that_the_higher_ones_leave(scenario, paths, objective):
    scenario = scenario.scaled(3)
    plan, demands = solve(scenario, paths=paths, objective=objective), scenario.demand_arrays
    oracle = PathLp(scenario, None if paths == "all" else candidate_paths(scenario, paths))
    assert (plan_loads_mbps(plan) <= scenario.network.capacities_mbps * (1 + 1e-7)).all()
    for service in range(2):
        turn, kept = demands.services == service, rates_of(plan) * (demands.services < service)
        offered, rates = kept + demands.mbps * turn, kept + rates_of(plan) * turn
        if objective == "fair":
            assert oracle.unfairness(offered, rates, among=turn) < 1e-5
        else:
            most = oracle.most_flow(offered, kept * (1 - 1e-8))
            assert rates.sum() == pytest.approx(most, rel=1e-6, abs=1e-6)
    assert plan.metrics["gap"] <= 1e-6


def test_the_most_traffic_starves_a_long_demand_and_fair_rates_do_not():
    demands = [Demand("A", "C", 20), Demand("A", "B", 20), Demand("B", "C", 8), Demand("A", "Z", 1)]
    total, fair = (solve(Scenario(CHAIN, demands), objective=o) for o in ("total", "fair"))
    assert total.metrics["admitted_mbps"] == pytest.approx(18)
    assert rates_of(fair) == pytest.approx([5, 5, 5, 0])
    assert fair.metrics["fair_level_mbps"] == pytest.approx(5) and fair.metrics["proven_fair"]


def test_a_higher_class_is_served_first_and_the_refused_are_listed():
    demands = [Demand("A", "C", 12, "gold"), Demand("A", "B", 5, "tin"), Demand("A", "Z", 1, "tin")]
    plan = solve(Scenario(CHAIN, demands, [Service("gold"), Service("tin")]))
    assert rates_of(plan) == pytest.approx([10, 0, 0])
    assert [entry.reason for entry in plan.unrouted] == ["not admitted", "no path"]
    assert plan.metrics["classes"]["gold"]["upper_bound"] == pytest.approx(10)


@pytest.mark.parametrize(("paths", "mbps"), [(1, 10), ("2", 20), ("all", 20)])
def test_more_paths_carry_more(paths, mbps):
    assert rates_of(solve(diamond_scenario(50.0), paths=paths)) == pytest.approx([mbps])


@pytest.mark.parametrize("paths", [0, "every", 1.5])
def test_paths_is_a_count_or_all(paths):
    with pytest.raises(InputError, match="paths"):
        solve(diamond_scenario(), paths=paths)


@pytest.mark.usefixtures("corpus")
def test_approximate_fair_rates_prove_the_lowest_level_and_come_close_above_it():
    scenario = repetita("Geant2012.0000", load=2)
    exact, near = (solve(scenario, objective="fair", fairness=f) for f in ("exact", "approximate"))
    assert near.metrics["fair_level_mbps"] == pytest.approx(exact.metrics["fair_level_mbps"])
    assert exact.metrics["proven_fair"] and not near.metrics["proven_fair"]
    peak, rates = recount(near)
    assert peak <= 1 + 1e-7
    assert np.exp(-abs(np.log(rates / rates_of(exact))).mean()) > 0.98


def test_levels_beyond_the_allowance_of_work_are_approximated(monkeypatch):
    monkeypatch.setattr(fairness, "_WORK", 0)
    demands = [Demand("A", "C", 20), Demand("A", "B", 20), Demand("B", "A", 30)]
    plan = solve(Scenario(CHAIN, demands), objective="fair")
    assert rates_of(plan) == pytest.approx([5, 5, 10])
    assert plan.metrics["gap"] == 0 and not plan.metrics["proven_fair"]


@pytest.mark.usefixtures("corpus")
@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "fair"}, {"objective": "fair", "fairness": "approximate"}],
)
def test_out_of_time_the_plan_still_fits_and_the_bound_still_holds(options):
    scenario = repetita("AttMpls.0000", load=2)
    hurried, best = solve(scenario, time_limit=1e-9, **options), solve(scenario, **options)
    objective = "fair_level_mbps" if options else "admitted_mbps"
    peak, rates = recount(hurried)
    assert peak <= 1 + 1e-7 and rates.sum() > 0.7 * rates_of(best).sum()
    assert hurried.metrics["timed_out"] and hurried.metrics["gap"] > 0
    assert hurried.metrics["upper_bound"] >= best.metrics[objective]
