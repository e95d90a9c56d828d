from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import routefw
from routefw import Calls, Demand, Measurements, Network, Plan, Route, Scenario, Service, Trunk
from routefw.plugins.mor_s2 import heuristic, mmra
from routefw.plugins.mor_s2.pool import build_pool
from routefw.plugins.mor_s2.problem import Problem
from routefw.routing import BoundMethod
from routefw.teletraffic import predict_blocking
from tests.networks import diamond, networks, simple_paths

VOICE = Service("voice", calls=Calls(1), dscp=46)
DATA = Service("data", best_effort=True, calls=Calls(2))
TRIANGLE = Network.duplex([("A", "B", 20), ("A", "C", 40), ("C", "B", 40)])
QUICK = {"restarts": 1, "search_evaluations": 100}


def plan_for(network, demands, services=(VOICE, DATA), **options):
    return routefw.plan(Scenario(network, demands, services), "mor-s2", options=options)


def routes(plan, trunk=0):
    nodes_on = plan.scenario.network.nodes_on
    return ["".join(nodes_on(route.links)) for route in plan.trunks[trunk].routes]


def problem_for(scenario):
    erlangs = np.array([scenario.offered_erlangs(demand) for demand in scenario.demands])
    return Problem(scenario, build_pool(scenario, 12, (), {}), erlangs, alpha=0)


@pytest.fixture(scope="module")
def eight_node():
    return routefw.plan(routefw.load("example:eight-node"), "mor-s2")


def test_eight_node_starts_from_the_reference_values(eight_node):
    initial = eight_node.metrics["initial"]
    assert initial["qos_revenue"] == pytest.approx(61205.20, rel=1e-4)
    assert initial["be_revenue"] == pytest.approx(18365.75, rel=1e-4)
    blocking = [round(value, 5) for value in initial["service_blocking"].values()]
    assert blocking == [0.25798, 0.19493, 0.01182, 0.19493]
    assert eight_node.metrics["qos_revenue_bound"] == pytest.approx(68437.5)
    assert eight_node.metrics["be_revenue_bound"] == pytest.approx(17314.5)


def test_eight_node_nears_the_bound_and_each_stage_improves_the_first_level(eight_node):
    final = eight_node.metrics
    assert 0.987 <= final["qos_revenue"] / final["qos_revenue_bound"] <= 1
    stages = final["initial"], final["heuristic"], final
    assert all(np.diff([stage["qos_revenue"] for stage in stages]) > 0)
    assert all(np.diff([stage["worst_qos_blocking"] for stage in stages]) < 0)


def test_simulation_bears_out_the_predicted_revenue(eight_node):
    fixed = replace(eight_node, update_interval_s=None)
    run = routefw.simulate(fixed, duration_s=12_000, warmup_s=3000, replications=1, workers=1)
    services = run.to_json()["services"]
    earned = sum(services[name]["revenue"]["mean"] for name in ("video", "premium-data", "voice"))
    assert earned == pytest.approx(eight_node.metrics["qos_revenue"], rel=0.01)


def test_alternates_are_disjoint_and_routes_keep_their_hop_limits(eight_node):
    assert any(trunk.alternates for trunk in eight_node.trunks)
    for trunk in eight_node.trunks:
        links = [link for route in trunk.routes for link in route.links]
        assert len(links) == len(set(links))
        least = min(map(len, simple_paths(eight_node.scenario.network, trunk.source, trunk.target)))
        limit = max(least, eight_node.scenario.service(trunk.service).hop_limit)
        assert all(len(route.links) <= limit for route in trunk.routes)


def test_the_heuristic_keeps_real_time_on_least_hops_and_qos_on_direct_links():
    scenario = routefw.load("example:eight-node")
    plan = routefw.plan(scenario, "mor-s2", options={"local_search": False})
    detours = set()
    for trunk in plan.trunks:
        least = min(map(len, simple_paths(scenario.network, trunk.source, trunk.target)))
        if len(trunk.primaries[0].links) > least:
            detours.add((trunk.service, least == 1))
    assert detours <= {("premium-data", False), ("data", False), ("data", True)}
    assert detours
    assert plan.metrics["qos_revenue"] == plan.metrics["heuristic"]["qos_revenue"]


@settings(max_examples=25)
@given(networks(max_nodes=5), st.randoms(use_true_random=True))
def test_the_result_lies_between_the_start_and_the_bound(network, rng):
    demands = [
        Demand(a, b, rng.choice([0, 0.5, 3, 12]), service, duplex=rng.random() < 0.2)
        for a, b, service in product(network.index, network.index, ("voice", "data"))
        if a != b and rng.random() < 0.5
    ]
    start = rng.choice(["first-choices", "alternates"])
    plan = plan_for(network, demands, start=start, local_search=rng.random() < 0.5, **QUICK)
    final, initial = plan.metrics, plan.metrics["initial"]
    assert initial["qos_revenue"] <= final["qos_revenue"] <= final["qos_revenue_bound"] + 1e-6
    assert final["worst_qos_blocking"] <= initial["worst_qos_blocking"]


