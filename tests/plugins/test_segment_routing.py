"""Segment routing, against a linear program over every list, with loads by networkx."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import routefw
from routefw import Demand, Network, Scenario
from routefw.analysis.metrics.violations import Violations
from tests.networks import diamond
from tests.optimize.path_oracle import permitted, scenarios
from tests.plans import ecmp_paths, is_live, reference_loads


def repetita(corpus, name):
    stem = corpus / "repetita" / name
    return routefw.load(f"{stem}.graph", demands=f"{stem}.0000.demands")


def utilization(plan):
    return (reference_loads(plan) / plan.scenario.network.capacities_mbps).max()


def every_list(scenario, demand, most):
    """The link loads of each list of up to ``most`` segments that keeps to the constraints."""
    network, names = scenario.network, list(scenario.network.index)

    def onward(here, routes, left):
        if here == demand.target and all(permitted(scenario, demand, path) for path in routes):
            loads = np.zeros(len(network.links))
            for path, share in routes.items():
                held = path + network.mirror(path) if demand.duplex else path
                np.add.at(loads, list(held), share * demand.mbps)
            yield loads
        if left:
            pins = (
                k for k in network.out_links[here] if is_live(network, [k.id], (), demand.duplex)
            )
            steps = [(link.target, {(link.id,): 1}) for link in pins]
            steps += [
                (n, ecmp_paths(network, network.weights, here, n, (), demand.duplex)) for n in names
            ]
            for node, paths in steps:
                if paths and node != here:
                    longer = {a + b: x * y for a, x in routes.items() for b, y in paths.items()}
                    yield from onward(node, longer, left - 1)

    return list(onward(demand.source, {(): 1}, most))


def least_utilization(scenario, most):
    lists = [found for d in scenario.demands if (found := every_list(scenario, d, most))]
    if not lists:
        return 0, 0
    loads = np.concatenate(lists).T / scenario.network.capacities_mbps[:, None]
    owners = np.repeat(np.eye(len(lists)), [len(found) for found in lists], axis=1)
    ceiling, whole = np.c_[loads, -np.ones(len(loads))], np.c_[owners, np.zeros(len(lists))]
    costs = np.append(np.zeros(loads.shape[1]), 1)
    return linprog(costs, ceiling, np.zeros(len(loads)), whole, np.ones(len(lists))).fun, len(lists)


@settings(max_examples=25)
@given(
    scenarios(max_demands=4, max_nodes=4) | scenarios(max_demands=4, max_nodes=4, constrained=True),
    st.integers(1, 3),
)
def test_splitting_is_optimal_and_one_list_each_keeps_to_the_bound(scenario, most):
    least, routable = least_utilization(scenario, most)
    for split in (True, False):
        options = {"segments": most, "split": split, "gap": 0}
        plan = routefw.plan(scenario, "segment-routing", options=options)
        reached, lower = utilization(plan), plan.metrics["lower_bound"]
        assert len(plan.trunks) == routable and not len(Violations(plan))
        assert all(len(one.segments) <= most for t in plan.trunks for one in t.segment_lists)
        assert lower - 1e-6 <= least <= reached + 1e-6
        assert lower == pytest.approx(reached * (1 - plan.metrics["gap"]))
        if split:
            assert (reached, lower) == pytest.approx((least, least), rel=1e-5)
        else:
            assert all(len(trunk.segment_lists) == 1 for trunk in plan.trunks)


@pytest.mark.parametrize("split", [True, False])
def test_only_the_demand_that_must_move_is_steered(split):
    demands = [Demand("A", "D", 8), Demand("B", "D", 8), Demand("D", "A", 1), Demand("C", "B", 0)]
    plan = routefw.plan(Scenario(diamond(), demands), "segment-routing", options={"split": split})
    assert utilization(plan) == pytest.approx(0.8)
    assert plan.metrics["steered_demands"] == 1


def test_a_link_segment_picks_the_wider_of_two_parallel_links():
    scenario = Scenario(Network.duplex([("A", "B", 1), ("A", "B", 9)]), [Demand("A", "B", 18)])
    (trunk,) = routefw.plan(scenario, "segment-routing", options={"split": False}).trunks
    assert trunk.segment_lists[0].segments == (routefw.Segment(link=2),)


@pytest.mark.parametrize(("split", "reference"), [(False, 0.9365), (True, 0.899993 * 1.01)])
def test_att_reaches_the_reference(corpus, split, reference):
    plan = routefw.plan(repetita(corpus, "AttMpls"), "segment-routing", options={"split": split})
    assert plan.metrics["lower_bound"] <= 0.8999935 <= utilization(plan) + 1e-6 <= reference


@pytest.mark.parametrize("method", ["segment-routing", "igp-weights"])
def test_a_stopped_search_still_gives_a_plan_and_a_true_bound(corpus, method):
    plan = routefw.plan(repetita(corpus, "Abilene"), method, options={"time_limit": 1e-9})
    assert plan.metrics["timed_out"]
    assert plan.metrics["lower_bound"] <= 0.9 < utilization(plan) <= 1.277014
