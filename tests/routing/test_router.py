"""The Router, its ledger, and admission by a plan's tables."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import (
    Decision,
    Demand,
    InfeasibleError,
    InputError,
    Plan,
    PluginError,
    Request,
    Route,
    Router,
    Scenario,
    Service,
    Trunk,
)
from routefw.routing import BoundMethod
from tests.networks import diamond, diamond_scenario
from tests.simulation.cases import method

BY_B, BY_C = (0, 2), (4, 6)


def call(mbps=1.0, ends="AD", **fields):
    return Request(*ends, mbps, mbps, **fields)


def following(*routes, overflow="ordered", duplex=False, **fields):
    demand = Demand("A", "D", 4.0, duplex=duplex)
    trunk = Trunk(demand, routes, overflow)
    return Router(Plan(Scenario(diamond(), [demand]), [trunk], **fields))


def deciding(admit_request):
    plan = routefw.plan(diamond_scenario())
    return Router(plan, BoundMethod(method(admit_request=admit_request)))


def paths(router, count, **fields):
    return [router.admit(object(), call(**fields)).links for _ in range(count)]


def test_a_link_fills_exactly_even_with_rates_that_floats_cannot_hold():
    assert Counter(paths(following(Route(BY_B)), 101, mbps=0.1)) == {BY_B: 100, (): 1}


def test_primaries_are_drawn_by_their_shares():
    router = following(Route(BY_B, share=0.25), Route(BY_C, share=0.75))
    assert Counter(paths(router, 4000, mbps=1e-3))[BY_B] == pytest.approx(1000, abs=90)


def test_overflow_leaves_the_trunk_reservation_free():
    router = following(Route(BY_B), Route(BY_C, "alternate"), reservation_mbps=[3] * 8)
    assert paths(router, 18) == [BY_B] * 10 + [BY_C] * 7 + [()]


@pytest.mark.parametrize(("overflow", "first_admitted"), [("ordered", True), ("sticky", False)])
def test_a_sticky_trunk_tries_one_alternate_and_keeps_one_that_works(overflow, first_admitted):
    alternates = Route(BY_B, "alternate"), Route(BY_C, "alternate")
    router = following(Route(BY_B), *alternates, overflow=overflow)
    paths(router, 10)
    taken = paths(router, 40, mbps=0.01)
    assert bool(taken[0]) == first_admitted
    assert set(taken[taken.index(BY_C) :]) == {BY_C}


def test_a_backup_is_used_only_after_a_failure():
    router = following(Route(BY_B), Route(BY_C, "backup"))
    router.admit("first", call(10))
    assert paths(router, 1) == [()]
    router.set_links([2], up=False)
    assert paths(router, 1) == [BY_C]
    assert router.cut_connections() == ["first"]
    assert (router.backup_for(call(9)).links, router.backup_for(call(10)).links) == (BY_C, ())


def test_a_duplex_trunk_serves_its_far_end_and_holds_both_directions():
    router = following(Route(BY_B), duplex=True)
    assert router.admit(1, call(ends="DA", duplex=True)).links == (3, 1)
    assert router.state.reserved_bps.tolist() == [10**6] * 4 + [0] * 4
    assert router.arrivals.tolist() == [1]
    assert "no trunk" in following(Route(BY_B)).admit(1, call(ends="DA")).reason


def test_a_method_may_reserve_a_different_bandwidth_on_each_link():
    router = deciding(lambda: Decision.accept(BY_B, (2.0, 3.0)))
    router.admit(1, call(duplex=True))
    assert router.state.reserved_bps[:4].tolist() == [2e6, 2e6, 3e6, 3e6]
    assert router.state.mean_bps[:4].tolist() == [1e6] * 4


@given(st.lists(st.tuples(st.floats(0.01, 4), st.floats(0, 1), st.booleans(), st.booleans())))
def test_the_ledger_is_the_sum_of_the_connections_and_ends_empty(steps):
    services = [Service("gold"), Service("bulk", best_effort=True)]
    router, held = Router(routefw.plan(Scenario(diamond(), [], services), "cspf")), {}
    ledger = router.state.reserved_bps, router.state.mean_bps, router.state.best_effort_bps
    for number, (mbps, activity, bulk, release) in enumerate(steps):
        decision = router.admit(
            number, Request("A", "D", mbps, mbps * activity, services[bulk].name)
        )
        amounts = np.round(np.array([mbps, mbps * activity, mbps * activity * bulk]) * 1e6)
        if decision.admitted:
            held[number] = np.outer(amounts, np.isin(range(8), decision.links))
        if release and held:
            router.release(oldest := min(held))
            del held[oldest]
        assert np.array_equal(ledger, sum(held.values(), np.zeros((3, 8))))
        assert np.all(router.state.reserved_bps <= router.state.capacity_bps)
    for number in held:
        router.release(number)
    assert not np.any(ledger)


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        (Decision.accept((0, 6)), "goes on by C→D"),
        (Decision.accept((0,)), "ends at B"),
        (Decision.accept(("A", "B")), "not a link id"),
        (Decision.accept(([0], [2])), "not a link id"),
        (Decision.accept(BY_C), "link C→D is down"),
        (Decision.accept(BY_B, (1.0, 11.0)), "link B→D has no room"),
        (Decision.accept(BY_B, (1.0,)), "one value per link"),
        (Decision.accept(BY_B, (1.0, 0.5)), "at least the mean"),
        (Decision.accept(BY_B, (1.0, "2")), "one value per link"),
        (BY_B, "return Decision"),
    ],
)
def test_an_invalid_decision_is_an_error_and_changes_nothing(decision, message):
    router = deciding(lambda: decision)
    router.set_links([6], up=False)
    with pytest.raises(PluginError, match=f'"made-up".*{message}'):
        router.admit(1, call())
    assert not (router.state.reserved_bps.any() or router.bookings or router.requests)


def test_a_path_that_suited_one_request_is_checked_again_for_other_ends():
    router = deciding(lambda: Decision.accept(BY_B))
    router.admit(1, call())
    with pytest.raises(PluginError, match="not at C"):
        router.admit(2, call(ends="AC"))


def test_a_method_cannot_write_to_the_ledger():
    with pytest.raises(PluginError, match="read-only"):
        deciding(lambda state: state.reserved_bps.fill(0)).admit(1, call())


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (call(ends="AZ"), 'unknown node "Z"'),
        (call(ends="AA"), "only one end"),
        (call(service="gold"), "unknown service"),
        (call(0), "from 1 bit/s"),
        (call(float("nan")), "from 1 bit/s"),
        (call()._replace(mean_mbps=2), "no less than the mean"),
    ],
)
def test_a_bad_request_is_an_error(bad, message):
    with pytest.raises(InputError, match=message):
        following(Route(BY_B)).admit(1, bad)


def test_a_connection_is_admitted_and_released_once():
    router = following(Route(BY_B))
    router.admit("x", call())
    with pytest.raises(InputError, match="already admitted"):
        router.admit("x", call())
    router.release("x")
    with pytest.raises(InputError, match="not admitted"):
        router.release("x")


def test_offered_traffic_is_the_arrival_rate_times_the_holding_time():
    router = following(Route(BY_B))
    paths(router, 12)
    measured = router.measure(60)
    assert (measured.arrivals[0], measured.refusals[0]) == (12, 2)
    assert measured.occupancy.tolist() == [1, 0, 1, 0, 0, 0, 0, 0]
    assert measured.offered_erlangs[0] == pytest.approx(12 / 60 * 180)
    assert router.measure(70, topology_changed=True).offered_erlangs == measured.offered_erlangs
    assert router.measure(120).offered_erlangs[0] == 0


def test_a_restarted_router_keeps_connections_and_measures_from_its_first_request():
    router = following(Route(BY_B))
    paths(router, 4)
    router.restart(router.plan)
    assert Counter(paths(router, 12, time_s=3600)) == {BY_B: 6, (): 6}
    assert router.measure(3660).offered_erlangs[0] == pytest.approx(12 / 60 * 180)


def test_a_planner_plans_again_on_the_links_that_are_left():
    router = Router(routefw.plan(diamond_scenario()))
    [first] = paths(router, 1)
    assert not router.update(60)
    router.set_links(first[:1], up=False)
    assert router.update(70, topology_changed=True)
    assert {first, *paths(router, 1)} == {BY_B, BY_C}
    router.set_links(first[:1], up=True)
    assert router.update(80, topology_changed=True)
    assert router.plan is router.applied


def test_a_protected_plan_stands_until_a_trunk_is_stranded():
    network = routefw.Network.duplex([("A", "D", 10)] * 3)
    scenario = Scenario(network, [Demand("A", "D", 1.0)])
    routes = Route((0,)), Route((2,), "backup")
    router = Router(Plan.from_routes(scenario, lambda _: routes, method="shortest-path"))
    for link, replanned, path in ((0, False, (2,)), (2, True, (4,)), (4, True, ())):
        router.set_links([link], up=False)
        assert router.update(0, topology_changed=True) == replanned
        assert paths(router, 1) == [path]
    assert router.plan.trunks[0].routes == routes


def test_a_plan_is_kept_if_none_can_do_after_a_failure(caplog):
    def compute_plan():
        raise InfeasibleError("too thin")

    plan = replace(routefw.plan(diamond_scenario()), method="made-up")
    router = Router(plan, BoundMethod(method(compute_plan=compute_plan)))
    router.set_links([0], up=False)
    assert not router.update(1, topology_changed=True)
    assert router.plan is plan
    assert "too thin" in caplog.text
