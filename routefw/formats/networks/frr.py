"""FRR's ``show ip ospf mpls-te database json``, or ``show isis mpls-te database json``."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network

import numpy as np

from routefw.formats.draft import Draft
from routefw.formats.native.inventory import read_inventory, router_names
from routefw.formats.networks.frr_cables import End, cables
from routefw.formats.networks.frr_json import Database, RouterLsa, Vertex, parse
from routefw.formats.text.document import Document
from routefw.formats.text.units import counted
from routefw.model import IgpRouter, InputError, Interface
from routefw.model.inventory import default_inventory
from routefw.model.routers import DEFAULT_SRGB, FIRST_LABEL, Igp

_ADD_LSAS = "add the output of `show ip ospf database router json` to the end of the file"
_BYTE = 256
"""OSPF's database keeps only the lowest byte of a cost."""
_FLUSHED_AGE_S = 3600
_BYTES_A_MBIT = 125_000
_UNSET_BYTES_PER_S = 176_258_176
"""FRR's default bandwidth: 10 Gbit/s, cut to 32 bits."""
_DELAY_BITS = 2**24 - 1


def read(document: Document, draft: Draft) -> None:
    database, lsas = parse(document)
    igp = _igp_of(database)
    listing = document.beside(document.hints.routers) if document.hints.routers else None
    nodes, routers = _add_routers(
        database, router_names(listing) if listing else {}, document, draft
    )
    ends = list(_ends(database, nodes, document, draft))
    if lsas:
        ends = _as_advertised(lsas, ends, routers)
    elif igp == "ospf":
        _widen_costs(ends, document)
    interfaces = _add_links(ends, document, draft)
    if len(routers) > 1 and not draft.links:
        raise InputError(
            "the database has no link that both of its ends advertise. Each router needs "
            '"mpls-te on", and "link-params" on its interfaces'
        )
    network = draft.network()
    inventory = replace(default_inventory(network), routers=routers, interfaces=interfaces, igp=igp)
    draft.inventory = read_inventory(listing, network, inventory) if listing else inventory


def _igp_of(database: Database) -> Igp:
    origins = [database.get("name", ""), *(v.get("origin", "") for v in database["vertices"])]
    return "isis" if any(origin.upper().startswith("ISIS") for origin in origins) else "ospf"


def _add_routers(
    database: Database, names: Mapping[str, str], document: Document, draft: Draft
) -> tuple[dict[int, str], dict[str, IgpRouter]]:
    """Each vertex's node, and each node's router. A router goes by its host name, or its id."""
    sids: dict[int | None, dict[str, int]] = {}
    for subnet in database.get("subnets", []):
        if (sid := subnet.get("segment_routing")) and not sid.get("algo"):
            sids.setdefault(subnet.get("vertex_id"), {})[subnet["subnet_id"]] = sid["pref_sid"]
    nodes, routers = {}, {}
    for vertex in document.each(database["vertices"], "ted", "vertices"):
        key, router_id = vertex["vertex_id"], vertex.get("router_id", "0.0.0.0")
        if router_id == "0.0.0.0" and vertex.get("origin") == "OSPFv2":
            router_id = str(IPv4Address(key % 2**32))
        if vertex.get("vertex_type") == "Remote ASBR":
            draft.dropped["foreign router"] += 1
            continue
        if router_id == "0.0.0.0":
            who = vertex.get("name", key)
            raise InputError(f'router "{who}" has no router id; give it "mpls-te router-address"')
        name = names.get(router_id) or vertex.get("name") or router_id
        node = nodes[key] = draft.add_node(name, id=router_id)
        routers[node] = _router(vertex, router_id, sids.get(key, {}))
    return nodes, routers


def _router(vertex: Vertex, router_id: str, sids: Mapping[str, int]) -> IgpRouter:
    block = vertex.get("segment_routing", {})
    first, size = block.get("srgb_lower", 0), block.get("srgb_size", 0)
    hosts = (sid for prefix, sid in sids.items() if prefix.endswith("/32"))
    return IgpRouter(
        router_id,
        sids.get(f"{router_id}/32", next(hosts, None)),
        (first, first + size - 1) if size else DEFAULT_SRGB,
        block.get("msd") or None,
    )


