"""Predictions for whole plans, against reference values, closed forms and simulation."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Calls, Demand, Network, Plan, Route, Scenario, Service, Trunk, Unrouted
from routefw.teletraffic import erlang_b, predict_blocking
from tests.networks import diamond, networks

VOICE = Service("default", calls=Calls(1, holding_s=60))


def predicted(example, method, load):
    return predict_blocking(routefw.plan(routefw.load(f"example:{example}", load=load), method))


@pytest.mark.parametrize(
    ("load", "mean", "worst", "denial"),
    [
        (1.0, 0.03557, 0.10964, 0.01454),
        (1.1, 0.08377, 0.18841, 0.05828),
        (1.2, 0.13294, 0.25528, 0.10467),
    ],
)
def test_direct_routing_gives_the_reference_values(load, mean, worst, denial):
    a, d = (predicted(example, "shortest-path", load) for example in ("ten-node-a", "ten-node-d"))
    assert (round(a.blocking, 5), round(a.max_pair_blocking, 5)) == (mean, worst)
    assert round(d.bandwidth_denial, 5) == denial


def test_dar_in_overload_is_predicted_as_it_was_simulated():
    a, d = (predicted(example, "dar", 1.2) for example in ("ten-node-a", "ten-node-d"))
    assert (a.blocking, a.max_pair_blocking) == pytest.approx((0.127, 0.243), rel=0.02)
    assert d.bandwidth_denial == pytest.approx(0.108, rel=0.02)


def test_shares_split_the_load():
    demand, network = Demand("A", "B", 20), Network.duplex([("A", "B", 10), ("A", "B", 6)])
    trunk = Trunk(demand, (Route((0,), share=0.75), Route((2,), share=0.25)))
    prediction = predict_blocking(Plan(Scenario(network, [demand], [VOICE]), [trunk]))
    assert prediction.blocking == pytest.approx(0.75 * erlang_b(15.0, 10) + 0.25 * erlang_b(5.0, 6))


def test_ordered_alternates_each_take_what_the_last_refused():
    demand, network = Demand("A", "B", 20), Network.duplex([("A", "B", 8)] * 3)
    routes = Route((0,)), Route((2,), "alternate"), Route((4,), "alternate")
    plan = Plan(Scenario(network, [demand], [VOICE]), [Trunk(demand, routes)])
    overflow = 20.0
    for _ in range(3):
        overflow *= erlang_b(overflow, 8)
    assert predict_blocking(plan).blocking == pytest.approx(overflow / 20, rel=1e-5)


@pytest.mark.parametrize("overflow", ["ordered", "sticky"])
def test_alternates_do_not_help_round_a_link_that_they_share(overflow):
    network = Network.duplex([("A", "B", 10), *[("B", "C", 1000)] * 3])
    demand = Demand("A", "C", 12)
    routes = Route((0, 2)), Route((0, 4), "alternate"), Route((0, 6), "alternate")
    plan = Plan(Scenario(network, [demand], [VOICE]), [Trunk(demand, routes, overflow)])
    assert predict_blocking(plan).blocking == pytest.approx(erlang_b(12.0, 10), rel=1e-5)


def test_a_duplex_call_meets_its_cable_once():
    demands = [Demand("A", "B", 5, duplex=True), Demand("B", "A", 4, duplex=True)]
    plan = routefw.plan(Scenario(Network.duplex([("A", "B", 10)]), demands, [VOICE]))
    assert predict_blocking(plan).demands == pytest.approx([erlang_b(9.0, 10)] * 2)


def test_duplex_and_one_way_calls_on_one_cable_match_the_product_form():
    network = Network.duplex([("A", "B", 7)])
    network = Network(network.nodes, (network.links[0], replace(network.links[1], capacity_mbps=5)))
    demands = [Demand("A", "B", 3), Demand("B", "A", 1), Demand("B", "A", 4, "wide", duplex=True)]
    plan = routefw.plan(Scenario(network, demands, [VOICE, Service("wide", calls=Calls(2))]))
    total, blocked = 0.0, np.zeros(3)
    for calls in itertools.product(range(8), repeat=3):
        there, back = 7 - calls[0] - 2 * calls[2], 5 - calls[1] - 2 * calls[2]
        if min(there, back) >= 0:
            weight = 3 ** calls[0] * 2 ** calls[2] / math.prod(map(math.factorial, calls))
            total += weight
            blocked += weight * np.array([there < 1, back < 1, min(there, back) < 2])
    assert predict_blocking(plan).demands == pytest.approx(blocked / total)


def test_unrouted_calls_are_lost_and_connectionless_traffic_is_left_out():
    lost, kept, bulk = Demand("A", "D", 1), Demand("A", "B", 9), Demand("A", "B", 50, "bulk")
    scenario = Scenario(diamond(), [lost, kept, bulk], [VOICE, Service("bulk", best_effort=True)])
    trunks = [Trunk(demand, (Route((0,)),)) for demand in (kept, bulk)]
    prediction = predict_blocking(Plan(scenario, trunks, [Unrouted(lost, "no path")]))
    assert prediction.demands == pytest.approx([1, erlang_b(9.0, 10), np.nan], nan_ok=True)
    assert prediction.services == {"default": pytest.approx(0.1 + 0.9 * erlang_b(9.0, 10))}
    assert (prediction.worst_pair.name, prediction.max_pair_blocking) == ("A→D", 1)


def test_a_scenario_without_demands_has_no_blocking():
    prediction = predict_blocking(routefw.plan(Scenario(diamond())))
    assert (prediction.blocking, prediction.bandwidth_denial, prediction.worst_pair) == (0, 0, None)


def test_every_summary_is_defined_as_in_the_simulator():
    services = [VOICE, Service("video", calls=Calls(4, holding_s=300))]
    demands = [Demand("A", b, mbps, s.name) for b, mbps in (("B", 9), ("C", 4)) for s in services]
    plan = routefw.plan(Scenario(diamond(16), demands, services))
    prediction, simulation = (
        predict_blocking(plan),
        routefw.simulate(plan, requests=100_000, workers=1),
    )
    for measure in ("blocking", "max_pair_blocking", "bandwidth_denial"):
        mean, ci95 = getattr(simulation, measure)
        assert getattr(prediction, measure) == pytest.approx(mean, abs=2 * ci95)


@given(networks(), st.sampled_from(["dar", "ecmp"]), st.randoms(use_true_random=False))
def test_no_plan_is_predicted_to_carry_more_than_leaves_a_node(network, method, random):
    services = [VOICE, Service("wide", calls=Calls(3))]
    demands = [
        Demand(a, b, random.choice([0, 0.3, 2, 50]), service.name, duplex=random.random() < 0.3)
        for a, b in itertools.permutations(network.index, 2)
        for service in services
    ]
    blocking = predict_blocking(routefw.plan(Scenario(network, demands, services), method)).demands
    assert ((blocking >= 0) & (blocking <= 1)).all()
    for node, links in network.out_links.items():
        leaving = (
            d.mbps * (1 - b) for d, b in zip(demands, blocking, strict=True) if d.source == node
        )
        assert sum(leaving) <= sum(link.capacity_mbps for link in links) + 1e-4
