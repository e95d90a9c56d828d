"""Waits for the routers' traffic-engineering databases to fill."""

import json
from collections.abc import Collection, Mapping
from functools import partial

from routefw.model import Inventory, Network
from routefw.model.igp import Reachability
from routefw_emulation.backends.frr.router import FrrRouter
from routefw_emulation.sandbox import wait_until

DATABASE_COMMANDS = {
    "ospf": ("show ip ospf mpls-te database json", "show ip ospf database router json"),
    "isis": ("show isis mpls-te database json",),
}


def adjacency_sids(
    routers: Mapping[str, FrrRouter], network: Network, inventory: Inventory
) -> dict[str | None, int]:
    """Each link's label by its address, once the first router of each island has heard it all."""
    igp, sids = inventory.igp or "ospf", dict[str | None, int]()

    def has_heard(router: FrrRouter, island: Collection[str]) -> bool:
        database = json.loads(router.ask(f"{igp}d", DATABASE_COMMANDS[igp][0]))["ted"]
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

    islands: dict[int, list[str]] = {}
    for node, first in zip(routers, Reachability(network).table(False).argmax(axis=1), strict=True):
        islands.setdefault(first, []).append(node)
    for island in islands.values():
        if len(island) > 1:
            heard_all = partial(has_heard, routers[island[0]], island)
            wait_until(heard_all, f'every link and SID to reach the database of "{island[0]}"')
    return sids
