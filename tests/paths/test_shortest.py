import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routefw import Demand, Link, Network, Node, Scenario
from routefw.paths import ShortestPaths, k_shortest_paths, shortest_path, widest_shortest_path
from tests.networks import diamond, networks, simple_paths, weight_of

hop_limits = st.none() | st.integers(1, 4)


@settings(max_examples=150)
@given(networks(), hop_limits)
def test_shortest_path_is_the_lightest_of_all_paths(network, hop_limit):
    every = simple_paths(network, "n0", "n1", hop_limit)
    path = shortest_path(network, "n0", "n1", hop_limit=hop_limit)
    if not every:
        assert path is None
    else:
        assert path in every
        assert weight_of(network, path) == min(weight_of(network, other) for other in every)


@settings(max_examples=150)
@given(networks(), hop_limits)
def test_widest_shortest_ranks_by_weight_and_then_width(network, hop_limit):
    def rank(path):
        return weight_of(network, path), -min(network.capacities_mbps[list(path)])

    every = simple_paths(network, "n0", "n1", hop_limit)
    path = widest_shortest_path(network, "n0", "n1", network.capacities_mbps, hop_limit=hop_limit)
    assert (path and rank(path)) == min(map(rank, every), default=None)


@settings(max_examples=100)
@given(networks(), hop_limits)
def test_k_shortest_gives_every_path_once_in_order(network, hop_limit):
    paths = list(k_shortest_paths(network, "n0", "n1", hop_limit=hop_limit))
    assert sorted(paths) == sorted(simple_paths(network, "n0", "n1", hop_limit))
    weights = [weight_of(network, path) for path in paths]
    assert weights == sorted(weights)


def test_an_infinite_weight_excludes_a_link():
    assert shortest_path(diamond(), "A", "D", [math.inf] + [1] * 7) == (4, 6)


def test_weights_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="one value per link"):
        shortest_path(diamond(), "A", "D", [1, 2])


def test_a_duplex_demand_avoids_one_way_links():
    links = Link(0, "A", "B", 1), Link(1, "A", "B", 1, 2, 5), Link(2, "B", "A", 1, 1, 5)
    paths = ShortestPaths(Scenario(Network((Node("A"), Node("B")), links)))
    assert paths.of(Demand("A", "B", 1)) == (0,)
    assert paths.of(Demand("A", "B", 1, duplex=True)) == (1,)
