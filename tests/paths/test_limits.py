from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

from routefw.paths import (
    DisjointPairs,
    Limits,
    ShortestPaths,
    k_shortest_paths,
    shortest,
    shortest_path,
    widest_shortest_path,
)
from tests.networks import weight_of
from tests.optimize.path_oracle import permitted_paths, scenarios


@given(scenarios(constrained=True, max_demands=5))
def test_every_search_finds_the_best_of_the_permitted_paths(scenario):
    network, widths = scenario.network, scenario.network.capacities_mbps
    one_by_one, routes = ShortestPaths(scenario), ShortestPaths(scenario).routes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shortest, "_WORTH_COMPILING", 0)
        compiled = ShortestPaths(scenario).routes()

    def merit(path):
        return weight_of(network, path), -widths[list(path)].min()

    for position, demand in enumerate(scenario.demands):
        limits = Limits.of(network, scenario.service(demand.service), demand.duplex)
        ends = network, demand.source, demand.target
        permitted = sorted(permitted_paths(scenario, demand), key=merit)
        ranked = list(k_shortest_paths(*ends, limits=limits))
        assert sorted(ranked) == sorted(permitted)
        assert [merit(path)[0] for path in ranked] == [merit(path)[0] for path in permitted]
        widest = widest_shortest_path(*ends, widths, limits=limits)
        found = [shortest_path(*ends, limits=limits), one_by_one.of(demand), widest]
        found += (next(each.of(position).paths(), None) for each in (routes, compiled))
        if permitted:
            assert set(found) <= set(permitted) and merit(widest) == merit(permitted[0])
            assert {merit(path)[0] for path in found} == {merit(permitted[0])[0]}
        else:
            assert set(found) == {None}


@given(scenarios(constrained=True, max_demands=5))
def test_disjoint_pairs_are_all_those_of_permitted_paths(scenario):
    network = scenario.network

    def cables(path):
        return {frozenset((link, network.links[link].reverse)) for link in path}

    for demand in scenario.demands:
        limits = Limits.of(network, scenario.service(demand.service), demand.duplex)
        finder, ends = DisjointPairs(network, limits=limits), (demand.source, demand.target)
        pairs = combinations(permitted_paths(scenario, demand), 2)
        expected = {frozenset((a, b)) for a, b in pairs if cables(a).isdisjoint(cables(b))}
        found = finder.fewest_hops(*ends, count=1000, node_disjoint=False)
        assert set(map(frozenset, found)) == expected
        cheapest = finder.cheapest(*ends, np.ones(len(network.links)), node_disjoint=False)
        assert cheapest is None or frozenset(cheapest) in expected
