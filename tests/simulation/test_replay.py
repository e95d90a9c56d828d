"""The compiled loop against the Router, event by event."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Calls, Demand, Fault, Plan, Route, Router, Scenario, Service, Trunk, Unrouted
from routefw.routing import BoundMethod
from routefw.simulation import (
    Arrival,
    Departure,
    Failover,
    FaultChange,
    Trace,
    Update,
    generate_trace,
    replay,
)
from routefw.simulation.loops.timeline import Timeline
from tests.networks import networks, simple_paths
from tests.simulation.cases import method, one_link, triangle

SERVICES = (
    Service("thin", calls=Calls(0.7, 40, burstiness=(1, 3))),
    Service("wide", best_effort=True, calls=Calls(2.0, 90, holding_law="deterministic")),
)


def random_plan(scenario, rng):
    """Any mixture of shares, backups, alternates, policies and reservation."""
    network, trunks, unrouted = scenario.network, [], []
    for demand in scenario.demands:
        paths = [
            path
            for path in simple_paths(network, demand.source, demand.target, hop_limit=3)
            if not demand.duplex or min(network.reverses[list(path)]) >= 0
        ]
        if not paths:
            unrouted.append(Unrouted(demand, "no path"))
            continue
        shares = rng.dirichlet(np.ones(rng.integers(1, 4)))
        roles = [("primary", share) for share in shares]
        roles += [("backup", 0)] * rng.integers(3) + [("alternate", 0)] * rng.integers(4)
        routes = [Route(paths[rng.integers(len(paths))], *role) for role in roles]
        rng.shuffle(routes)
        trunks.append(Trunk(demand, routes, ("ordered", "sticky")[rng.integers(2)]))
    reservation_mbps = rng.uniform(0, 2, len(network.links)) if rng.integers(2) else ()
    return Plan(scenario, trunks, unrouted, reservation_mbps)


def restless():
    """A method that answers every update with a random plan, which depends on what was measured."""

    def update_paths(scenario, measurements):
        counts = [*measurements.arrivals, *measurements.refusals, *measurements.down]
        return random_plan(scenario, np.random.default_rng(counts))

    return BoundMethod(method(update_paths=update_paths), seed=2**63 + 5)


@st.composite
def cases(draw):
    network, rng = draw(networks(max_nodes=4)), np.random.default_rng(draw(st.integers(0, 99)))
    demands = [
        Demand(a, b, rng.uniform(1, 6), service.name, duplex=bool(rng.integers(2)))
        for a, b in permutations(network.index, 2)
        for service in SERVICES
    ]
    faults = [Fault("link", rng.choice(list(network.cables)), at_s, 70) for at_s in (60, 100)]
    faults.append(Fault("switch", "n0", 200, 20))
    scenario = Scenario(network, demands, SERVICES, faults=faults)
    return random_plan(scenario, rng), generate_trace(scenario, 240)


@given(cases())
def test_both_loops_make_the_same_decisions(case):
    compiled, hook = (replay(*case, method=restless(), compiled=way) for way in (True, False))
    assert compiled == hook
    assert [e.call for e in hook if isinstance(e, Arrival)] == list(range(len(case[1])))
    assert [e.time_s for e in hook] == sorted(e.time_s for e in hook)


@given(cases())
def test_both_loops_keep_the_same_ledger_and_leave_it_empty(case):
    plan, trace = case
    ledgers = []
    for compiled in (True, False):
        timeline = Timeline(Router(plan, restless()), plan.scenario.faults, compiled=compiled)
        ledger = timeline.router.ledger
        arrays = ledger.reserved_bps, ledger.mean_bps, ledger.best_effort_bps
        # Small blocks, so that calls in progress are carried from one to the next.
        list(timeline.play(trace[start : start + 17] for start in range(0, len(trace), 17)))
        ledgers.append(np.array(arrays))
        timeline.run_until(trace.end_s.max())
        assert not np.any(arrays)
        assert not timeline.router.bookings
    assert np.array_equal(*ledgers)


@pytest.mark.parametrize("name", ["dar", "cspf", "ecmp"])
def test_a_router_that_is_played_the_events_decides_as_the_simulator_did(name):
    faults = [Fault("link", "A,B", 300, 200), Fault("controller", at_s=700)]
    plan, trace = routefw.plan(triangle(), name, seed=3), generate_trace(triangle(), 1200, seed=3)
    for faults_used in (faults[:1], faults):
        router = Router(plan)
        for event in replay(plan, trace, faults=faults_used):
            match event:
                case Arrival(_, call, request, decision):
                    assert router.admit(call, request) == decision
                case Departure(_, call):
                    router.release(call)
                case Update(time_s):
                    router.update(time_s)
                case FaultChange(_, Fault(kind="controller")):
                    router.restart(router.plan)
                case FaultChange(time_s, _, active, links):
                    router.set_links(links, up=not active)
                    router.update(time_s, topology_changed=True)
        assert not router.bookings


def test_simulate_counts_the_refusals_that_replay_lists():
    plan = routefw.plan(triangle(), "dar", seed=4)
    events = replay(plan, generate_trace(triangle(), 3600, seed=4))
    refused = sum(isinstance(e, Arrival) and not e.decision.admitted for e in events)
    assert routefw.simulate(plan, duration_s=3600, warmup_s=0).refused == refused > 0


def calls(scenario, *times):
    """A trace of the first demand, from pairs of arrival and holding time."""
    time_s, holding_s = np.array(times, float).T.copy()
    ones = np.ones(len(times))
    return Trace(scenario, time_s, holding_s, np.zeros(len(times), np.int64), ones, ones)


def outline(events):
    return [(type(event).__name__, event.time_s) for event in events]


@pytest.mark.parametrize("compiled", [True, False])
class TestOrder:
    def test_at_one_time_a_departure_goes_first_then_the_update_then_arrivals(self, compiled):
        scenario, keeps = one_link(channels=1), BoundMethod(method(update_paths=lambda: None))
        trace = calls(scenario, (0, 60), (60, 5), (60, 5))
        events = replay(routefw.plan(scenario), trace, method=keeps, compiled=compiled)
        assert outline(events[1:4]) == [("Departure", 60), ("Update", 60), ("Arrival", 60)]
        assert [e.decision.admitted for e in events if isinstance(e, Arrival)] == [1, 1, 0]

    def test_a_call_of_no_length_leaves_after_it_came(self, compiled):
        events = replay(routefw.plan(one_link()), calls(one_link(), (5, 0)), compiled=compiled)
        assert [type(event) for event in events] == [Arrival, Departure]

    def test_a_call_keeps_its_route_when_the_plan_changes(self, compiled):
        scenario = replace(triangle(channels=1), demands=triangle().demands[:1])

        def update_paths(scenario, measurements):
            path = (4, 3) if measurements.time_s == 60 else (0,)
            return Plan.from_routes(scenario, lambda _: [Route(path)])

        trace = calls(scenario, (0, 150), (70, 5), (130, 5), (160, 5))
        moves = BoundMethod(method(update_paths=update_paths))
        events = replay(routefw.plan(scenario), trace, method=moves, compiled=compiled)
        routes = [event.decision.links for event in events if isinstance(event, Arrival)]
        assert routes == [(0,), (4, 3), (), (0,)]

    def test_cut_calls_move_to_the_backup_while_it_has_room(self, compiled):
        network = routefw.Network.duplex([("A", "B", 2), ("A", "B", 1)])
        scenario = replace(one_link(), network=network, faults=[Fault("link", "A,B#1", 10)])
        plan = Plan.from_routes(scenario, lambda _: [Route((0,)), Route((2,), "backup")])
        events = replay(plan, calls(scenario, (0, 30), (1, 30)), compiled=compiled)
        moved = Failover(10, 0, routefw.Decision.accept((2,)))
        assert events[3:] == [moved, Departure(10, 1, dropped=True), Departure(30, 0)]


def test_a_link_under_two_faults_comes_back_with_the_last_repair():
    faults = [Fault("link", "A,B", 10, 20), Fault("switch", "A", 20, 20)]
    events = replay(routefw.plan(one_link()), calls(one_link(), (50, 1)), faults=faults)
    assert [event.links for event in events[:4]] == [(0, 1), (), (), (0, 1)]


def test_a_replan_changes_the_method_for_its_duration():
    scenario = triangle(channels=1)
    trace = calls(scenario, (0, 100), (5, 1), (15, 1), (25, 1))
    events = replay(routefw.plan(scenario), trace, faults=[Fault("replan", "cspf", 10, 10)])
    assert [e.decision.links for e in events if isinstance(e, Arrival)] == [(0,), (), (4, 3), ()]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenario": triangle()}, "not the plan's"),
        ({"time_s": np.array([2.0, 1.0])}, "call 1 of the trace is out of order"),
        ({"holding_s": np.array([np.nan, 1.0])}, "call 0 .* finite holding time"),
        ({"demand": np.array([0, 7])}, "no such demand"),
        ({"mean_mbps": np.ones(1)}, "differ in length"),
    ],
)
def test_a_trace_that_cannot_be_played_is_refused(change, message):
    with pytest.raises(routefw.InputError, match=message):
        replay(routefw.plan(one_link()), replace(calls(one_link(), (0, 1), (1, 1)), **change))


def test_both_loops_agree_on_bursts_and_silences_of_any_length():
    rng = np.random.default_rng(0)
    gaps_s = rng.exponential(np.repeat([1e-4, 1e3, 0, 1, 1e7, 1e-2], 300))
    holding_s = (
        rng.exponential(12, len(gaps_s))
        * gaps_s
        * rng.choice([1, 1e6], len(gaps_s), p=[0.998, 0.002])
    )
    trace = calls(one_link(), *zip(gaps_s.cumsum(), holding_s, strict=True))
    blocks = [trace[start : start + 100] for start in range(0, len(trace), 100)]
    timelines = [
        Timeline(Router(routefw.plan(one_link())), (), compiled=way) for way in (True, False)
    ]
    compiled, hook = (np.concatenate([lost for _, lost in e.play(blocks)]) for e in timelines)
    assert np.array_equal(compiled, hook)
    assert 0.1 < hook.mean() < 0.9
