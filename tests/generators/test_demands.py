from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

import routefw
from routefw import Network, Scenario
from routefw.generators import demands as generator
from routefw.generators import gravity_demands, uniform_demands
from tests.networks import all_pairs, diamond, networks


def least_utilization_with_protection(network, demands):
    """An edge LP: two units of flow for each demand, with at most one on any link."""
    nodes, links, count = len(network.nodes), len(network.links), len(demands)
    incidence = np.zeros((nodes, links))
    incidence[network.sources, range(links)] = 1
    incidence[network.targets, range(links)] = -1
    supplies = np.zeros((count, nodes))
    for row, demand in zip(supplies, demands, strict=True):
        row[[network.index[demand.source], network.index[demand.target]]] = 2, -2
    conserved = np.c_[np.kron(np.eye(count), incidence), np.zeros(count * nodes)]
    carried = np.c_[np.kron([d.mbps for d in demands], np.eye(links)), -network.capacities_mbps]
    costs, bounds = [0] * (count * links) + [1], [(0, 1)] * (count * links) + [(0, None)]
    return linprog(costs, carried, np.zeros(links), conserved, supplies.ravel(), bounds).fun


def meshed(seed):
    """A ring with chords, whose capacities span three orders of magnitude."""
    rng = np.random.default_rng(seed)
    graph = nx.newman_watts_strogatz_graph(7, 2, 0.4, seed=seed)
    return Network.duplex((str(a), str(b), 10.0 ** rng.integers(1, 5)) for a, b in graph.edges)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("generate", [gravity_demands, uniform_demands])
def test_generated_demands_fit_with_protection(generate, seed):
    network = meshed(seed)
    assert least_utilization_with_protection(network, generate(network)) < 0.601


def test_the_bound_is_tight_where_protection_has_no_choice():
    triangle = Network.duplex([("A", "B", 90), ("B", "C", 90), ("C", "A", 90)])
    demands = uniform_demands(triangle)
    assert least_utilization_with_protection(triangle, demands) == pytest.approx(0.6)


@pytest.mark.parametrize("seed", range(3))
def test_dimensioned_links_carry_the_demands_with_protection(seed):
    scenario = all_pairs(meshed(seed), mbps=7.0)
    mbps = generator.sufficient_capacity_mbps(scenario.network, scenario.demands)
    links = [replace(link, capacity_mbps=mbps) for link in scenario.network.links]
    network = replace(scenario.network, links=links)
    assert 0.1 < least_utilization_with_protection(network, scenario.demands) < 0.601


@given(networks())
def test_every_pair_gets_a_demand_that_shortest_paths_carry(network):
    demands = gravity_demands(network)
    assert len(demands) == len(network.nodes) * (len(network.nodes) - 1)
    assert all(demand.mbps > 0 for demand in demands)
    plan = routefw.plan(Scenario(network, demands), "shortest-path")
    assert routefw.evaluate(plan).max_utilization < 0.601


def test_gravity_is_a_product_of_masses_and_follows_its_seed():
    mbps = {d.source + d.target: d.mbps for d in gravity_demands(diamond(), seed=3)}
    assert mbps["AC"] * mbps["BD"] == pytest.approx(mbps["AD"] * mbps["BC"], rel=2e-3)
    assert gravity_demands(diamond(), seed=3) == gravity_demands(diamond(), seed=3)
    assert gravity_demands(diamond(), seed=3) != gravity_demands(diamond(), seed=4)


def test_uniform_demands_are_equal():
    assert len({demand.mbps for demand in uniform_demands(meshed(0))}) == 1


def test_in_a_huge_network_only_the_heaviest_nodes_have_traffic(monkeypatch):
    monkeypatch.setattr(generator, "MAX_ENDS", 2)
    network = Network.duplex([("A", "B", 1), ("B", "C", 9), ("C", "D", 9), ("D", "E", 9)])
    assert {demand.name for demand in gravity_demands(network)} == {"C→D", "D→C"}
