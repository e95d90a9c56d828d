"""Graphviz DOT: a drawing, a YATES topology, or what ``write`` wrote."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

from routefw.formats.draft import Draft
from routefw.formats.networks.graph import (
    Graph,
    GraphEdge,
    GraphNode,
    edge_attributes,
    node_attributes,
    read_graph,
)
from routefw.formats.networks.yates import is_yates, read_yates
from routefw.formats.networks.yed import plain_label
from routefw.formats.text.document import Document
from routefw.formats.text.dot_tree import Attributes, DotGraph, parse_dot
from routefw.formats.text.units import format_rate
from routefw.model import Scenario

_STYLE = re.compile(
    r"(font|label|pen|arrow|fill|head|tail)\w+|color|style|shape|width|height|[xl]?lp|len|minlen"
    r"|constraint|fixedsize|image|tooltip|margin|group|rects|_\w*draw_"
)
"""Attributes that only say how to draw."""
_ENCODED = "routefw_"
"""Before an attribute whose text is percent-encoded, as DOT cannot quote every string."""
_PIECE = 4000
"""Characters in a quoted string. Some versions of Graphviz refuse a long one."""


def read(document: Document, draft: Draft) -> None:
    with document.parsing():
        dot = parse_dot(document.text)
    if dot.has_more:
        draft.unused.append("the graphs after the first")
    if is_yates(dot):
        read_yates(dot, document, draft)
    else:
        read_graph(_graph(dot), document, draft)


def _graph(dot: DotGraph) -> Graph:
    graph = Graph({"name": dot.name if len(dot.name) > 1 else None})
    if embedded := _decoded(dot.attributes).get("scenario"):
        graph.attributes["routefw"] = embedded
    for id, (line, given) in dot.nodes.items():
        attributes: dict[str, Any] = _decoded(given)
        is_record = given.get("shape", "").lower().endswith("record")
        attributes["label"] = "" if is_record else _label(given, id)
        if place := re.fullmatch(r"([^,]+),([^,!]+)(,.*)?!?", attributes.pop("pos", "")):
            attributes["pos"] = place[1], place[2]
        graph.nodes.append(GraphNode(line, id, attributes))
    for line, source, target, given in dot.edges:
        attributes = _decoded(given) | {"label": _label(given, "")}
        attributes.pop("pos", None)
        if attributes.get("weight") == "0":  # To Graphviz: this edge may be of any length.
            del attributes["weight"]
        if given.get("arrowhead") == "none":
            attributes.setdefault("dir", "none")
        # An invisible edge only steers the layout.
        if "invis" not in given.get("style", ""):
            graph.edges.append(GraphEdge(line, source, target, dot.directed, attributes))
    return graph


def _decoded(attributes: Attributes) -> dict[str, str]:
    plain = {key: value for key, value in attributes.items() if not _STYLE.fullmatch(key)}
    for key in [key for key in plain if key.startswith(_ENCODED)]:
        plain[key.removeprefix(_ENCODED)] = unquote(plain.pop(key))
    return plain


def _label(attributes: Attributes, id: str) -> str:
    label = attributes.get("label") or attributes.get("xlabel", "")
    if label.startswith("<") and label.endswith(">"):
        return plain_label(f"<html>{label[1:-1]}")
    escapes = {"N": id, "n": " ", "l": " ", "r": " "}
    return plain_label(re.sub(r"\\(.)", lambda found: escapes.get(found[1], found[1]), label))


def write(scenario: Scenario) -> bytes:
    return ("\n".join(_lines(scenario)) + "\n").encode()


def _lines(scenario: Scenario) -> Iterator[str]:
    from routefw.formats.native.scenario_file import all_but_network
    from routefw.formats.text.json_tree import dump_json

    network, ids = scenario.network, {}
    yield "digraph {"
    for name, place in node_attributes(network):
        ids[name] = _encoded(name)
        attributes = {} if ids[name] == name else {"name": name}
        position = f' [pos="{place["x"]},{place["y"]}"]' if place else ""
        yield f'  "{ids[name]}"{_bracketed(attributes)}{position};'
    for link in network.links:
        attributes = edge_attributes(link) | {"label": format_rate(link.capacity_mbps)}
        # Graphviz lays out by "weight", and wants a whole number there.
        attributes["metric"] = attributes.pop("weight")
        yield f'  "{ids[link.source]}" -> "{ids[link.target]}"{_bracketed(attributes)};'
    rest = _encoded(dump_json(all_but_network(scenario)).decode())
    pieces = (f'"{rest[start : start + _PIECE]}"' for start in range(0, len(rest), _PIECE))
    yield f"  {_ENCODED}scenario=" + "\n    + ".join(pieces) + ";"
    yield "}"


def _encoded(text: str) -> str:
    return re.sub(r'["\\%\x00-\x1f]', lambda found: quote(found[0]), text)


def _bracketed(attributes: Mapping[str, Any]) -> str:
    pairs = []
    for key, value in attributes.items():
        text = _encoded(str(value))
        pairs.append(f'{"" if text == str(value) else _ENCODED}{key}="{text}"')
    return f" [{', '.join(pairs)}]" if pairs else ""
