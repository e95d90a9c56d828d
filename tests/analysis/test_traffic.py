"""Where traffic goes, what arrives and what moves, against walking every route."""

from collections import Counter
from math import comb

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Demand, Network, Plan, Route, Scenario
from routefw.analysis.differences import moves
from routefw.analysis.metrics.delivery import delivered_shares
from routefw.analysis.metrics.walking import link_shares
from routefw.routing import routes_in_force
from tests.plans import failed_plans, plans, reference_routes

REACTIONS = st.sampled_from(["none", "local"])


def flows(plan, down, reaction):
    """Each route in force and each way back: its demand's position, its links, its Mbit/s."""
    scenario = plan.scenario
    for trunk in plan.trunks:
        for path, share in reference_routes(plan, trunk, down, reaction).items():
            for links in [path, scenario.network.mirror(path)] if trunk.demand.duplex else [path]:
                mbps = trunk.bandwidth_mbps * trunk.admitted * share
                yield scenario.demand_index[trunk.demand.key], links, mbps


def grid(side):
    cables = [(str(a), str(b), 10) for a, b in nx.grid_2d_graph(side, side).edges]
    return Scenario(Network.duplex(cables), [Demand("(0, 0)", str((side - 1, side - 1)), 8)])


def test_what_one_link_drops_does_not_load_the_next():
    network = Network.duplex([("A", "B", 10), ("B", "C", 10)])
    plan = routefw.plan(Scenario(network, [Demand("A", "C", 20), Demand("B", "C", 10)]))
    assert delivered_shares(routes_in_force(plan)) == pytest.approx([0.25, 0.5])


def test_links_that_feed_each_other_round_a_ring_settle():
    size, hops = 12, 11
    network = Network.duplex([(str(n), str((n + 1) % size), 10) for n in range(size)])
    demands = [Demand(str(n), str((n + hops) % size), 2) for n in range(size)]
    plan = Plan.from_routes(
        Scenario(network, demands),
        lambda d: [Route(tuple(2 * ((int(d.source) + k) % size) for k in range(hops)))],
    )
    passed = delivered_shares(routes_in_force(plan)) ** (1 / hops)
    assert 2 * sum(passed**k for k in range(1, hops + 1)) == pytest.approx([10] * size)


@given(failed_plans(), REACTIONS)
def test_delivery_agrees_with_dropping_on_every_route(case, reaction):
    plan, down = case
    plan = plan.carried_over(plan.scenario.scaled(7))
    capacities, routes = plan.scenario.network.capacities_mbps, list(flows(plan, down, reaction))
    passed, demands = np.ones(len(capacities)), plan.scenario.demand_arrays
    for _ in range(150):
        arriving, delivered = np.zeros(len(capacities)), np.zeros(len(demands))
        for demand, links, mbps in routes:
            for link in links:
                arriving[link] += mbps
                mbps *= passed[link]
            delivered[demand] += mbps
        wanted = capacities / np.maximum(arriving, capacities)
        if np.allclose(wanted, passed, 1e-9, 0):
            break
        passed = np.sqrt(passed * wanted)
    shares = delivered_shares(routes_in_force(plan, down, reaction))
    assert shares * demands.mbps * (1 + demands.duplex) == pytest.approx(delivered)


@given(plans())
def test_link_shares_agree_with_counting_every_route(plan):
    expected = Counter()
    for trunk in plan.trunks:
        for path, share in reference_routes(plan, trunk).items():
            for link in path:
                expected[plan.scenario.demand_index[trunk.demand.key], link] += share
    demands, links, shares = link_shares(routes_in_force(plan), np.sort(plan.arrays.trunks))
    assert dict(zip(zip(demands, links, strict=True), shares, strict=True)) == pytest.approx(
        dict(+expected)
    )


@given(failed_plans(), REACTIONS)
def test_moved_shares_agree_with_comparing_every_route(case, reaction):
    plan, down = case
    before, after = routes_in_force(plan), routes_in_force(plan, down, reaction)
    moved = moves.moved_shares(before, after)
    walked = moves._common_walks(before, after, np.sort(plan.arrays.trunks))
    for trunk in plan.trunks:
        at = plan.scenario.demand_index[trunk.demand.key]
        old, new = reference_routes(plan, trunk), reference_routes(plan, trunk, down, reaction)
        stays = sum(min(share, new.get(path, 0)) for path, share in old.items())
        assert moved[at] == pytest.approx((sum(new.values()) - stays) * trunk.admitted, abs=1e-9)
        if len(trunk.segment_lists) == 1:
            assert walked[at] == pytest.approx(stays * trunk.admitted)


def test_moves_are_found_among_more_routes_than_could_be_listed():
    plan = routefw.plan(grid(20), "ecmp")
    assert routefw.evaluate(plan).lsps == comb(38, 19)
    after = routes_in_force(plan, plan.scenario.network.find_links("(0, 0),(0, 1)"))
    assert moves.moved_shares(routes_in_force(plan), after) == pytest.approx([0.5])
