"""Analysis, the Router and the compiled rules put the same routes in force."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import routefw
from routefw import Request, Router
from routefw.controller import SHARE_STEPS
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.pipeline import compile_plan
from routefw.routing import routes_in_force
from tests.controller.interpreter import Switches
from tests.plans import as_shares, plans, reference_routes

# A route can be made of three of a select group's buckets, each rounded.
ROUNDING = 3 / SHARE_STEPS


@st.composite
def cases(draw):
    """A plan, an encoding that can express it, and the names of some cables that fail."""
    plan, encoding = draw(plans()), draw(st.sampled_from(["mpls", "flow", "sr"]))
    vpn = None if encoding == "flow" else draw(st.sampled_from([None, "red"]))

    def adapted(trunk):
        routes = [r for r in trunk.routes if encoding != "flow" or r.role != "backup"]
        demand = replace(trunk.demand, vpn=vpn)
        return replace(trunk, demand=demand, routes=() if trunk.segment_lists else routes)

    trunks = list(map(adapted, plan.trunks))
    scenario = plan.scenario.replace(demands=[trunk.demand for trunk in trunks])
    cables = st.lists(st.sampled_from(list(scenario.network.cables)), min_size=1, max_size=2)
    return routefw.Plan(scenario, trunks, weights=plan.weights), encoding, draw(cables)


def links_of(plan, cables):
    return {link for name in cables for link in plan.scenario.network.cables[name]}


def directions(plan, trunk):
    """A duplex trunk's way back, too, unless another trunk has those packets."""
    yield trunk.source, trunk.target, lambda path: path
    back = trunk.target, trunk.source, *trunk.demand.key[2:]
    if trunk.demand.duplex and back not in plan.trunk_index:
        yield trunk.target, trunk.source, plan.scenario.network.mirror


def without_crankback(way, switches, trunk):
    """A packet that meets a dead link retraces its steps to the ingress, and starts again."""
    for turn in range(1, len(way) // 2 + 1) if trunk.backups else ():
        if way[turn : 2 * turn] == tuple(switches.peers[port] for port in way[:turn])[::-1]:
            return way[2 * turn :]
    return way


def assert_carries(switches, force):
    """Returns the Mbit/s that these routes deliver."""
    plan, hops, delivered = force.plan, switches.layout.hops, 0.0
    for trunk in plan.trunks:
        expected = as_shares(force.routes_of(plan.scenario.demand_index[trunk.demand.key]))
        assert expected == pytest.approx(reference_routes(plan, trunk, force.down, force.reaction))
        rate_mbps = trunk.bandwidth_mbps * trunk.admitted
        for source, target, turned in directions(plan, trunk):
            ways, rates_kbps = switches.send(source, target, vpn=trunk.demand.vpn)
            assert rates_kbps == ({1000 * rate_mbps} if 0 < trunk.admitted < 1 else set())
            taken = Counter()
            for way, share in ways.items():
                unaided = force.reaction == "none"
                taken[without_crankback(way, switches, trunk) if unaided else way] += share
            wanted = {
                tuple(hops[link][:2] for link in turned(path)): share
                for path, share in expected.items()
                if trunk.admitted
            }
            assert taken.keys() <= wanted.keys()
            assert {way: taken[way] for way in wanted} == pytest.approx(wanted, abs=ROUNDING)
            if sum(wanted.values()) == pytest.approx(1):
                assert taken.total() == pytest.approx(1)
        delivered += rate_mbps * sum(expected.values())
    return delivered


@settings(max_examples=120)
@given(cases())
def test_the_rules_and_the_router_follow_the_routes_in_force(case):
    plan, encoding, cables = case
    layout, down = Layout(plan.scenario), links_of(plan, cables)
    router = Router(plan)
    router.set_links(down, up=False)
    force = routes_in_force(plan, down)
    assert_carries(Switches(layout, compile_plan(force, layout, encoding), down), force)
    for position, trunk in enumerate(plan.trunks):
        in_force = as_shares(force.routes_of(position))
        assert as_shares(router.in_force.routes_of(position)) == in_force
        if trunk.admitted == 1:
            small = Request(*trunk.demand.key[:2], 1e-3, 1e-3, vpn=trunk.demand.vpn)
            decision = router.admit(position, small._replace(duplex=trunk.demand.duplex))
            assert decision.links in in_force if in_force else not decision.admitted


@settings(max_examples=80)
@given(cases(), st.sampled_from(["none", "local"]))
def test_the_switches_lose_what_analysis_says_with_and_without_the_controller(case, reaction):
    plan, encoding, (cable, *_) = case
    layout, down = Layout(plan.scenario), links_of(plan, [cable])
    known = down if reaction == "local" else ()
    switches = Switches(layout, compile_plan(routes_in_force(plan, known), layout, encoding), down)
    delivered = assert_carries(switches, routes_in_force(plan, down, reaction))
    studied = routefw.evaluate(plan, failures="links", reaction=reaction, blocking=False).failures
    (lost_mbps,) = [failure.lost_mbps for failure in studied if failure.name == cable]
    admitted_mbps = sum(trunk.bandwidth_mbps * trunk.admitted for trunk in plan.trunks)
    assert lost_mbps == pytest.approx(admitted_mbps - delivered, abs=1e-9)
