"""Small networks, and networkx as the oracle for them."""

import networkx as nx
from hypothesis import strategies as st

from routefw import Demand, Link, Network, Node, Scenario


def diamond(capacity_mbps=10.0):
    """A to D by B (links 0, 2) or by C (links 4, 6). Odd ids are the reverses."""
    return Network.duplex((a, b, capacity_mbps) for a, b in ("AB", "BD", "AC", "CD"))


def diamond_scenario(mbps=4.0, **fields):
    return Scenario(diamond(), [Demand("A", "D", mbps)], **fields)


@st.composite
def networks(draw, max_nodes=6):
    """Any small network: parallel and one-way links, tied weights, disconnected parts."""
    names = [f"n{i}" for i in range(draw(st.integers(2, max_nodes)))]
    links = []
    for _ in range(draw(st.integers(1, 2 * len(names)))):
        a, b = draw(st.permutations(names))[:2]
        capacity, weight = float(draw(st.integers(1, 9))), float(draw(st.integers(1, 3)))
        there, back = len(links), len(links) + 1
        if draw(st.integers(0, 4)):
            links += [
                Link(there, a, b, capacity, back, weight),
                Link(back, b, a, capacity, there, weight),
            ]
        else:
            links.append(Link(there, a, b, capacity, None, weight))
    return Network(tuple(map(Node, names)), tuple(links))


def all_pairs(network, mbps=1.0):
    names = list(network.index)
    return Scenario(network, [Demand(a, b, mbps) for a in names for b in names if a != b])


def as_graph(network):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.index)
    for link in network.links:
        graph.add_edge(link.source, link.target, key=link.id, weight=link.weight)
    return graph


def simple_paths(network, source, target, hop_limit=None):
    """Every loop-free path, as link ids."""
    edge_paths = nx.all_simple_edge_paths(as_graph(network), source, target, cutoff=hop_limit)
    return [tuple(key for _, _, key in edges) for edges in edge_paths]


def weight_of(network, path):
    return sum(network.links[link].weight for link in path)
