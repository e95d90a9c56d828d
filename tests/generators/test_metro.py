import networkx as nx
import numpy as np
import pytest

import routefw
from routefw.analysis import link_loads
from routefw.generators.metro import metro_scenario


@pytest.mark.parametrize(("nodes", "degree"), [(14, 2.7), (30, 4.0), (30, 2.0)])
def test_the_network_is_connected_and_has_the_degree_asked_for(nodes, degree):
    network = metro_scenario(nodes, degree, seed=3).network
    graph = nx.Graph((link.source, link.target) for link in network.links)
    assert len(graph) == nodes and nx.is_connected(graph)
    assert 2 * graph.number_of_edges() == len(network.links) == 2 * round(nodes * degree / 2)
    assert max(link.length_km for link in network.links) == 40


def test_each_demand_is_up_to_nine_connections_of_its_service():
    scenario = metro_scenario(14, 4.0)
    assert {scenario.offered_erlangs(demand) for demand in scenario.demands} == set(range(1, 10))
    assert [s.calls.effective_mbps for s in scenario.services] == [5, 50, 500, 5000]
    assert len({service.traffic_class for service in scenario.services}) == 4


def test_shortest_paths_fill_the_given_share_of_the_busier_direction():
    scenario = metro_scenario(14, 4.0, fill=0.22)
    network, loads = scenario.network, link_loads(routefw.plan(scenario))
    needed = np.maximum(loads, loads[network.reverses]) / 0.22
    spare = network.capacities_mbps - needed
    assert np.all(network.capacities_mbps % 1000 == 0)
    assert np.all((spare > -1e-6) & (spare < 1000))


def test_the_seed_decides_the_scenario():
    assert metro_scenario(8, 3, seed=1) == metro_scenario(8, 3, seed=1)
    assert metro_scenario(8, 3, seed=1) != metro_scenario(8, 3, seed=2)


@pytest.mark.parametrize("degree", [1.0, 10.0])
def test_an_impossible_degree_is_refused(degree):
    with pytest.raises(routefw.InputError, match="no connected network has 10 nodes"):
        metro_scenario(10, degree)
