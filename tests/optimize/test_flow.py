import numpy as np
import pytest
from hypothesis import assume, given
from scipy.optimize import linprog

from routefw import Demand, Scenario, Service
from routefw.generators.vpn import vpn_scenario
from routefw.optimize import Commodities, FlowProblem, PathSet, revenue_bounds
from tests.networks import diamond, diamond_scenario
from tests.optimize.path_oracle import loads_by_path, path_matrices, scenarios, two_stage_optimum


def aggregate(scenario):
    return Commodities.aggregate(scenario, [demand.mbps for demand in scenario.demands])


@given(scenarios())
def test_pricing_finds_the_cheapest_path_within_the_hop_limit(scenario):
    costs = scenario.network.costs
    commodities, commodity_of = aggregate(scenario)
    paths, prices = commodities.cheapest_paths(costs)
    for demand, commodity in zip(scenario.demands, commodity_of, strict=True):
        options = loads_by_path(scenario, demand)
        assert commodities.routable()[commodity] == bool(options)
        if options:
            found = demand.mbps * paths.incidence[[commodity]].toarray()[0]
            assert any(np.array_equal(found, loads) for loads in options)
            assert found @ costs == demand.mbps * prices[commodity] == min(options @ costs)


@given(scenarios())
def test_both_stages_agree_with_the_program_over_all_paths(scenario):
    commodities, _ = aggregate(scenario)
    commodities = commodities.select(commodities.routable())
    assume(len(commodities))
    peak, cost = two_stage_optimum(scenario)
    problem = FlowProblem(commodities)
    assert problem.minimise_utilization() == pytest.approx((peak, peak), rel=1e-5)
    assert problem.minimise_cost(peak) == pytest.approx((cost, cost), rel=1e-5, abs=1e-6)
    loads = problem.split().loads_mbps(commodities)
    assert max(loads / scenario.network.capacities_mbps) == pytest.approx(peak, rel=1e-5)
    assert loads @ scenario.network.costs == pytest.approx(cost, rel=1e-5, abs=1e-6)


def test_working_on_the_incidence_matrix_leaves_paths_in_order():
    paths = PathSet.of(diamond(), [(3, 1)], duplex=[False])
    paths.incidence.sort_indices()
    assert paths.tuples() == [(3, 1)]


def test_traffic_avoids_the_background_load():
    commodities, _ = aggregate(diamond_scenario(4.0))
    problem = FlowProblem(commodities, np.array([2.0, 0, 0, 0, 0, 0, 0, 0]))
    assert problem.minimise_utilization() == pytest.approx((0.3, 0.3))
    assert problem.split().loads_mbps(commodities) == pytest.approx([1, 0, 1, 0, 3, 0, 3, 0])


def test_a_passed_deadline_still_gives_a_routing_between_true_bounds():
    scenario = vpn_scenario(1, nodes=30, links=120, services=[Service("any")], capacity_mbps=10)
    commodities, _ = aggregate(scenario)
    optimum = FlowProblem(commodities).minimise_utilization().upper
    hurried = FlowProblem(commodities, deadline=0)
    bounds = hurried.minimise_utilization()
    assert 0 < bounds.lower <= optimum <= bounds.upper * (1 + 1e-9)
    assert hurried.split().loads_mbps(commodities).max() / 10 <= bounds.upper * (1 + 1e-6)


def test_a_lower_level_earns_only_from_what_the_higher_one_leaves():
    scenario = Scenario(diamond(10), [Demand("A", "D", 15), Demand("A", "B", 30)])
    assert revenue_bounds(scenario, [[1, 0], [0, 100]]) == pytest.approx([15, 500])


@given(scenarios())
def test_revenue_bounds_agree_with_the_program_over_all_paths(scenario):
    loads, owners = path_matrices(scenario)
    assume(loads.size)
    levels = [[float(d.service == s.name) for d in scenario.demands] for s in scenario.services]
    rows = [*loads, *owners]
    limits, expected = [*scenario.network.capacities_mbps, *np.ones(len(owners))], []
    for level in levels:
        revenues = np.multiply(level, [d.mbps for d in scenario.demands]) @ owners
        expected.append(-linprog(-revenues, rows, limits).fun)
        rows.append(-revenues)
        limits.append(-expected[-1] * (1 - 1e-9))
    assert revenue_bounds(scenario, levels) == pytest.approx(expected, abs=1e-5)