def test_the_plan_says_what_the_search_took_from_best_effort():
    demands = [Demand("A", "B", 45, "voice"), Demand("A", "C", 20, "data")]
    alone, searched = (plan_for(TRIANGLE, demands, local_search=on).metrics for on in (False, True))
    assert "search" not in alone
    lost = 1 - searched["be_revenue"] / alone["be_revenue"]
    assert searched["search"]["be_revenue_lost"] == pytest.approx(lost)
    assert lost > 0.01
    assert searched["qos_revenue_offered"] == pytest.approx(45 * VOICE.revenue_per_mbps)


def test_finds_the_best_plan_of_a_network_small_enough_to_enumerate():
    demands = Demand("A", "B", 30, "voice"), Demand("C", "B", 24, "data")
    scenario = Scenario(TRIANGLE, demands, (VOICE, DATA))

    def trunks(demand):
        one, other = simple_paths(TRIANGLE, demand.source, demand.target)
        for first, second in ((one, other), (other, one)):
            yield Trunk(demand, [Route(first)])
            yield Trunk(demand, [Route(first), Route(second, "alternate")])

    plans = (Plan(scenario, both) for both in product(*map(trunks, demands)))
    least = min(predict_blocking(plan).services["voice"] for plan in plans)
    found = routefw.plan(scenario, "mor-s2").metrics
    assert found["qos_revenue"] == pytest.approx(30 * (1 - least), rel=0.005)
    assert found["qos_revenue"] > 1.3 * found["initial"]["qos_revenue"]


def test_the_bound_matches_two_linear_programs_over_all_paths():
    network = Network.duplex((a, b, 10) for a, b in ("AB", "BC", "CD", "DA", "AC"))
    demands = [
        Demand("A", "C", 18, "voice"),
        Demand("B", "D", 9, "voice"),
        Demand("A", "B", 40, "data"),
    ]
    columns = [(d, p) for d in demands for p in simple_paths(network, d.source, d.target)]
    rows = [[d is demand for d, _ in columns] for demand in demands]
    rows += [[link.id in path for _, path in columns] for link in network.links]
    limits = [demand.mbps for demand in demands] + [10] * len(network.links)
    qos = np.array([d.service == "voice" for d, _ in columns], float)
    first = -linprog(-qos, rows, limits).fun
    second = -linprog(qos - 1, [*rows, -qos], [*limits, -first]).fun
    metrics = plan_for(network, demands, **QUICK).metrics
    assert (metrics["qos_revenue_bound"], metrics["be_revenue_bound"]) == pytest.approx(
        (first, second)
    )


def test_the_start_takes_least_hops_then_the_widest_then_the_lowest_nodes():
    cables = [
        ("A", "D", 9),
        ("D", "Z", 9),
        ("A", "C", 9),
        ("C", "Z", 20),
        ("A", "B", 5),
        ("B", "Z", 9),
    ]
    assert routes(plan_for(Network.duplex(cables, "ABCDZ"), [Demand("A", "Z", 0, "voice")])) == [
        "ACZ"
    ]


def test_a_hop_limit_is_raised_to_the_least_hop_count():
    plan = plan_for(diamond(), [Demand("A", "D", 5, "voice")], [replace(VOICE, hop_limit=1)])
    assert sorted(routes(plan)) == ["ABD", "ACD"]
    assert plan.metrics["qos_revenue_bound"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("erlangs", "alpha", "planned"), [(16, 0.5, 14), (16, 1, 12), (0.81, 0.5, 0.81), (4, 3, 4)]
)
def test_compensation_lowers_all_but_the_smallest_loads(erlangs, alpha, planned):
    plan = plan_for(diamond(1000), [Demand("A", "B", erlangs, "voice")], alpha=alpha)
    assert plan.metrics["qos_revenue"] == pytest.approx(planned)
    assert plan.metrics["qos_revenue_bound"] == pytest.approx(planned)


@pytest.mark.parametrize("qos", [True, False])
def test_on_one_link_a_marginal_cost_is_the_loss_of_its_own_class(qos):
    def solved(extra_voice):
        demands = Demand("A", "B", 12 + extra_voice, "voice"), Demand("A", "B", 9, "data")
        problem = problem_for(Scenario(Network.duplex([("A", "B", 20)]), demands, (VOICE, DATA)))
        return problem, problem.evaluate(problem.pool.starting_choices())

    (problem, before), (_, after) = solved(0), solved(1e-3)
    extra_calls = 1e-3 * (1 - before.solution.blocking[0])
    change = (
        after.qos_revenue - before.qos_revenue - extra_calls
        if qos
        else after.be_revenue - before.be_revenue
    )
    cost = mmra.marginal_costs(problem, before, qos=qos)[0, 0]
    assert cost == pytest.approx(-mmra.CLASS_SHARE * change / extra_calls, rel=0.01)


