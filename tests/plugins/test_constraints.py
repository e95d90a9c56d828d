"""Every method that chooses paths keeps off avoided links, and within a delay bound."""

from dataclasses import replace
from importlib.metadata import distribution
from itertools import permutations

import networkx as nx
import pytest

import routefw
from routefw import Calls, Demand, Network, Request, Scenario, Service
from routefw.analysis.metrics.violations import Violations
from routefw.routing import BoundMethod, Router
from tests.optimize.path_oracle import permitted, permitted_paths

FOLLOW_THE_IGP = {"ecmp", "igp-weights"}
METHODS = [
    *((name, {}) for name in ("shortest-path", "cspf", "vpn-te", "protected", "be-friendly")),
    *((name, {}) for name in ("dar", "modr", "dmar", "mor-s2")),
    *((name, {}) for name in ("min-max", "max-flow", "semi-oblivious")),
    ("max-flow", {"paths": "all", "objective": "fair"}),
    ("segment-routing", {"segments": 6}),
]


@pytest.fixture(scope="module")
def scenario():
    """A wheel whose spokes are short cuts, some slow and some tagged; G is only reached by sea."""
    cables = [*nx.utils.pairwise("ABCDE", cyclic=True), *(("F", rim) for rim in "ABCDE"), "AG"]
    network = Network.duplex((a, b, 100) for a, b in cables)
    slow, sea = {"FA", "AF", "FC", "BC", "CB"}, {"FD", "DF", "EA", "AG", "GA"}
    links = [
        replace(
            link,
            delay_s=0.02 if link.source + link.target in slow else 0.003,
            tags=("sea",) * (link.source + link.target in sea),
        )
        for link in network.links
    ]
    services = [
        Service("voice", calls=Calls(1), max_delay_s=0.012),
        Service("state", calls=Calls(1), avoid=("sea",)),
        Service("bulk", best_effort=True, avoid=("sea",), max_delay_s=0.025),
    ]
    demands = [
        Demand(a, b, 1, service.name, "red" if b == "C" else None, duplex=a + b in ("AE", "CF"))
        for service in services
        for a, b in permutations(network.index, 2)
        if a + b not in ("EA", "FC")
    ]
    return Scenario(replace(network, links=links), demands, services)


def test_no_method_is_left_out():
    built_in = distribution("routefw").entry_points.select(group="routefw.methods").names
    assert {name for name, _ in METHODS} >= built_in - FOLLOW_THE_IGP


def test_the_constraints_bind(scenario):
    broken = {violation["constraint"] for violation in Violations(routefw.plan(scenario, "ecmp"))}
    assert broken == {"avoid", "max_delay_s"}


@pytest.mark.parametrize(("name", "options"), METHODS)
def test_plans_and_calls_keep_the_constraints_and_lose_nothing_by_it(scenario, name, options):
    method = BoundMethod(name, options)
    plan = method.compute_plan(scenario)
    assert not list(Violations(plan))
    assert all(permitted(scenario, t.demand, r.links) for t in plan.trunks for r in t.routes)
    pathless = {demand for demand in scenario.demands if not permitted_paths(scenario, demand)}
    assert {entry.demand for entry in plan.unrouted} == pathless != set()

    router = Router(plan, method)
    calls = [demand for demand in scenario.demands if demand.service != "bulk"]
    # The first calls all fit; the large ones after them fill links, and so force detours.
    for mbps in (0.1, 12):
        for d in calls:
            request = Request(d.source, d.target, mbps, mbps, d.service, d.vpn, d.duplex)
            links = router.admit((d, mbps), request).links
            assert permitted(scenario, d, links)
            assert links or mbps > 1 or d in pathless
    router.set_links(scenario.network.find_links("D,E"), up=False)
    router.update(0.0, topology_changed=True)
    assert not list(Violations(router.plan))
