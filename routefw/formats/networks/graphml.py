"""GraphML, as the Topology Zoo, networkx and yEd write it. Keys go by ``attr.name``."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from routefw.formats.draft import Draft
from routefw.formats.networks.graph import (
    Graph,
    GraphEdge,
    GraphNode,
    edge_attributes,
    node_attributes,
    read_graph,
    without_groups,
    without_nan,
)
from routefw.formats.networks.yed import edge_drawing, node_drawing
from routefw.formats.text.document import Document
from routefw.formats.text.xml_tree import Element, parse_xml
from routefw.model import InputError, Scenario

MAX_DEFAULTS = 200
"""Each default is copied to every node or edge, so a small file could fill the memory."""

_KEYS = {
    "graph": {"routefw": "string"},
    "node": {"x": "double", "y": "double"},
    "edge": {
        "circuit": "long",
        **dict.fromkeys(("capacity_mbps", "weight", "cost", "length_km", "delay_s"), "double"),
        "srlgs": "string",
        "tags": "string",
    },
}


def read(document: Document, draft: Draft) -> None:
    root = parse_xml(document)
    if not (graphs := list(root.all("graph"))):
        raise InputError("this GraphML file has no <graph>")
    if graphs[1:]:
        draft.unused.append("the graphs after the first")
    keys = _Keys(root)
    graph = Graph(keys.attributes_of(graphs[0]))
    directed = str(graphs[0].attributes.get("edgedefault") == "directed").lower()
    groups = set()
    for element in _members(graphs[0]):
        document.place = line = element.line
        if element.tag == "node":
            graph.nodes.append(GraphNode(line, element.required("id"), keys.attributes_of(element)))
            if "yfiles.foldertype" in element.attributes or any(element.all("graph")):
                groups.add(element.required("id"))
        elif element.tag == "edge":
            ends = element.required("source"), element.required("target")
            is_directed = element.attributes.get("directed", directed) == "true"
            graph.edges.append(GraphEdge(line, *ends, is_directed, keys.attributes_of(element)))
        elif element.tag == "hyperedge":
            draft.unused.append("hyperedges")
    if "Created by igraph" in document.head:
        graph = without_nan(graph)
    read_graph(without_groups(graph, groups, document), document, draft)


def _members(graph: Element) -> Iterator[Element]:
    """A graph's nodes and edges, with those of its groups."""
    for element in graph.children:
        yield element
        for group in element.all("graph"):
            yield from _members(group)


class _Keys:
    def __init__(self, root: Element) -> None:
        self._names: dict[str | None, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
        for key in root.all("key"):
            if "yfiles.type" in key.attributes:
                continue
            id = key.attributes.get("id", "")
            self._names[id] = name = key.attributes.get("attr.name", id)
            for tag, defaults in self._defaults.items():
                if key.attributes.get("for", "all") in (tag, "all") and key.value("default"):
                    defaults[name] = key.required("default")
        if any(len(defaults) > MAX_DEFAULTS for defaults in self._defaults.values()):
            raise InputError(f"the keys with a default are over the limit of {MAX_DEFAULTS}")

    def attributes_of(self, element: Element) -> dict[str, str]:
        attributes = self._defaults[element.tag].copy()
        drawing: dict[str, str] = {}
        for data in element.children:
            if data.tag != "data":
                continue
            if data.children:
                drawn = node_drawing(data) if element.tag == "node" else edge_drawing(data)
                drawing |= {key: value for key, value in drawn.items() if value}
            elif (key := data.attributes.get("key", "")) in self._names or data.text:
                attributes[self._names.get(key, key)] = data.text
        return drawing | attributes


def write(scenario: Scenario) -> bytes:
    text = "\n".join(_lines(scenario)) + "\n"
    if control := re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", text):
        raise InputError(f"a name holds the character {control[0]!r}, which XML cannot")
    return text.encode()


def _lines(scenario: Scenario) -> Iterator[str]:
    from routefw.formats.native.scenario_file import all_but_network
    from routefw.formats.text.json_tree import dump_json

    yield '<?xml version="1.0" encoding="utf-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for owner, keys in _KEYS.items():
        for name, kind in keys.items():
            yield f'  <key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>'
    yield '  <graph edgedefault="directed">'
    for name, position in node_attributes(scenario.network):
        yield f"    <node id={quoteattr(name)}>{_data(position)}</node>"
    for link in scenario.network.links:
        ends = f"source={quoteattr(link.source)} target={quoteattr(link.target)}"
        yield f"    <edge {ends}>{_data(edge_attributes(link))}</edge>"
    yield "    " + _data({"routefw": dump_json(all_but_network(scenario)).decode()})
    yield "  </graph>"
    yield "</graphml>"


def _data(attributes: Mapping[str, Any]) -> str:
    return "".join(
        f'<data key="{key}">{escape(str(value))}</data>' for key, value in attributes.items()
    )
