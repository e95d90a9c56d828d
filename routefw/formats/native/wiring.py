"""An inventory under construction, checked against its network whatever the format."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from routefw.formats.native.router_list import RouterList
from routefw.model import InputError, Inventory, Link, Network, Site, unknown
from routefw.model.inventory import LAST_PORT, default_inventory

_SITES = "a site"


class Wiring:
    def __init__(self, network: Network, known: Inventory | None = None) -> None:
        """``known`` is an earlier inventory. What it says of routers holds unless said again."""
        self._network, self._known = network, known
        self.routers = RouterList(network, known)
        self._dpids: dict[str, int] = {}
        self._nodes_by_dpid: dict[int, str] = {}
        self._ports: dict[int, tuple[int, int]] = {}
        self._sites: list[Site] = []
        self._users: dict[tuple[str, int], str] = {}
        self._unwired: defaultdict[tuple[str, str], deque[Link]] = defaultdict(deque)
        for link in network.links:
            self._unwired[link.source, link.target].append(link)

    def add_switch(self, node: str, dpid: int) -> None:
        self._require_node(node)
        if self._dpids.setdefault(node, dpid) != dpid:
            raise InputError(f'"{node}" has two datapath ids')
        if (other := self._nodes_by_dpid.setdefault(dpid, node)) != node:
            raise InputError(f'"{other}" and "{node}" have the same datapath id, {dpid:#x}')

    def add_cable(self, source: str, source_port: int, target: str, target_port: int) -> None:
        """Give ports to the first cable between two nodes that has none yet."""
        self._take(source, source_port, f"the cable to {target}")
        self._take(target, target_port, f"the cable to {source}")
        ports = source_port, target_port
        if not (link := self._next_link(source, target)):
            link, ports = self._next_link(target, source), ports[::-1]
        if not link:
            raise InputError(f'the network has no further link between "{source}" and "{target}"')
        self._ports[link.id] = ports
        if link.reverse is not None:
            self._ports[link.reverse] = ports[::-1]

    def add_site(self, site: Site) -> None:
        self._take(site.node, site.port, _SITES)
        if site.vlan is not None and not 1 <= site.vlan <= 4094:
            raise InputError(f"a VLAN id must be from 1 to 4094, not {site.vlan}")
        self._sites.append(site)

    def inventory(self) -> Inventory:
        if self.routers.mentioned and not self._dpids and not self._ports:
            switches = self._known or default_inventory(self._network)
            return self.routers.added_to(replace(switches, sites=(*self._sites,) or switches.sites))
        for node in self._network.index:
            if node not in self._dpids:
                raise InputError(f'the inventory gives no datapath id for "{node}"')
        for link in self._network.links:
            if link.id not in self._ports:
                raise InputError(f"the inventory gives no ports for {self._network.label(link.id)}")
        ports = tuple(self._ports[link.id] for link in self._network.links)
        return self.routers.added_to(Inventory(self._dpids, ports, tuple(self._sites)))

    def _next_link(self, source: str, target: str) -> Link | None:
        waiting = self._unwired[source, target]
        while waiting and waiting[0].id in self._ports:
            waiting.popleft()
        return waiting[0] if waiting else None

    def _take(self, node: str, port: int, user: str) -> None:
        """Sites may share a port; a cable has its own."""
        self._require_node(node)
        if not 1 <= port <= LAST_PORT:
            raise InputError(f'"{node}" cannot have port {port}; OpenFlow ports count from 1')
        earlier = self._users.get((node, port))
        if earlier and not earlier == user == _SITES:
            raise InputError(f'port {port} of "{node}" is used by both {earlier} and {user}')
        self._users[node, port] = user

    def _require_node(self, node: str) -> None:
        if node not in self._network.index:
            raise InputError(unknown("node", node, self._network.index))


def cable_entries(inventory: Inventory, network: Network) -> Iterator[dict[str, Any]]:
    for link, (out, into) in zip(network.links, inventory.ports, strict=True):
        if link.reverse is None or link.id < link.reverse:
            yield {
                "source": link.source,
                "source_port": out,
                "target": link.target,
                "target_port": into,
            }
        elif tuple(inventory.ports[link.reverse]) != (into, out):
            raise InputError(f"link {network.label(link.id)} and its reverse differ in their ports")


def has_switches(inventory: Inventory, network: Network) -> bool:
    """Whether it says more about switches than the defaults do."""
    stated = Inventory(inventory.dpids, inventory.ports, inventory.sites)
    return stated != default_inventory(network)
