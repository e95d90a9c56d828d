"""What GraphML, GML, node-link JSON and networkx share: nodes and edges with named attributes."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from routefw.formats.draft import Draft
from routefw.formats.networks.bare_numbers import link_field
from routefw.formats.text.document import Document
from routefw.formats.text.place import Keys
from routefw.formats.text.units import (
    counted,
    length_unit,
    parse_duration,
    parse_number,
    parse_quantity,
    parse_rate,
    rate_in_label,
    rate_unit,
    time_unit,
)
from routefw.model import InputError, Link, Network

Attributes = Mapping[Any, Any]


class GraphNode(NamedTuple):
    place: int | Keys
    id: str
    attributes: Attributes


class GraphEdge(NamedTuple):
    place: int | Keys
    source: str
    target: str
    directed: bool
    attributes: Attributes


@dataclass
class Graph:
    attributes: dict[Any, Any] = field(default_factory=dict)
    nodes: list[GraphNode] = field(default_factory=list)
    edges: list[GraphEdge] = field(default_factory=list)


def split_names(value: object) -> tuple[str, ...]:
    """Names from a list, from ``a; b``, or from JSON where they hold separators themselves."""
    if isinstance(value, list | tuple):
        return tuple(map(str, value))
    text = str(value)
    if text.startswith('["'):
        with suppress(ValueError, RecursionError):
            return tuple(map(str, json.loads(text)))
    return tuple(filter(None, map(str.strip, re.split(r"[;,|]", text))))


def join_names(names: tuple[str, ...]) -> str:
    plain = ";".join(names)
    return plain if split_names(plain) == names else json.dumps(names, ensure_ascii=False)


_UNITLESS_CAPACITY = ("capacity", "bandwidth", "bw", "cap", "speed")
_EDGE_FIELDS: dict[str, dict[str, Callable[[Any], Any]]] = {
    "capacity_mbps": {
        "capacitymbps": parse_rate,
        "bandwidthmbps": parse_rate,
        "capacitygbps": lambda value: parse_quantity(value, rate_unit, "Gbit/s"),
        "capacitybps": lambda value: parse_number(value) / 1e6,
        "linkspeedraw": lambda value: parse_number(value) / 1e6 or None,
        **dict.fromkeys(_UNITLESS_CAPACITY, parse_rate),
    },
    "weight": dict.fromkeys(("weight", "metric", "igpweight"), parse_number),
    "cost": {"cost": parse_number},
    "length_km": dict.fromkeys(
        ("lengthkm", "dist", "distance", "length"), lambda v: parse_quantity(v, length_unit)
    ),
    "delay_s": {
        "delays": parse_duration,
        **dict.fromkeys(
            ("delayms", "latencyms", "delay", "latency"),
            lambda value: parse_quantity(value, time_unit, "ms"),
        ),
    },
    "srlgs": {"srlgs": split_names, "srlg": split_names},
    "tags": {"tags": split_names},
}
"""For each field of a link, the attributes that may give it, best first."""
_EDGE_KEYS = {key: name for name, parsers in _EDGE_FIELDS.items() for key in parsers}
_PREFERENCE = list(_EDGE_KEYS)
_BARE_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")
_STRUCTURAL = {"source", "target", "id", "key", "circuit"}
_LABELS = ("linklabel", "label", "linktype", "linknote")
"""Free text that may name the rate."""
_USED_OF_EDGES = {
    *_STRUCTURAL,
    *_EDGE_KEYS,
    *_LABELS[:2],
    "linkspeed",
    "linkspeedunits",
    "value",
    "dir",
}
_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"), ("x", "screeny"))
_USED_OF_NODES = {"id", "name", "label", "pos", "position"}.union(*_COORDINATES)


def without_nan(graph: Graph) -> Graph:
    """igraph gives every edge every attribute, and writes NaN where it has none."""
    edges = [
        edge._replace(attributes={k: v for k, v in edge.attributes.items() if v != "NaN"})
        for edge in graph.edges
    ]
    return Graph(graph.attributes, graph.nodes, edges)


def without_groups(graph: Graph, groups: set[str], document: Document) -> Graph:
    """The box round a group is no node, unless a line ends at it."""
    linked = groups.intersection(end for e in graph.edges for end in (e.source, e.target))
    if linked:
        document.note(f"kept {counted(len(linked), 'group')} that links end at among the nodes")
    nodes = [node for node in graph.nodes if node.id in linked or node.id not in groups]
    return Graph(graph.attributes, nodes, graph.edges)


def read_graph(graph: Graph, document: Document, draft: Draft) -> None:
    about = _normalized(graph.attributes)
    draft.name = str(about.get("name") or about.get("label") or draft.name)
    for node in graph.nodes:
        document.place = node.place
        attributes = _normalized(node.attributes)
        name = str(attributes.get("name", attributes.get("label", node.id)))
        draft.add_node(name if name.strip() else node.id, _position(attributes), id=node.id)
    for edge in _in_order(graph):
        document.place = edge.place
        _add_edge(edge, document, draft)
    document.place = None
    _name_unused("node", (node.attributes for node in graph.nodes), _USED_OF_NODES, draft)
    _name_unused("link", (edge.attributes for edge in graph.edges), _USED_OF_EDGES, draft)
    if "routefw" in about:
        _read_embedded(about["routefw"], document, draft)
    elif about.get("demands"):
        _read_demands(about["demands"], document, draft)


def _in_order(graph: Graph) -> list[GraphEdge]:
    """Undirected edges in the order of their nodes: writers of one graph differ in theirs."""
    if any(edge.directed for edge in graph.edges):
        return graph.edges
    rank = {node.id: position for position, node in enumerate(graph.nodes)}
    return sorted(graph.edges, key=lambda e: sorted(rank.get(id, 0) for id in (e.source, e.target)))


def _name_unused(kind: str, records: Iterable[Attributes], used: set[str], draft: Draft) -> None:
    keys = set[Any]().union(*records)
    if names := sorted(str(key) for key in keys if _normal_key(key) not in used):
        draft.unused.append(f"{kind} attributes ({', '.join(names[:8])}{', …' * (len(names) > 8)})")


@lru_cache(maxsize=1024)
def _normal_key(key: Any) -> str:
    return re.sub(r"[\W_]", "", str(key)).lower()


def _normalized(attributes: Attributes) -> dict[str, Any]:
    return {
        _normal_key(key): value
        for key, value in attributes.items()
        if value is not None and not (isinstance(value, str) and not value)
    }


def _position(attributes: dict[str, Any]) -> tuple[float, float] | None:
    pair = attributes.get("pos", attributes.get("position"))
    up = 1
    for x, y in _COORDINATES:
        # igraph and pandas write NaN for a place that is not known.
        if all(str(attributes.get(axis, "nan")).lower() not in ("nan", "na") for axis in (x, y)):
            pair, up = (attributes[x], attributes[y]), -1 if y == "screeny" else 1
            break
    if isinstance(pair, str | Mapping) or not isinstance(pair, Iterable):
        return None
    values = [parse_number(value, signed=True) for value in pair]
    return (values[0], up * values[1]) if len(values) >= 2 else None


def _add_edge(edge: GraphEdge, document: Document, draft: Draft) -> None:
    attributes = _normalized(edge.attributes)
    details: dict[str, Any] = {}
    for key in sorted(attributes.keys() & _EDGE_KEYS.keys(), key=_PREFERENCE.index):
        if (name := _EDGE_KEYS[key]) not in details:
            details[name] = _edge_value(name, key, attributes[key], document)
    ends = draft.node_with_id(edge.source), draft.node_with_id(edge.target)
    details = _loosely_stated(attributes, "capacity_mbps" in details, document) | details
    arrowheads = str(attributes.get("dir")) if edge.directed else "both"
    if arrowheads not in ("both", "none"):
        ends = (ends[1], ends[0]) if arrowheads == "back" else ends
        draft.add_link(*ends, circuit=str(attributes.get("circuit")), **details)
    else:
        draft.add_cable(*ends, **details)


def _loosely_stated(attributes: dict[str, Any], rated: bool, document: Document) -> dict[str, Any]:
    """What an edge says in its label or in Gephi's "value", for want of a named attribute."""
    details: dict[str, Any] = {}
    if "value" in attributes:
        with suppress(InputError):
            details["weight"] = parse_number(attributes["value"]) or None
    if _BARE_NUMBER.fullmatch(label := str(attributes.get("label", ""))):
        if document.hints.numbers:
            return details | link_field(document.hints.numbers, label, document)
        document.note("did not use the labels of links that are bare numbers (--numbers)")
    if not rated:
        labels = [str(attributes[key]) for key in _LABELS if key in attributes]
        if "linkspeed" in attributes:
            labels.insert(0, f"{attributes['linkspeed']} {attributes.get('linkspeedunits', '')}")
        if mbps := next(filter(None, map(rate_in_label, labels)), None):
            document.note("took capacities from the labels of links")
            details["capacity_mbps"] = mbps
    return details


