"""What MODR does unlike DMAR."""

import numpy as np
import pytest

import routefw
from routefw import Calls, Demand, Network, Scenario, Service
from routefw.routing import BoundMethod
from routefw.teletraffic import predict_blocking
from tests.plugins.test_dmar import alternates, measured


def two_detours():
    """A–B overflows. The way round by C is busy, and the one by D is idle."""
    network = Network.duplex((a, b, 50) for a, b in ("AB", "AC", "CB", "AD", "DB"))
    demands = [Demand("A", "B", 60), Demand("A", "C", 30)]
    return Scenario(network, demands, [Service("default", calls=Calls(1))])


def via(plan):
    (alternate,) = plan.trunks[0].alternates
    return plan.scenario.network.nodes_on(alternate.links)[1]


def test_the_alternate_is_the_detour_with_most_room_that_is_up():
    method = BoundMethod("modr")
    plan = method.compute_plan(two_detours())
    assert via(plan) == "D"
    failure = measured(60, 30, down=frozenset({6, 7}))
    assert via(method.update_paths(plan, failure)) == "C"


@pytest.mark.parametrize(("plus", "expected"), [(False, "D"), (True, "C")])
def test_only_modr_plus_leaves_a_link_that_is_full_at_the_update(plus, expected):
    method = BoundMethod("modr", {"plus": plus})
    plan = method.compute_plan(two_detours())
    occupancy = np.where(np.arange(10) == 8, 1.0, 0.99)
    assert via(method.update_paths(plan, measured(60, 30, occupancy=occupancy)) or plan) == expected


@pytest.mark.parametrize("load", [0.9, 1.0, 1.3])
def test_one_alternate_a_pair_worsens_neither_objective(load):
    scenario = routefw.load("example:ten-node-a", load=load)
    plan = routefw.plan(scenario, "modr")
    ours, fixed = predict_blocking(plan), predict_blocking(routefw.plan(scenario))
    assert max(alternates(plan)) == 1
    assert ours.blocking < fixed.blocking
    assert ours.max_pair_blocking <= fixed.max_pair_blocking * 1.001


def test_changes_that_leave_the_worst_pair_as_it_is_are_kept(corpus):
    folder = corpus / "repetita"
    scenario = routefw.load(folder / "Abilene.graph", demands=folder / "Abilene.0000.demands")
    ours, fixed = (predict_blocking(routefw.plan(scenario, m)) for m in ("modr", "shortest-path"))
    assert ours.blocking < fixed.blocking / 10
