"""Node-link JSON, as networkx, D3 and TopoHub write it; and networkx graphs themselves."""

from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.networks.graph import (
    Graph,
    GraphEdge,
    GraphNode,
    edge_attributes,
    node_attributes,
    read_graph,
)
from routefw.formats.text.document import Document
from routefw.formats.text.json_tree import dump_json
from routefw.model import InputError, Scenario


def read(document: Document, draft: Draft) -> None:
    tree = document.json
    if not isinstance(tree, dict):
        raise InputError('expected an object with "nodes" and "links"')
    about, directed = tree.get("graph"), tree.get("directed") in (True, "true")
    graph = Graph(about if isinstance(about, dict) else {})
    for position, node in enumerate(document.each(_records(tree, "nodes"), "nodes")):
        attributes = node if isinstance(node, dict) else {"id": node}
        # Without ids, as in D3's files, links count nodes from 0.
        graph.nodes.append(
            GraphNode(("nodes", position), str(attributes.get("id", position)), attributes)
        )
    key = "edges" if "edges" in tree else "links"
    for position, edge in enumerate(document.each(_records(tree, key), key)):
        if not isinstance(edge, dict) or not {"source", "target"} <= edge.keys():
            raise InputError('a link needs a "source" and a "target"')
        ends = str(edge["source"]), str(edge["target"])
        graph.edges.append(GraphEdge((key, position), *ends, directed, edge))
    if _ends_are_positions(graph, tree, document):
        ids = {str(position): node.id for position, node in enumerate(graph.nodes)}
        graph.edges = [e._replace(source=ids[e.source], target=ids[e.target]) for e in graph.edges]
    read_graph(graph, document, draft)


def _ends_are_positions(graph: Graph, tree: dict[str, Any], document: Document) -> bool:
    """networkx 1 and D3 give a link's ends by their position in the list of nodes, not by id."""
    ends = {end for edge in graph.edges for end in (edge.source, edge.target)}
    ids = {str(position): node.id for position, node in enumerate(graph.nodes)}
    if document.hints.link_ends == "position" and (beyond := ends - ids.keys()):
        raise InputError(f'no node is at position "{min(beyond):.40}" (--link-ends)')
    if document.hints.link_ends:
        return document.hints.link_ends == "position"
    if not ends <= ids.keys() or all(ids[end] == end for end in ends):
        return False
    if not ends <= set(ids.values()):
        return True
    # Only networkx 1 wrote the graph's own attributes as a list.
    old = isinstance(tree.get("graph"), list)
    taken, other = ("positions", "ids") if old else ("ids", "positions")
    if "edges" not in tree:
        document.note(
            f"took the ends of links as node {taken}, though {other} fit too (--link-ends)"
        )
    return old


def _records(tree: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(records := tree.get(key), list):
        raise InputError(f'expected a list of "{key}"')
    return records


def read_networkx(source: Any, document: Document, draft: Draft) -> None:
    # Numbered, because 1 and "1" are different nodes with the same text.
    ids = {node: str(node) for node in source}
    if len(set(ids.values())) < len(ids):
        ids = {node: str(number) for number, node in enumerate(source)}
    graph = Graph(dict(source.graph))
    for node, attributes in source.nodes(data=True):
        graph.nodes.append(GraphNode((f"node {node}",), ids[node], {"label": node} | attributes))
    for a, b, attributes in source.edges(data=True):
        place = (f"edge {a},{b}",)
        graph.edges.append(GraphEdge(place, ids[a], ids[b], source.is_directed(), attributes))
    read_graph(graph, document, draft)


def write(scenario: Scenario) -> bytes:
    from routefw.formats.native.scenario_file import all_but_network

    network = scenario.network
    tree = {
        "directed": True,
        "multigraph": True,
        "graph": {"name": scenario.name, "routefw": all_but_network(scenario)},
        "nodes": ({"id": name, **attributes} for name, attributes in node_attributes(network)),
        "edges": (
            {"source": link.source, "target": link.target, **edge_attributes(link)}
            for link in network.links
        ),
    }
    return dump_json(tree)