def _edge_value(name: str, key: str, value: Any, document: Document) -> Any:
    if key in ("delay", "latency") and not str(value)[-1:].isalpha():
        document.note("took delays without a unit as ms")
    parse = document.rate if key in _UNITLESS_CAPACITY else _EDGE_FIELDS[name][key]
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _read_demands(rows: Any, document: Document, draft: Draft) -> None:
    """TopoHub's ``{source: {target: value}}``."""
    if not isinstance(rows, Mapping) or not all(isinstance(row, Mapping) for row in rows.values()):
        draft.unused.append('the graph\'s "demands"')
        return
    for source, row in rows.items():
        for target, value in row.items():
            document.place = ("graph", "demands", str(source), str(target))
            ends = draft.node_with_id(str(source)), draft.node_with_id(str(target))
            draft.add_load(*ends, document.rate(value))


def _read_embedded(content: Any, document: Document, draft: Draft) -> None:
    from routefw.formats.native.scenario_file import read_all_but_network

    if isinstance(content, str):
        document = Document.of(f'{document.name}, attribute "routefw"', content)
        with document.reading():
            read_all_but_network(document.json, document, draft, ())
    else:
        read_all_but_network(content, document, draft, ("graph", "routefw"))


def node_attributes(network: Network) -> Iterator[tuple[str, dict[str, float]]]:
    for node in network.nodes:
        yield node.name, dict(zip("xy", map(float, node.position or ()), strict=False))


def edge_attributes(link: Link) -> dict[str, Any]:
    """One direction. It shares its ``circuit`` with its reverse."""
    attributes = {
        "circuit": link.id if link.reverse is None else min(link.id, link.reverse),
        "capacity_mbps": link.capacity_mbps,
        "weight": link.weight,
        "cost": link.cost,
        "length_km": link.length_km,
        "delay_s": link.delay_s,
        "srlgs": join_names(link.srlgs) or None,
        "tags": join_names(link.tags) or None,
    }
    return {key: value for key, value in attributes.items() if value is not None}
