"""The routers' traffic-engineering databases: whether they are full, and whether they are right."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict
from functools import partial

import numpy as np

from routefw.formats.draft import Draft
from routefw.formats.networks import frr
from routefw.formats.text.document import Document
from routefw.model import Interface, Inventory, Link, Network
from routefw.model.arrays import Floats
from routefw.model.igp import Reachability
from routefw.model.routers import Igp
from routefw_emulation.backends.frr.router import FrrRouter
from routefw_emulation.backends.frr.startup import advertised, delay_us
from routefw_emulation.sandbox import wait_until

_COMMANDS = {
    "ospf": ("show ip ospf mpls-te database json", "show ip ospf database router json"),
    "isis": ("show isis mpls-te database json",),
}


def database_of(router: FrrRouter, igp: Igp) -> str:
    return "".join(router.ask(f"{igp}d", command) for command in _COMMANDS[igp])


def adjacency_sids(
    routers: Mapping[str, FrrRouter], network: Network, inventory: Inventory
) -> dict[str | None, int]:
    """Each link's label by its address, once the first router of each island has heard it all."""
    igp, sids = inventory.igp or "ospf", dict[str | None, int]()

    def has_heard(router: FrrRouter, island: Collection[str]) -> bool:
        database = json.loads(router.ask(f"{igp}d", _COMMANDS[igp][0]))["ted"]
        heard = {
            each.get("router-id") or each.get("subnet-id")
            for each in (*database.get("vertices", ()), *database.get("subnets", ()))
            if "segment-routing" in each
        }
        for edge in database.get("edges", ()):
            attributes = edge["edge-attributes"]
            if "max-link-bandwidth" in attributes and "segment-routing" in edge:
                sids[attributes["local-address"]] = edge["segment-routing"][0]["adj-sid"]
        links = (link for node in island for link in network.out_links[node])
        return all(inventory.interfaces[link.id].ip in sids for link in links) and all(
            each.router_id in heard and (each.sid_index is None or f"{each.router_id}/32" in heard)
            for each in map(inventory.routers.__getitem__, island)
        )

    for island in _islands(network):
        heard_all = partial(has_heard, routers[island[0]], island)
        wait_until(heard_all, f'every link and SID to reach the database of "{island[0]}"')
    return sids


def differences(
    routers: Mapping[str, FrrRouter], network: Network, inventory: Inventory, weights: Floats
) -> list[str | None]:
    """For each router and link, how it is imported otherwise than it was built, or ``None``."""
    nodes = {router.router_id: node for node, router in inventory.routers.items()}
    found_routers, found_links = {}, {}
    for island in _islands(network):
        text = database_of(routers[island[0]], inventory.igp or "ospf")
        frr.read(Document.of(f'the database of "{island[0]}"', text), draft := Draft())
        assert draft.inventory
        ids = {name: router.router_id for name, router in draft.inventory.routers.items()}
        found_routers |= {router.router_id: router for router in draft.inventory.routers.values()}
        for link, interface in zip(draft.links, draft.inventory.interfaces, strict=True):
            ends = nodes.get(ids[link.source]), nodes.get(ids[link.target])
            found_links[interface.ip] = _facts(link, ends, link.weight, interface)
    verdicts = []
    for node in (node for island in _islands(network) for node in island):
        built = advertised(inventory.routers[node])
        found = found_routers.get(built.router_id)
        verdicts.append(_unlike(f"router {node}", asdict(built), found and asdict(found)))
    for link, interface in zip(network.links, inventory.interfaces, strict=True):
        facts = _facts(link, (link.source, link.target), weights[link.id], interface)
        name = f"link {network.label(link.id)}"
        verdicts.append(_unlike(name, facts, found_links.get(interface.ip)))
    return verdicts


def _facts(link: Link, ends: object, weight: float, interface: Interface) -> dict[str, object]:
    """As exactly as an IGP can tell them."""
    return {
        "ends": ends,
        "cost": int(weight),
        "bytes a second": float(np.float32(link.capacity_mbps * 125_000)),
        "delay in µs": delay_us(link),
        "adjacency SID": interface.adjacency_sid,
    }


def _unlike(name: str, built: dict[str, object], found: dict[str, object] | None) -> str | None:
    if found is None:
        return f"{name} is not in the database"
    wrong = (
        f"{key} {found[key]}, not {value}" for key, value in built.items() if found[key] != value
    )
    return next((f"{name} is advertised with {each}" for each in wrong), None)


def _islands(network: Network) -> list[list[str]]:
    """The groups of two or more routers that can hear each other."""
    islands: dict[int, list[str]] = {}
    firsts = Reachability(network).table(False).argmax(axis=1)
    for node, first in zip(network.index, firsts, strict=True):
        islands.setdefault(first, []).append(node)
    return [island for island in islands.values() if len(island) > 1]
