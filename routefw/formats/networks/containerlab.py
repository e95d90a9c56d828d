"""containerlab's ``.clab.yml``: its nodes, and the cables between them."""

from collections.abc import Mapping
from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.networks.graph import Graph, GraphEdge, GraphNode, read_graph
from routefw.formats.text.document import Document
from routefw.model import InputError

_OUTSIDE = {"host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy"}
"""The ends, and the types of link, that lead out of the lab."""


def read(document: Document, draft: Draft) -> None:
    topology = _mapping(_mapping(document.tree).get("topology"))
    if not (nodes := _mapping(topology.get("nodes"))):
        raise InputError('expected "topology", with the lab\'s "nodes"')
    name = document.tree.get("name")
    graph = Graph({"name": name if isinstance(name, str) else None})
    for name, node in nodes.items():
        drawn = _position(_mapping(_mapping(node).get("labels")))
        graph.nodes.append(GraphNode(("topology", "nodes", name), name, drawn))
    if not isinstance(links := topology.get("links") or [], list):
        raise document.error("expected a list of links", ("topology", "links"))
    for position, link in enumerate(map(_mapping, document.each(links, "topology", "links"))):
        ends = [] if str(link.get("type")) in _OUTSIDE else _ends(link.get("endpoints"))
        if not ends or any(end in _OUTSIDE and end not in nodes for end in ends):
            draft.unused.append("links that leave the lab")
            continue
        attributes = {**_mapping(link.get("labels")), **_mapping(link.get("vars"))}
        place = ("topology", "links", position)
        graph.edges.append(GraphEdge(place, ends[0], ends[1], False, attributes))
    read_graph(graph, document, draft)


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _position(labels: Mapping[str, Any]) -> dict[str, Any]:
    """From the labels that containerlab's drawing tools keep. Their y runs down the screen."""
    if "graph-posX" in labels and "graph-posY" in labels:
        return {"x": labels["graph-posX"], "screen_y": labels["graph-posY"]}
    place = {
        "lon": labels.get("graph-geoCoordinateLng"),
        "lat": labels.get("graph-geoCoordinateLat"),
    }
    return place if all(place.values()) else {}


def _ends(endpoints: Any) -> list[str]:
    """The nodes of ``["r1:eth1", …]`` or of ``[{node: r1, interface: eth1}, …]``."""
    if not isinstance(endpoints, list) or len(endpoints) != 2:
        raise InputError('a link needs two "endpoints", such as ["r1:eth1", "r2:eth1"]')
    return [
        str(end.get("node")) if isinstance(end, dict) else str(end).partition(":")[0].strip()
        for end in endpoints
    ]
