"""YATES topologies: DOT whose nodes are switches and hosts. A host stands for its switch."""

import re
from dataclasses import replace
from pathlib import Path

from routefw.formats.draft import Draft
from routefw.formats.native.wiring import Wiring
from routefw.formats.networks.graph import Graph, GraphEdge, GraphNode, read_graph
from routefw.formats.text.addresses import parse_address, parse_dpid, parse_mac
from routefw.formats.text.document import Document
from routefw.formats.text.dot_tree import DotGraph, Edge
from routefw.formats.text.names import in_natural_order
from routefw.formats.text.units import parse_integer
from routefw.model import InputError, Inventory, Site

_WIRING = {"type", "id", "mac", "ip", "src_port", "dst_port"}


def is_yates(dot: DotGraph) -> bool:
    kinds = {node.attributes.get("type", "").lower() for node in dot.nodes.values()}
    return "switch" in kinds and kinds <= {"switch", "host", ""}


def read_yates(dot: DotGraph, document: Document, draft: Draft) -> None:
    hosts = {
        n for n, node in dot.nodes.items() if node.attributes.get("type", "").lower() == "host"
    }
    graph, access = Graph(), dict[str, Edge]()
    for name, (line, attributes) in dot.nodes.items():
        if name not in hosts:
            kept = {key: value for key, value in attributes.items() if key not in _WIRING}
            graph.nodes.append(GraphNode(line, name, kept))
    for edge in dot.edges:
        if not hosts & {edge.source, edge.target}:
            # YATES wants a cost on every arc, and writes 0 for none.
            kept = {
                key: value
                for key, value in edge.attributes.items()
                if key not in _WIRING and (key, value) != ("cost", "0")
            }
            graph.edges.append(GraphEdge(*edge[:3], dot.directed, kept))
            continue
        inward = edge if edge.source in hosts else _reversed(edge)
        if inward.target in hosts:
            draft.unused.append("links between hosts")
        elif access.setdefault(inward.source, inward).target != inward.target:
            draft.unused.append("hosts' second links")
    read_graph(graph, document, draft)
    for host, edge in access.items():
        draft.names_by_id[host] = draft.node_with_id(edge.target)
    if access:
        draft.unused.append("the capacities of host links")
    draft.hosts, draft.hosts_files = in_natural_order(access), _hosts_files(Path(document.name))
    draft.matrix_unit = "bit/s"
    if any("src_port" in edge.attributes for edge in dot.edges):
        try:
            draft.inventory = _inventory(dot, access, draft)
        except InputError as error:
            draft.unused.append(f"the ports ({error})")


def _reversed(edge: Edge) -> Edge:
    port = {"dst_port": edge.attributes.get("src_port", "")}
    return Edge(edge.line, edge.target, edge.source, port)


def _hosts_files(topology: Path) -> list[Path]:
    """Where the order of a matrix's hosts may be: beside the topology, or in YATES's own tree."""
    folder = topology.absolute().parent.as_posix()
    in_tree = re.sub(r"(.*)/topologies(?=/|$)", r"\1/hosts", folder)
    names = f"{topology.stem}.hosts", f"{topology.stem}.host"
    return [Path(place, name) for place in (folder, in_tree) for name in names]


def _inventory(dot: DotGraph, access: dict[str, Edge], draft: Draft) -> Inventory:
    wiring, cables = Wiring(draft.network()), set()
    for name, (_, attributes) in dot.nodes.items():
        if name in draft.names_by_id and name not in access:
            wiring.add_switch(draft.node_with_id(name), parse_dpid(attributes.get("id", "")))
    for _, source, target, attributes in dot.edges:
        if source != target and all(
            end in draft.names_by_id and end not in access for end in (source, target)
        ):
            here = draft.node_with_id(source), parse_integer(attributes.get("src_port", ""))
            there = draft.node_with_id(target), parse_integer(attributes.get("dst_port", ""))
            if (there, here) not in cables:
                cables.add((here, there))
                wiring.add_cable(*here, *there)
    for host, edge in access.items():
        given = dot.nodes[host].attributes
        address = parse_address(given.get("ip", ""))
        port = parse_integer(edge.attributes.get("dst_port", ""))
        site = Site(draft.node_with_id(host), port, f"{address}/32", address=address, name=host)
        wiring.add_site(replace(site, mac=parse_mac(given["mac"])) if "mac" in given else site)
    return wiring.inventory()
