"""Label stacks, read back by routers made of networkx."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Demand, InputError, Network, Plan, Route, Scenario, Service, Trunk
from routefw.model import IgpRouter, Interface
from routefw.model.inventory import with_routers
from routefw.routing import routes_in_force
from routefw.routing.policies import policies_of
from tests.networks import diamond, diamond_scenario
from tests.plans import ecmp_paths, failed_plans


def inventory_of(network, depth=None):
    """Each router has an SRGB of its own, so that a label means something only in its place."""
    routers = {
        node: IgpRouter(f"10.9.0.{n + 1}", n, (1000 * (n + 1), 1000 * (n + 1) + 99), depth)
        for node, n in network.index.items()
    }
    interfaces = tuple(Interface(adjacency_sid=100 + link.id) for link in network.links)
    return replace(with_routers(None, network), routers=routers, interfaces=interfaces)


def followed(policy, plan):
    """The part of a policy's traffic on each link, while the IGP has every link."""
    network, here, flow = plan.scenario.network, policy.source, Counter()
    for label in policy.labels:
        if label < 1000:
            link = network.links[label - 100]
            assert link.source == here
            paths, there = {(link.id,): 1.0}, link.target
        else:
            assert label // 1000 == network.index[here] + 1
            there = network.nodes[label % 1000].name
            paths = ecmp_paths(network, plan.igp_weights, here, there)
        for path, share in paths.items():
            for link in path:
                flow[link] += share
        here = there
    assert here == policy.target
    return flow


@given(failed_plans(), st.sampled_from([None, 1, 2]))
def test_a_stack_loads_links_as_the_plan_does_or_says_why_not(failed, depth):
    plan, down = failed
    network, force = plan.scenario.network, routes_in_force(plan, down)
    try:
        policies, warnings = policies_of(force, inventory_of(network, depth), fit=True)
    except InputError as error:
        assert depth and "no other stack leads there" in str(error)
        return
    assert {policy.demand for policy in policies} == set(plan.arrays.trunks.tolist())
    assert len({(policy.source, policy.name) for policy in policies}) == len(policies)
    for policy in policies:
        flow, is_live = followed(policy, plan), force.carried[policy.demand] > 0
        assert len(policy.labels) <= (depth or 255)
        assert not is_live or force.down.isdisjoint(flow)
        back, wanted = policy.source != plan.scenario.demand(policy.demand).source, Counter()
        for route in (force if is_live else routes_in_force(plan)).routes_of(policy.demand):
            for link in network.mirror(route.links) if back else route.links:
                wanted[link] += route.share
        if not policy.note:
            assert all(abs(flow[link] - wanted[link]) < 1e-5 for link in [*flow, *wanted])
    if any(policy.note for policy in policies):
        assert "depart from the plan" in warnings[-1]
        with pytest.raises(InputError, match="--encoding sr-te-fit"):
            policies_of(force, inventory_of(network, depth))


def split(share):
    scenario = diamond_scenario()
    routes = Route((0, 2), share=share), Route((4, 6), share=1 - share)
    return routes_in_force(Plan(scenario, [Trunk(scenario.demands[0], routes)]))


def test_explicit_routes_that_spell_out_ecmp_need_one_label():
    (policy,), _ = policies_of(split(0.5), inventory_of(diamond()))
    assert policy.plain and policy.labels == (1002,) and policy.name == "routefw-1001-10.9.0.3"


def test_an_unequal_split_is_refused_by_name():
    with pytest.raises(InputError, match=r"trunk A→D is split 2 ways \(70%, 30%\).*sr-te-fit"):
        policies_of(split(0.7), inventory_of(diamond()))


def test_the_lesser_of_the_two_depths_holds():
    force, inventory = split(1.0), inventory_of(diamond(), depth=2)
    assert policies_of(force, inventory, depths={"A": 9}).policies[0].labels == (1001, 2002)
    with pytest.raises(InputError, match='trunk A→D needs 2 labels, and "A" takes 1'):
        policies_of(force, inventory, depths={"A": 1})


def test_a_missing_sid_is_gone_round_or_named():
    inventory = inventory_of(diamond())
    routers = {**inventory.routers, "B": IgpRouter("10.9.0.2", None, (2000, 2099))}
    inventory = replace(inventory, routers=routers)
    assert policies_of(split(1.0), inventory).policies[0].labels == (100, 2002)
    with pytest.raises(InputError, match="adjacency SID of link A→B"):
        policies_of(split(1.0), replace(inventory, interfaces=()))


def test_the_nearest_stack_is_the_one_that_overloads_least():
    network = Network.duplex((a, b, 10.0) for a, b in ("AB", "BD", "AC", "CD"))
    through, beside = Demand("A", "D", 4), Demand("B", "D", 8)
    routes = Route((0, 2), share=0.6), Route((4, 6), share=0.4)
    trunks = Trunk(through, routes), Trunk(beside, [Route((2,))])
    plan = Plan(Scenario(network, [through, beside]), trunks)
    (policy, _), (warning,) = policies_of(routes_in_force(plan), inventory_of(network), fit=True)
    assert followed(policy, plan) == {4: 1, 6: 1}
    assert "utilization of 0.8 instead of 1.04" in warning


def test_colours_tell_services_and_vpns_apart_whatever_the_order_of_demands():
    kinds = ("voice", "red"), ("data", None), ("data", "blue"), ("voice", None)
    demands = [Demand("A", "D", 1, service, vpn) for service, vpn in kinds]
    scenario = Scenario(diamond(), demands, services=[Service("data"), Service("voice")])
    force = routes_in_force(routefw.plan(scenario, "ecmp"))
    policies, _ = policies_of(force, inventory_of(diamond()))
    assert [policy.color for policy in policies] == [3002, 1001, 2001, 1002]