def _ends(
    database: Database, nodes: Mapping[int, str], document: Document, draft: Draft
) -> Iterator[End]:
    subnets = set()
    for subnet in database.get("subnets", []):
        with suppress(ValueError):  # IS-IS lists IPv6 prefixes too.
            subnets.add(IPv4Network(subnet["subnet_id"], strict=False))
    lengths = sorted({subnet.prefixlen for subnet in subnets} - {0, 32}, reverse=True)
    for position, edge in enumerate(document.each(database.get("edges", []), "ted", "edges")):
        attributes = edge["edge_attributes"]
        source = nodes.get(edge.get("local_vertex_id", -1))
        if source is None or "remote_asn" in attributes:
            draft.dropped["foreign link"] += 1
            continue
        address = attributes.get("local_address")
        around = (IPv4Network((address, n), strict=False) for n in (lengths if address else ()))
        # The first is the primary. One below the lowest label is an index, not a label.
        sid = next((each["adj_sid"] for each in edge.get("segment_routing", [])), 0)
        yield End(
            source,
            nodes.get(edge.get("remote_vertex_id", -1)),
            edge.get("metric", 0),
            attributes,
            sid if sid >= FIRST_LABEL else None,
            next((subnet for subnet in around if subnet in subnets), None),
            ("ted", "edges", position),
        )


def _as_advertised(
    lsas: Sequence[RouterLsa], ends: Sequence[End], routers: Mapping[str, IgpRouter]
) -> list[End]:
    """The links that OSPF itself routes over, with what the database knows of each."""
    nodes = {router.router_id: node for node, router in routers.items()}
    known = {(end.source, end.address): end for end in ends}
    found = []
    for lsa in lsas:
        source = nodes.get(lsa["advertisingRouter"])
        if source is None or lsa.get("lsaAge", 0) >= _FLUSHED_AGE_S:
            continue
        for link in lsa.get("routerLinks", {}).values():
            address = link.get("routerInterfaceAddress")
            if address and "Virtual" not in link.get("linkType", ""):
                end = known.get((source, address)) or End(
                    source, None, 0, {"local_address": address}
                )
                target = nodes.get(link.get("neighborRouterId", ""))
                lan = link.get("designatedRouterAddress")
                found.append(replace(end, target=target, metric=link["tos0Metric"], segment=lan))
    return sorted(found, key=lambda end: IPv4Address(end.address))


def _widen_costs(ends: Sequence[End], document: Document) -> None:
    """A TE metric is kept whole, so one that ends in the cost's byte is taken for the cost."""
    sure = True
    for end in ends:
        if not end.metric and end.target is None and "remote_address" not in end.attributes:
            raise document.error(
                f"the database has neither the cost nor the far end of {end.address} on "
                f'"{end.source}", as for any link that is not point-to-point; {_ADD_LSAS}',
                end.place,
            )
        if (whole := end.attributes.get("te_metric", 0)) and whole % _BYTE == end.metric:
            end.metric = whole
        else:
            end.metric, sure = end.metric or _BYTE, False
    if not sure:
        document.note(f"FRR's database wraps OSPF costs above 255 (to be sure, {_ADD_LSAS})")


def _add_links(ends: Sequence[End], document: Document, draft: Draft) -> tuple[Interface, ...]:
    pairs, interfaces = cables(ends), []
    if unpaired := len(ends) - 2 * len(pairs):
        draft.dropped["one-way link"] += unpaired
    for circuit, pair in enumerate(pairs):
        for near, far in (pair, pair[::-1]):
            document.place, attributes = near.place, near.attributes
            if attributes.get("te_metric", near.metric) != near.metric:
                draft.unused.append("TE metrics that differ from the IGP's")
            groups = attributes.get("admin_group", 0)
            draft.add_link(
                near.source,
                far.source,
                _mbps(attributes.get("max_link_bandwidth", 0)),
                circuit,
                weight=float(near.metric or 1),
                delay_s=(attributes.get("delay", 0) & _DELAY_BITS) / 1e6 or None,
                srlgs=tuple(
                    str(n) for group in attributes.get("srlgs", []) for n in group.values()
                ),
                tags=tuple(f"admin-group-{bit}" for bit in range(32) if groups >> bit & 1),
            )
            interfaces.append(Interface(None, near.address, near.adjacency_sid))
    document.place = None
    if zero := sum(not end.metric for pair in pairs for end in pair):
        document.note(f"gave weight 1 to {counted(zero, 'link')} of metric 0")
    return tuple(interfaces)


def _mbps(bytes_per_s: float) -> float | None:
    """The roundest rate that routers would advertise as this number, which has only 24 bits."""
    if bytes_per_s == _UNSET_BYTES_PER_S:
        return None
    exact = bytes_per_s / _BYTES_A_MBIT
    rounded = (float(f"{exact:.{digits}e}") for digits in range(9))
    advertised = np.float32(bytes_per_s)
    same = (x for x in rounded if x < 2e33 and np.float32(x * _BYTES_A_MBIT) == advertised)
    return next(same, exact) or None
