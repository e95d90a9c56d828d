"""The routes that routers should have by the model, and those that they do have."""

import json
from collections.abc import Collection
from ipaddress import IPv4Network
from typing import NamedTuple

import numpy as np

from routefw.model.arrays import Floats
from routefw.model.igp import Igp, distances_from
from routefw_emulation.backends.frr.lab import Lab
from routefw_emulation.backends.frr.startup import HOST_COST


class Entry(NamedTuple):
    """A route to another node's host."""

    metric: int
    interfaces: frozenset[str | None]


def modelled(lab: Lab, weights: Floats, down: Collection[int]) -> dict[str, dict[str, Entry]]:
    """By node and target. A target that cannot be reached has none."""
    network, names = lab.network, list(lab.network.index)
    live, everywhere = np.where(network.usable(down), weights, np.inf), np.arange(len(names))
    distances = distances_from(everywhere, network.targets, network.sources, live, len(names))
    igp, tables = Igp(network, live, everywhere), {node: dict[str, Entry]() for node in names}
    for number, target in enumerate(names):
        for link in igp.next_hops(number).tolist():
            source = network.sources[link]
            table, metric = tables[names[source]], int(distances[number, source]) + HOST_COST
            others = table[target].interfaces if target in table else frozenset()
            table[target] = Entry(metric, others | {lab.inventory.interfaces[link].name})
    return tables


def installed(lab: Lab, node: str) -> dict[str, Entry]:
    """What zebra says that it has given the kernel. This is quick to ask."""
    targets = _targets(lab, node)
    hosts = IPv4Network(lab.inventory.sites[0].prefix)
    while not hosts.supernet_of(IPv4Network(lab.inventory.sites[-1].prefix)):
        hosts = hosts.supernet()
    table = lab.routers[node].ask_json("zebra", f"show ip route {hosts} longer-prefixes")
    return {
        targets[prefix]: Entry(
            route["metric"],
            frozenset(hop.get("interfaceName") for hop in route["nexthops"] if hop.get("fib")),
        )
        for prefix, routes in table.items()
        for route in routes
        if prefix in targets and route.get("installed") and not route.get("queued")
    }


def in_kernel(lab: Lab, node: str) -> dict[str, frozenset[str | None]]:
    """The interfaces of the kernel's best route to each target."""
    targets, routes = _targets(lab, node), json.loads(lab.routers[node].run("ip", "-json", "route"))
    return {
        targets[route["dst"]]: frozenset(hop.get("dev") for hop in route.get("nexthops", [route]))
        for route in sorted(routes, key=lambda route: -route.get("metric", 0))
        if route["dst"] in targets
    }


def _targets(lab: Lab, node: str) -> dict[str, str]:
    return {site.prefix: site.node for site in lab.inventory.sites if site.node != node}
