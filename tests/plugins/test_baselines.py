import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import routefw
from routefw import Demand, InfeasibleError, Network, Request, Router, Scenario, Service
from routefw.analysis import link_loads
from tests.networks import all_pairs, as_graph, diamond, diamond_scenario, networks, weight_of

ECMP_MAX_UTILIZATION = {
    "Abilene.0000": 1.277013,
    "Abilene.0001": 1.337956,
    "Nsfnet.0000": 1.451101,
    "AttMpls.0000": 1.814354,
    "Geant2012.0000": 2.101663,
    "Uninett2010.0000": 1.209046,
    "Interoute.0000": 2.187958,
    "TataNld.0000": 1.737634,
}


@pytest.mark.parametrize(("matrix", "expected"), ECMP_MAX_UTILIZATION.items())
def test_ecmp_gives_the_reference_utilization(corpus, matrix, expected):
    folder = corpus / "repetita"
    graph = folder / f"{matrix.partition('.')[0]}.graph"
    scenario = routefw.load(graph, demands=folder / f"{matrix}.demands")
    result = routefw.evaluate(routefw.plan(scenario, "ecmp"))
    assert result.max_utilization == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["shortest-path", "ecmp"])
@given(network=networks())
def test_routes_are_shortest_and_the_unreachable_are_listed(method, network):
    distances = dict(nx.all_pairs_dijkstra_path_length(as_graph(network)))
    plan = routefw.plan(all_pairs(network), method)
    for trunk in plan.trunks:
        weights = {weight_of(network, route.links) for route in trunk.routes}
        assert weights == {distances[trunk.source][trunk.target]}
    assert not any(u.demand.target in distances[u.demand.source] for u in plan.unrouted)


def test_ecmp_splits_at_each_node_and_not_among_paths():
    network = Network.duplex((a, b, 1) for a, b in ("AB", "BD", "BD", "AC", "CD"))
    (trunk,) = routefw.plan(Scenario(network, [Demand("A", "D", 1)]), "ecmp").trunks
    assert {r.links: r.share for r in trunk.routes} == {(0, 2): 0.25, (0, 4): 0.25, (6, 8): 0.5}


def test_ecmp_plans_an_explosion_of_routes_and_refuses_only_to_list_them():
    ladder = Network.duplex((str(i), str(i + 1), 1) for i in range(60) for _ in range(2))
    plan = routefw.plan(Scenario(ladder, [Demand("0", "60", 1)]), "ecmp")
    result = routefw.evaluate(plan)
    assert (result.lsps, result.max_utilization) == (2**60, 0.5)
    with pytest.raises(InfeasibleError, match=f"{2**60:,} explicit routes.*trunk 0→60"):
        assert plan.trunks[0].routes


@given(networks())
def test_cspf_never_overloads_a_link(network):
    loads = link_loads(routefw.plan(all_pairs(network, 1.5), "cspf"))
    assert np.all(loads <= network.capacities_mbps + 1e-9)


def test_cspf_serves_the_highest_service_first_and_says_what_did_not_fit():
    services = [Service(name) for name in ("gold", "silver", "bronze")]
    demands = [Demand("A", "D", mbps, s) for mbps, s in ((9, "bronze"), (7, "silver"), (6, "gold"))]
    plan = routefw.plan(Scenario(diamond(), demands, services), "cspf")
    assert {trunk.routes[0].links for trunk in plan.trunks} == {(0, 2), (4, 6)}
    assert [(u.demand.service, u.reason) for u in plan.unrouted] == [
        ("bronze", "no path with room")
    ]


def test_cspf_admits_on_the_widest_path_until_none_has_room():
    router = Router(routefw.plan(diamond_scenario(), "cspf"))
    decisions = [router.admit(n, Request("A", "D", 4, 4)).links for n in range(5)]
    assert decisions == [(0, 2), (4, 6), (0, 2), (4, 6), ()]
