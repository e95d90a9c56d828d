from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from routefw import Link, Network, Node
from routefw.paths import DisjointPairs


def tangled(seed, *, risks=True):
    """Six nodes, with parallel cables, one-way links and, if asked, shared-risk groups."""
    rng = np.random.default_rng(seed)
    links = []
    for _ in range(rng.integers(7, 13)):
        a, b = map(str, rng.choice(6, 2, replace=False))
        srlgs = (str(rng.integers(2)),) if risks and rng.random() < 0.3 else ()
        there = len(links)
        if rng.random() < 0.2:
            links.append(Link(there, a, b, 1, srlgs=srlgs))
        else:
            links += Link(there, a, b, 1, there + 1, srlgs=srlgs), Link(there + 1, b, a, 1, there)
    return Network(tuple(Node(str(n)) for n in range(6)), tuple(links))


def all_paths(network, source, target, hop_limit=None):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.index)
    graph.add_edges_from((link.source, link.target, link.id) for link in network.links)
    found = nx.all_simple_edge_paths(graph, source, target, hop_limit)
    return [tuple(link for _, _, link in path) for path in found]


def exposure(network, path, node_disjoint):
    """Everything whose failure cuts a path."""
    both_ways = {k for link in path for k in (link, network.links[link].reverse) if k is not None}
    groups = {("group", name) for link in both_ways for name in network.links[link].srlgs}
    return both_ways | groups | set(network.nodes_on(path)[1:-1] if node_disjoint else ())


def all_pairs(network, source, target, hop_limit, node_disjoint):
    return {
        frozenset((p, q))
        for p, q in combinations(all_paths(network, source, target, hop_limit), 2)
        if not exposure(network, p, node_disjoint) & exposure(network, q, node_disjoint)
    }


@pytest.mark.parametrize("hop_limit", [None, 3])
def test_paths_are_those_of_networkx_in_order_of_hops(hop_limit):
    for seed in range(40):
        network = tangled(seed)
        found = DisjointPairs(network).paths("0", "1", count=1000, hop_limit=hop_limit)
        assert sorted(found) == sorted(all_paths(network, "0", "1", hop_limit))
        assert found == sorted(found, key=len)


@pytest.mark.parametrize("node_disjoint", [True, False])
@pytest.mark.parametrize("hop_limit", [None, 3])
def test_pairs_are_those_of_brute_force(hop_limit, node_disjoint):
    total = 0
    for seed in range(60):
        network = tangled(seed)
        found = DisjointPairs(network).fewest_hops(
            "0", "1", count=10_000, hop_limit=hop_limit, node_disjoint=node_disjoint
        )
        expected = all_pairs(network, "0", "1", hop_limit, node_disjoint)
        assert len(found) == len(expected)
        assert set(map(frozenset, found)) == expected
        assert all(len(pair.primary) <= len(pair.backup) for pair in found)
        total += len(found)
    assert total > 100


@pytest.mark.parametrize("node_disjoint", [True, False])
def test_the_cheapest_pair_is_that_of_brute_force(node_disjoint):
    for seed in range(100):
        network = tangled(seed, risks=False)
        weights = np.random.default_rng(seed).integers(0, 5, len(network.links))
        expected = all_pairs(network, "0", "1", None, node_disjoint)
        found = DisjointPairs(network).cheapest("0", "1", weights, node_disjoint=node_disjoint)
        if not expected:
            assert found is None
            continue
        assert frozenset(found) in expected
        least = min(weights[list(p + q)].sum() for p, q in expected)
        assert weights[list(found.primary + found.backup)].sum() == least


def test_a_cheap_pair_keeps_to_risk_groups_and_the_hop_limit():
    found = 0
    for seed in range(100):
        network = tangled(seed)
        weights = np.random.default_rng(seed).random(len(network.links))
        if pair := DisjointPairs(network).cheapest("0", "1", weights, hop_limit=3):
            assert frozenset(pair) in all_pairs(network, "0", "1", 3, True)
            found += 1
    assert found > 30


def test_a_shortest_path_that_blocks_every_backup_is_passed_over():
    sides = ["S A", "A B", "B T", "A C", "C D", "D T", "S E", "E F", "F B"]
    network = Network.duplex((*side.split(), 1) for side in sides)
    [pair] = DisjointPairs(network).fewest_hops("S", "T", count=10)
    assert {"".join(network.nodes_on(path)) for path in pair} == {"SACDT", "SEFBT"}


def test_two_way_pairs_avoid_one_way_links():
    ring = Network.duplex([("A", "B", 1), ("B", "C", 1)])
    network = replace(ring, links=(*ring.links, Link(4, "A", "C", 1)))
    assert DisjointPairs(network).fewest_hops("A", "C", count=1) == [((4,), (0, 2))]
    assert DisjointPairs(network, two_way=True).fewest_hops("A", "C", count=1) == []


def test_costs_break_ties_but_never_outweigh_a_hop():
    sides = ["S A", "A T", "S B", "B T", "S T"]
    network = Network.duplex((*side.split(), 1) for side in sides)
    finder = DisjointPairs(network, costs=[5, 5, 5, 5, 1, 1, 1, 1, 1e9, 1e9])
    assert finder.paths("S", "T", count=3) == [(8,), (4, 6), (0, 2)]
