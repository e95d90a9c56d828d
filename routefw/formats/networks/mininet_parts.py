"""What Mininet and MiniEdit share: switches become nodes, and hosts become sites."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from routefw.formats.draft import Draft
from routefw.formats.native.wiring import Wiring
from routefw.formats.networks.graph import split_names
from routefw.formats.text.addresses import parse_address, parse_mac
from routefw.formats.text.document import Document
from routefw.formats.text.place import Keys
from routefw.formats.text.units import parse_number, parse_quantity, parse_rate, time_unit
from routefw.model import InputError, Site, unknown

Options = Mapping[str, Any]

_UNUSED_LINK_OPTIONS = ("loss", "jitter", "max_queue_size")


class Device(NamedTuple):
    place: Keys
    options: Options


class Wire(NamedTuple):
    place: Keys
    ends: tuple[str, str]
    ports: tuple[int, int]
    options: Options


@dataclass
class Parts:
    """Devices by name, with Mininet's own options. Every host has its ``ip``."""

    switches: dict[str, Device] = field(default_factory=dict)
    hosts: dict[str, Device] = field(default_factory=dict)
    wires: list[Wire] = field(default_factory=list)


def read_parts(parts: Parts, document: Document, draft: Draft) -> None:
    if not parts.switches:
        raise InputError("the topology has no switches")
    nodes = {}
    for name, (document.place, options) in parts.switches.items():
        nodes[name] = draft.add_node(str(options.get("label") or name), _position(options), name)
    cables: list[Wire] = []
    edges: list[Wire] = []
    for wire in parts.wires:
        document.place = wire.place
        for end in wire.ends:
            if end not in nodes and end not in parts.hosts:
                raise InputError(unknown("node", end, [*nodes, *parts.hosts]))
        (cables if set(wire.ends) <= nodes.keys() else edges).append(wire)
        draft.unused += [f"link {key}" for key in _UNUSED_LINK_OPTIONS if wire.options.get(key)]
    for document.place, (a, b), _, options in cables:
        draft.add_cable(nodes[a], nodes[b], **_link_details(options, document))
    wiring = Wiring(draft.network())
    for name, dpid in _dpids(parts.switches, document).items():
        wiring.add_switch(nodes[name], dpid)
    for document.place, (a, b), ports, _ in cables:
        if a != b:
            wiring.add_cable(nodes[a], ports[0], nodes[b], ports[1])
    _attach_hosts(edges, parts.hosts, wiring, document, draft)
    document.place = None
    draft.inventory = wiring.inventory()


def _position(options: Options) -> tuple[float, float] | None:
    if "x" not in options or "y" not in options:
        return None
    return parse_number(options["x"], signed=True), parse_number(options["y"], signed=True)


def _link_details(options: Options, document: Document) -> dict[str, Any]:
    given = {key: value for key, value in options.items() if value is not None and value != ""}
    details: dict[str, Any] = {
        key: parse_number(given[key]) for key in ("weight", "cost", "length_km") if key in given
    }
    if "bw" in given:
        details["capacity_mbps"] = parse_rate(given["bw"]) or None  # Mininet's 0 is no limit.
    if "delay" in given:
        details["delay_s"] = parse_quantity(given["delay"], time_unit, "us")
        if details["delay_s"] and not str(given["delay"])[-1].isalpha():
            document.note("took delays without a unit as µs, as Mininet does")
    return details | {key: split_names(given[key]) for key in ("srlgs", "tags") if key in given}


def _dpids(switches: Mapping[str, Device], document: Document) -> dict[str, int]:
    """Mininet's rule: the ``dpid`` option in hexadecimal, else the first number in the name."""
    owners: dict[int, str] = {}
    for name, (document.place, options) in switches.items():
        if stated := str(options.get("dpid") or "").strip().replace(":", ""):
            if not re.fullmatch(r"(0x)?[0-9a-f]{1,16}", stated, re.IGNORECASE):
                raise InputError(f'the dpid "{stated:.40}" is not hexadecimal, of up to 16 digits')
            if (other := owners.setdefault(int(stated, 16), name)) != name:
                raise InputError(f'"{other}" and "{name}" have the same dpid')
    has_dpid = set(owners.values())
    for name in switches:
        if name not in has_dpid and (number := re.search(r"[0-9]{1,19}", name)):
            owners.setdefault(int(number[0]), name)
    dpids = {name: dpid for dpid, name in owners.items() if dpid}
    if len(dpids) < len(switches):
        document.note(f"chose dpids for {len(switches) - len(dpids)} switches without their own")
    free = (dpid for dpid in count(1) if dpid not in owners)
    return {name: dpids.get(name) or next(free) for name in switches}


def _attach_hosts(
    wires: list[Wire], hosts: Mapping[str, Device], wiring: Wiring, document: Document, draft: Draft
) -> None:
    attached: set[str] = set()
    owners: dict[str, str] = {}
    for wire in wires:
        side = int(wire.ends[0] in hosts)
        switch, host = wire.ends[side], wire.ends[1 - side]
        if switch in hosts or host in attached:
            draft.unused.append("links between hosts" if switch in hosts else "hosts' second links")
            continue
        attached.add(host)
        if wire.options.get("bw") or wire.options.get("delay"):
            draft.unused.append("the shaping of host links")
        document.place, options = hosts[host]
        site = _site(draft.node_with_id(switch), wire.ports[side], host, options)
        if (owner := owners.setdefault(site.prefix, host)) == host:
            wiring.add_site(site)
        else:
            document.note(f"left out host {host}, which repeats the address of {owner}")


def _site(node: str, port: int, name: str, options: Options) -> Site:
    address = parse_address(str(options["ip"]).strip()).partition("/")[0]
    mac = parse_mac(options["mac"]) if options.get("mac") else None
    prefix = f"{address}/{128 if ':' in address else 32}"
    return Site(node, port, prefix, address=address, mac=mac, name=name)
