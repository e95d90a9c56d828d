"""IGP weights, against brute force and with loads by networkx."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import routefw
from routefw import Demand, InputError, Network, Plan, Scenario
from tests.optimize.path_oracle import scenarios
from tests.plans import reference_loads
from tests.plugins.test_segment_routing import repetita, utilization


def planned(scenario, **options):
    return routefw.plan(scenario, "igp-weights", options=options)


@settings(max_examples=15)
@given(scenarios(max_demands=5, max_nodes=4))
def test_the_result_lies_between_its_bound_and_the_networks_own_weights(scenario):
    plan = planned(scenario, steps=200)
    reached = utilization(plan)
    assert plan.metrics["lower_bound"] == pytest.approx(reached * (1 - plan.metrics["gap"]))
    assert reached <= utilization(routefw.plan(scenario, "ecmp")) + 1e-9
    assert set(plan.weights) <= set(range(1, 101))


def test_it_finds_the_best_of_all_small_symmetric_weights():
    network = Network.duplex(zip("ABACB", "BDCDC", (4, 9, 12, 12, 6), strict=True))
    scenario = Scenario(network, [Demand("A", "D", 9), Demand("B", "C", 2), Demand("D", "B", 5)])
    every = (Plan.from_weights(scenario, np.repeat(w, 2)) for w in product((1, 2, 3), repeat=5))
    least = min(routefw.evaluate(plan).max_utilization for plan in every)
    plan = planned(scenario, max_weight=3, symmetric=True)
    assert utilization(plan) == pytest.approx(least)
    assert least < utilization(routefw.plan(scenario, "ecmp"))
    assert plan.weights[::2] == plan.weights[1::2] and max(plan.weights) <= 3


def test_att_reaches_the_reference(corpus):
    plan = planned(repetita(corpus, "AttMpls"))
    assert plan.metrics["lower_bound"] <= 0.8999935 <= utilization(plan) <= 1.1147


@pytest.mark.parametrize("most", [0, 2])
def test_no_more_weights_change_than_allowed(corpus, most):
    scenario = repetita(corpus, "Abilene")
    plan = planned(scenario, max_changes=most)
    assert (
        (plan.weights != scenario.network.weights).sum() == plan.metrics["changed_weights"] == most
    )
    assert (utilization(plan) < 1.27) == bool(most)


def test_counting_failures_lowers_the_worst_one():
    ways = [
        (end, middle, mbps) for middle, mbps in zip("BCE", (10, 2, 10), strict=True) for end in "AD"
    ]
    network = Network.duplex(ways)
    scenario = Scenario(network, [Demand("A", "D", 8)])

    def worst(plan):
        failures = routefw.evaluate(plan, failures="links", reaction="local").failures
        down = network.cables[max(failures, key=lambda failure: failure.max_utilization).name]
        return (reference_loads(plan, down) / network.capacities_mbps).max()

    robust = planned(scenario, failures=True)
    assert worst(robust) == pytest.approx(robust.metrics["worst_case"]["utilization"])
    assert robust.metrics["worst_case"]["lower_bound"] <= worst(robust)
    assert (worst(robust), worst(routefw.plan(scenario, "ecmp"))) == pytest.approx((0.8, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_weight": 9, "max_weight": 3}, "min_weight 9 is above max_weight 3"),
        ({"min_weight": 2, "max_changes": 1}, "2 links must change.*A→B with 1"),
    ],
)
def test_options_that_cannot_hold_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        planned(Scenario(Network.duplex([("A", "B", 1)])), **options)
