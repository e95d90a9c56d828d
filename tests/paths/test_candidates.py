from itertools import islice, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from routefw import Network
from routefw.paths import candidate_paths
from tests.networks import all_pairs, diamond_scenario, weight_of
from tests.optimize.path_oracle import any_scenarios, permitted_paths


@given(any_scenarios(), st.integers(1, 6))
def test_each_demand_gets_its_lightest_permitted_paths_in_order(scenario, count):
    candidates, network = candidate_paths(scenario, count), scenario.network
    for position, demand in enumerate(scenario.demands):
        own, permitted = candidates.of(position), permitted_paths(scenario, demand)
        found = list(own.paths())
        assert len(set(found)) == len(found) and set(found) <= set(permitted)
        lightest = sorted(weight_of(network, path) for path in permitted)[:count]
        assert [weight_of(network, path) for path in found] == lightest
        assert own.shares.tolist() == [1, *[0] * count][: len(found)]


def test_many_paths_in_a_mesh_agree_with_networkx():
    graph = nx.connected_watts_strogatz_graph(14, 4, 0.3, seed=1)
    network = Network.duplex((str(a), str(b), 1) for a, b in graph.edges)
    weights = np.random.default_rng(0).integers(0, 9, len(network.links))
    directed = nx.DiGraph((k.source, k.target, {"weight": weights[k.id]}) for k in network.links)
    candidates = candidate_paths(all_pairs(network), 7, weights)
    expected = [
        nx.path_weight(directed, path, "weight")
        for ends in permutations(network.index, 2)
        for path in islice(nx.shortest_simple_paths(directed, *ends, "weight"), 7)
    ]
    assert candidates.total(weights).tolist() == expected


def test_an_infinite_weight_excludes_a_link():
    weights = np.where(np.arange(8) == 2, np.inf, 1)
    assert list(candidate_paths(diamond_scenario(), 4, weights).paths()) == [(4, 6)]


def test_after_the_deadline_a_demand_still_gets_one_path():
    assert len(candidate_paths(diamond_scenario(), 4, deadline=0)) == 1


@pytest.mark.parametrize(("count", "weights"), [(0, None), (2, [1]), (2, [-1] * 8)])
def test_bad_arguments_are_refused(count, weights):
    with pytest.raises(ValueError, match="must"):
        candidate_paths(diamond_scenario(), count, weights)