@pytest.mark.parametrize(
    ("transit_mbps", "z", "kept"), [(30, 1, True), (30, 0.01, False), (200, 1, False)]
)
def test_a_costly_and_congested_alternate_is_removed(transit_mbps, z, kept):
    demands = [
        Demand("A", "B", 20, "voice"),
        *(Demand(*ends, transit_mbps, "voice") for ends in ("AC", "CB")),
    ]
    problem = problem_for(Scenario(TRIANGLE, demands, (VOICE,)))
    start = problem.evaluate(problem.pool.starting_choices())
    metrics = mmra.metrics_of(problem, start, VOICE)
    assert (mmra.rerouted(problem, start, metrics, np.array([0]), 1, z)[0, 1] >= 0) == kept


def test_flows_are_ordered_by_equation_7():
    demands = [Demand(*ends, 1, "voice") for ends in ("AB", "AC", "BA", "CA")]
    problem = problem_for(Scenario(TRIANGLE, demands, (VOICE,)))
    choices = problem.pool.starting_choices()
    choices[:3, 1] = choices[:3, 0] + 1
    routing = problem.evaluate(choices)
    link_costs = {"AB": 5, "BA": 1, "AC": 1, "CA": 2, "CB": 1, "BC": 3}
    path_costs = problem.pool.sums(np.array([[float(cost)] for cost in link_costs.values()]))
    metrics = mmra.metrics_of(problem, routing, VOICE)._replace(path_costs=path_costs)
    # ξ is 2·5 − 2, 2·1 − 8, 2·1 − 5, and 2 for the flow without an alternate.
    assert mmra.by_xi(problem, routing, metrics, np.arange(4)).tolist() == [1, 2, 3, 0]


def test_the_start_of_section_4_loses_the_alternates_of_its_most_blocked_flows():
    problem = problem_for(routefw.load("example:eight-node"))
    start = heuristic.with_alternates(problem, problem.evaluate(problem.pool.starting_choices()))
    video = problem.flows_of(0)
    kept = heuristic.without_poor_alternates(problem, start)[video, 1] >= 0
    had, blocking = start.choices[video, 1] >= 0, start.solution.blocking[video]
    assert 0 < kept.sum() < had.sum()
    assert blocking[kept].max() <= 0.1 < blocking[had & ~kept].min()


def test_restarts_leave_no_detours_where_there_is_room():
    cables = [(a, b, 1000) for a, b in ("AB", "BC", "CD", "DA", "AC")] + [("D", "E", 10)]
    demands = [Demand(a, b, 8, "voice") for a, b in product("ABCDE", repeat=2) if a != b]
    plan = plan_for(Network.duplex(cables), demands)
    for trunk in plan.trunks:
        paths = simple_paths(plan.scenario.network, trunk.source, trunk.target)
        assert len(trunk.primaries[0].links) == min(map(len, paths))


def test_connectionless_traffic_earns_revenue_but_takes_no_alternate():
    web = Service("web", best_effort=True)
    plan = plan_for(TRIANGLE, [Demand("A", "B", 30, "web")], [web])
    assert routes(plan) == ["ACB"]
    assert plan.metrics["be_revenue"] == pytest.approx(30, rel=1e-3)


def test_one_seed_gives_one_plan():
    scenario = routefw.load("example:eight-node")
    options = {"restarts": 2, "cycle_steps": 2}
    one, other = (routefw.plan(scenario, "mor-s2", options=options, seed=3) for _ in range(2))
    assert one == other


def measured(*erlangs, interval_s=300, down=()):
    none = np.zeros(len(erlangs), np.int64)
    return Measurements(0, interval_s, np.array(erlangs, float), none, none, frozenset(down))


@pytest.mark.parametrize("local_search", [True, False])
def test_an_update_follows_the_measured_load_and_then_rests(local_search):
    options = {"local_search": local_search}
    plan = plan_for(TRIANGLE, [Demand("A", "B", 0, "voice")], **options)
    method = BoundMethod("mor-s2", options)
    updated = method.update_paths(plan, measured(45))
    assert sorted(routes(updated)) == ["AB", "ACB"]
    assert updated.metrics["qos_revenue"] > 2 * updated.metrics["initial"]["qos_revenue"]
    assert method.update_paths(updated, measured(46)) is None


def test_an_update_routes_round_failures_and_returns_when_they_end():
    plan = original = plan_for(
        TRIANGLE, [Demand("A", "B", 1, "voice")], [replace(VOICE, hop_limit=1)]
    )
    method = BoundMethod("mor-s2")
    plan = method.update_paths(plan, measured(1, interval_s=0, down=[0, 1]))
    assert routes(plan) == ["ACB"]
    assert method.update_paths(plan, measured(1, down=[0, 1])) is None
    plan = method.update_paths(plan, measured(1, interval_s=0, down=[0, 1, 2, 3]))
    assert (len(plan.trunks), len(plan.unrouted)) == (0, 1)
    assert method.update_paths(plan, measured(1, interval_s=0)).trunks == original.trunks
