"""The one rule for failure, against a plain reading of it in networkx."""

import numpy as np
import pytest
from hypothesis import given, settings

import routefw
from routefw import (
    Demand,
    InputError,
    Network,
    Plan,
    Request,
    Router,
    Scenario,
    Segment,
    SegmentList,
    Trunk,
)
from routefw.analysis.failures.sweep import FailureSweep
from routefw.model.route_arrays import route_objects
from routefw.routing import BoundMethod, after_failure, plan_problem, routes_in_force
from tests.networks import all_pairs, diamond_scenario, networks
from tests.plans import as_shares, failed_plans, reference_loads, reference_routes
from tests.routing.test_methods import method_of


@settings(max_examples=80)
@given(failed_plans())
def test_the_rule_its_sweep_and_the_router_all_give_the_reference_routes(case):
    plan, down = case
    assert plan_problem(plan, plan.scenario) is None
    router = Router(plan)
    router.set_links(down, up=False)
    for force in (routes_in_force(plan, down, "none"), router.in_force):
        lost = np.zeros(len(plan.scenario.demands))
        for trunk in plan.trunks:
            at = plan.scenario.demand_index[trunk.demand.key]
            expected = reference_routes(plan, trunk, down, force.reaction)
            assert as_shares(force.routes_of(at)) == pytest.approx(expected)
            assert as_shares(route_objects(force.routes().of(at))) == pytest.approx(expected)
            assert force.carried[at] == pytest.approx(sum(expected.values()))
            lost[at] = trunk.bandwidth_mbps * trunk.admitted * (1 - sum(expected.values()))
        loads = reference_loads(plan, down, force.reaction)
        assert force.link_loads() == pytest.approx(loads)
        for incremental in (False, True):
            sweep = FailureSweep(plan, force.reaction, incremental=incremental)
            *_, outcome = sweep.run([{0}, down])
            assert outcome.loads_mbps == pytest.approx(loads)
            assert np.bincount(outcome.losers, outcome.lost_mbps, len(lost)) == pytest.approx(lost)


@given(failed_plans())
def test_calls_take_only_routes_in_force(case):
    plan, down = case
    router = Router(plan)
    router.set_links(down, up=False)
    for number, trunk in enumerate(plan.trunks * 4):
        ask = Request(trunk.source, trunk.target, 1e-3, 1e-3, duplex=trunk.demand.duplex)
        decision, expected = router.admit(number, ask), reference_routes(plan, trunk, down)
        assert decision.links in expected or not decision.admitted
        assert decision.admitted == bool(expected and trunk.admitted) or trunk.admitted == 0.5


@pytest.mark.parametrize("method", ["ecmp", "shortest-path"])
@settings(max_examples=20)
@given(network=networks())
def test_asking_an_oblivious_method_less_changes_nothing(method, network):
    plan = routefw.plan(all_pairs(network), method)
    sweeps = (FailureSweep(plan, "replan", incremental=quick) for quick in (False, True))
    for whole, quick in zip(*(s.run(network.cables.values()) for s in sweeps), strict=True):
        assert quick.loads_mbps == pytest.approx(whole.loads_mbps)
        assert quick.losers.tolist() == whole.losers.tolist()


def test_a_method_that_never_replans_loses_nothing_on_the_diamond():
    static = method_of(
        compute_plan=lambda scenario: routefw.plan(scenario, "ecmp"), update_paths=lambda: None
    )
    plan = routefw.plan(diamond_scenario(1), static)
    assert after_failure(plan, (0, 1), "none").carried.tolist() == [0.5]
    assert after_failure(plan, (0, 1), "replan", BoundMethod(static)).carried.tolist() == [1]
    calls = routefw.simulate(
        plan, static, faults=[routefw.Fault("link", "A,B")], requests=500, replications=1
    )
    assert calls.to_json()["blocking"]["mean"] == 0


def test_the_smaller_network_says_which_link_each_one_was_and_segments_come_back_whole():
    seen = []

    def compute_plan(scenario):
        seen.append(scenario.network.original_ids)
        by_c = SegmentList([Segment(link=scenario.network.original_ids.index(4)), Segment("D")])
        return Plan(scenario, [Trunk(scenario.demands[0], segment_lists=[by_c])], weights=[2] * 6)

    method = BoundMethod(method_of(compute_plan=compute_plan))
    plan = method.compute_plan_without(diamond_scenario(), {0, 1})
    assert seen == [(2, 3, 4, 5, 6, 7)]
    assert plan.trunks[0].segment_lists[0].segments[0] == Segment(link=4)
    assert plan.weights[2:] == (2,) * 6 and min(plan.weights[:2]) > 12


@pytest.mark.parametrize("compiled", [False, True])
def test_a_call_that_crosses_a_link_twice_needs_room_for_both(compiled):
    from routefw.simulation import generate_trace
    from routefw.simulation.loops.timeline import Timeline

    demand = Demand("A", "C", 1e6)
    twice = SegmentList([Segment("B"), Segment("A"), Segment("C")])
    scenario = Scenario(Network.duplex([("A", "B", 1.05), ("B", "C", 9)]), [demand])
    router = Router(Plan(scenario, [Trunk(demand, segment_lists=[twice])]))
    calls = generate_trace(scenario, requests=200)
    ((_, refused),) = Timeline(router, (), compiled=compiled).play([calls])
    assert (~refused).sum() == 52
    assert router.state.reserved_bps.tolist() == [1_040_000, 520_000, 520_000, 0]


def test_an_unknown_link_or_reaction_is_refused():
    plan = routefw.plan(diamond_scenario())
    with pytest.raises(InputError, match="no link with the id -1"):
        routes_in_force(plan, [-1])
    with pytest.raises(InputError, match='Did you mean "local"'):
        routefw.evaluate(plan, failures="links", reaction="locl")
