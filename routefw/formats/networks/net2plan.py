"""Net2Plan's ``.n2p`` designs and traffic matrices. ``FILE.n2p:LAYER`` picks one of many layers."""

from collections import defaultdict
from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.units import parse_number, rate_unit
from routefw.formats.text.xml_tree import Element, parse_xml
from routefw.model import InputError, unknown

_UNUSED = {"route": "routes", "forwardingRule": "forwarding rules", "multicastDemand": "multicast"}


def read(document: Document, draft: Draft) -> None:
    root = parse_xml(document)
    draft.name = root.attributes.get("name") or draft.name
    for id, node in _nodes(root):
        document.place = node.line
        x, y = (parse_number(node.attributes.get(f"{a}Coord", 0), signed=True) for a in "xy")
        draft.add_node(node.attributes.get("name") or id, (x, y) if x or y else None, id)
    layer, risks = _layer(root, document), _risk_groups(root)
    unit = _unit(layer, "linkCapacityUnitsName")
    links = list(layer.descendants("link"))
    for link in links:
        ends = _ends(link, "origin", "destination", document)
        capacity = link.attributes.get("capacity") or link.attributes.get("linkCapacityInErlangs")
        mbps = document.rate(capacity, unit) if _stated(capacity) else None
        details = _details(link) | {"srlgs": tuple(risks[link.attributes.get("id", "")])}
        draft.add_link(draft.node_with_id(ends[0]), draft.node_with_id(ends[1]), mbps, **details)
    if not links:
        document.note("has no links: give a traffic matrix with --demands, beside its network")
    _add_demands(layer, dict(draft.names_by_id), document, draft)
    draft.unused += [what for tag, what in _UNUSED.items() if any(layer.descendants(tag))]


def read_demands(document: Document, draft: Draft) -> None:
    """A matrix calls its nodes "Node 0" and so on; Net2Plan matches them by position."""
    root = parse_xml(document)
    given = {id: node.attributes.get("name", "") for id, node in _nodes(root)}
    if len(set(given.values())) == len(given) and all(map(draft.knows, given.values())):
        names = {id: draft.node_called(name) for id, name in given.items()}
    elif len(given) == len(draft.nodes):
        document.note("matched the matrix's nodes to the network's by their order")
        names = dict(zip(given, draft.nodes, strict=True))
    else:
        raise InputError(f"the matrix has {len(given)} nodes, and the network {len(draft.nodes)}")
    _add_demands(_layer(root, document), names, document, draft)


def _nodes(root: Element) -> list[tuple[str, Element]]:
    """Each with its id. The first versions of the format count nodes instead."""
    nodes = root.descendants("node") if any(root.all("physicalTopology")) else root.all("node")
    return [(node.attributes.get("id", str(position)), node) for position, node in enumerate(nodes)]


def _layer(root: Element, document: Document) -> Element:
    layers = {
        layer.attributes.get("name") or str(position): layer
        for position, layer in enumerate(root.all("layer"))
    }
    if document.part:
        if document.part not in layers:
            raise InputError(unknown("layer", document.part, layers))
        return layers[document.part]
    if not layers:
        return root
    name = max(layers, key=lambda name: layers[name].attributes.get("isDefaultLayer") == "true")
    if len(layers) > 1:
        document.note(f'read the layer "{name}", of {", ".join(layers)} (FILE:LAYER)')
    return layers[name]


def _unit(layer: Element, attribute: str) -> str:
    name = layer.attributes.get(attribute, "")
    return name if rate_unit(name) else ""


def _ends(element: Element, start: str, end: str, document: Document) -> tuple[str, str]:
    document.place = element.line
    return element.required(f"{start}NodeId"), element.required(f"{end}NodeId")


def _stated(text: str | None) -> float | None:
    """Net2Plan writes 0, -1 or Java's largest number for what is not known or has no limit."""
    if not text or text in ("-1", "-1.0") or text.endswith("E308"):
        return None
    return parse_number(text) or None


def _details(link: Element) -> dict[str, Any]:
    given = link.attributes
    km = _stated(given.get("lengthInKm") or given.get("linkLengthInKm"))
    km_per_s = _stated(given.get("propagationSpeedInKmPerSecond"))
    own = {a.attributes.get("key"): a.attributes.get("value") for a in link.all("attribute")}
    return {
        "length_km": km,
        "delay_s": km / km_per_s if km and km_per_s else None,
        "weight": _stated(own.get("linkWeight")),
    }


def _risk_groups(root: Element) -> defaultdict[str, list[str]]:
    """The groups of each link id."""
    groups = defaultdict(list)
    for group in root.all("srg"):
        members = group.attributes.get("links", "").split()
        for link in members + [link.attributes.get("id", "") for link in group.all("link")]:
            groups[link].append(group.attributes.get("name") or f"srg {group.required('id')}")
    return groups


def _add_demands(layer: Element, names: dict[str, str], document: Document, draft: Draft) -> None:
    unit, service = _unit(layer, "demandTrafficUnitsName"), draft.usual_service()
    for demand in (*layer.descendants("demand"), *layer.descendants("demandEntry")):
        ends = _ends(demand, "ingress", "egress", document)
        if missing := [end for end in ends if end not in names]:
            raise InputError(unknown("node", missing[0], names))
        offered = demand.attributes.get("offeredTrafficInErlangs")
        mbps = document.rate(offered or demand.required("offeredTraffic"), unit)
        draft.add_load(names[ends[0]], names[ends[1]], mbps, service)
    document.place = None
