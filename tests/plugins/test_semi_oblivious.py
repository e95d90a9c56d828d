import numpy as np
import pytest
from hypothesis import given, settings

import routefw
from benchmarks.edge_lp import edge_lp
from benchmarks.flow_cases import recount
from routefw import Demand, Measurements, Network, Scenario
from routefw.routing import BoundMethod
from tests.networks import all_pairs, diamond_scenario
from tests.optimize.path_oracle import PathLp, any_scenarios, permitted_paths, plan_loads_mbps


def update(method, plan, mbps, down=()):
    erlangs = np.divide(mbps, plan.scenario.calls("default").effective_mbps)
    counts = np.zeros(len(erlangs), np.int64)
    return method.update_paths(plan, Measurements(0, 60, erlangs, counts, counts, frozenset(down)))


def paths_of(plan):
    return {trunk.demand.key: [route.links for route in trunk.routes] for trunk in plan.trunks}


@settings(max_examples=25)
@given(any_scenarios())
def test_each_demand_gets_distinct_permitted_paths_and_the_best_shares(scenario):
    plan = routefw.plan(scenario, "semi-oblivious", options={"paths": 3, "trees": 4})
    for demand in scenario.demands:
        found, permitted = paths_of(plan).get(demand.key, []), permitted_paths(scenario, demand)
        assert len(found) == len(set(found) & set(permitted)) == min(3, len(permitted))
    least = PathLp(scenario, plan.arrays.routes).least_utilization(scenario.demand_arrays.mbps)
    peak = max(plan_loads_mbps(plan) / scenario.network.capacities_mbps)
    assert (plan.metrics["lower_bound"], peak) == pytest.approx((least, least), rel=1e-6)


def test_paths_depend_neither_on_the_loads_nor_on_the_other_demands():
    everything = all_pairs(routefw.load("example:usnet").network)
    some = Scenario(everything.network, [Demand(*d.key[:2], 7) for d in everything.demands[::9]])
    many, few = (paths_of(routefw.plan(each, "semi-oblivious")) for each in (everything, some))
    assert few.items() <= many.items()


def test_trees_find_a_wide_way_round_that_the_shortest_paths_miss():
    thin = [(a, b, 1) for middle in "KLMN" for a, b in (("A", middle), (middle, "B"))]
    network = Network.duplex([*thin, ("A", "X", 100), ("X", "Y", 100), ("Y", "B", 100)])
    plan = routefw.plan(Scenario(network, [Demand("A", "B", 50)]), "semi-oblivious")
    assert recount(plan)[0] < 0.5


def test_over_a_day_only_shares_change_and_they_stay_near_the_optimum(corpus):
    folder, method = corpus / "series", BoundMethod("semi-oblivious")
    series = routefw.load(folder / "Abilene", demands=folder / "AbileneTM", unit="bit/s")
    first = plan = method.compute_plan(series.at_matrix(0))
    for step in map(series.at_matrix, range(20, 288, 33)):
        plan = update(method, plan, step.demand_arrays.mbps)
        assert paths_of(plan) == paths_of(first)
        assert 1 - 1e-6 <= recount(plan.carried_over(step))[0] / edge_lp(step)[0] < 1.02
    assert not np.allclose(plan.arrays.routes.shares, first.arrays.routes.shares)


def test_a_failure_moves_shares_to_live_paths_and_a_repair_moves_them_back():
    method = BoundMethod("semi-oblivious")
    first = plan = method.compute_plan(diamond_scenario(4.0))
    for down, by_b in ((0, 1), 0), ((0, 1, 4, 5), 0), ((), 2):
        plan = update(method, plan, [4], down)
        assert paths_of(plan) == paths_of(first)
        assert plan_loads_mbps(plan)[[0, 4]] == pytest.approx([by_b, 4 - by_b])


def test_out_of_time_every_demand_still_gets_a_path():
    plan = routefw.plan(diamond_scenario(), "semi-oblivious", options={"time_limit": 1e-9})
    assert plan.metrics["timed_out"] and len(plan.trunks) == 1
