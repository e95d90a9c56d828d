import networkx as nx
import pytest

from routefw import InputError
from routefw.generators.vpn import SERVICES, vpn_scenario
from tests.networks import as_graph
from tests.optimize.path_oracle import two_stage_optimum


@pytest.mark.parametrize("seed", range(3))
def test_the_network_has_the_papers_size_and_survives_any_one_failure(seed):
    scenario = vpn_scenario(2, demand_mbps=(1, 3), capacity_mbps=100, seed=seed)
    graph = nx.Graph(as_graph(scenario.network))
    assert (len(graph), len(scenario.network.links), len(graph.edges)) == (17, 58, 29)
    assert nx.is_biconnected(graph)
    assert len(scenario.demands) == 2 * 3 * 17 * 16
    assert all(1 <= demand.mbps <= 3 for demand in scenario.demands)


def test_links_are_sized_for_the_utilization_asked():
    scenario = vpn_scenario(3, nodes=6, links=16, services=SERVICES[:1], utilization=0.7)
    assert two_stage_optimum(scenario)[0] == pytest.approx(0.7)


def test_the_seed_decides_the_scenario():
    first, again, other = (vpn_scenario(2, capacity_mbps=10, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "arguments",
    [{"links": 57}, {"links": 20}, {"vpns": 0}, {"sites": (1, 3)}, {"demand_mbps": (2, 1)}],
)
def test_an_impossible_request_is_refused(arguments):
    with pytest.raises(InputError):
        vpn_scenario(**arguments)
