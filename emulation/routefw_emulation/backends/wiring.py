"""What to build for a scenario: bridges, cables and hosts, under names that are safe anywhere."""

import re
from collections.abc import Collection, Iterable
from ipaddress import ip_interface, ip_network
from typing import NamedTuple

from routefw.model import InputError, Inventory, Network, Site

_HOST_NAME = re.compile(r"(?!s\d+$)[A-Za-z][A-Za-z0-9]{0,9}")


class Port(NamedTuple):
    """A port of a bridge."""

    bridge: str
    number: int

    @property
    def interface(self) -> str:
        return f"{self.bridge}-eth{self.number}"


class Host(NamedTuple):
    """The machine on an edge port. It stands for every site there, tagged or not."""

    name: str
    address: str | None
    mac: str | None


class Wiring:
    """Node *n* is bridge ``sn``, so that no name from a user's file reaches a command line."""

    def __init__(self, network: Network, inventory: Inventory) -> None:
        self.network = network
        self.bridges = {node.name: f"s{n}" for n, node in enumerate(network.nodes, start=1)}
        self.dpids = {bridge: inventory.dpids[node] for node, bridge in self.bridges.items()}
        self.ends = [
            (Port(self.bridges[link.source], near), Port(self.bridges[link.target], far))
            for link, (near, far) in zip(network.links, inventory.ports, strict=True)
        ]
        """The ports at the start and the end of each link."""
        self.link_from = {near: link for link, (near, _) in enumerate(self.ends)}
        self.cables = sorted({(min(ends), max(ends)) for ends in self.ends})
        self.peers = dict(self.cables) | {far: near for near, far in self.cables}
        self.hosts: dict[Port, Host] = {}
        self._sites: dict[tuple[str, str | None], list[Site]] = {}
        for site in sorted(inventory.sites, key=lambda site: site.vlan is not None):
            self._sites.setdefault((site.node, site.vpn), []).append(site)
            if self.port(site) not in self.hosts:
                self.hosts[self.port(site)] = self._host(site)

    def _host(self, site: Site) -> Host:
        taken = {host.name for host in self.hosts.values()}
        name = site.name or ""
        if name in taken or not _HOST_NAME.fullmatch(name):
            spare = (f"h{n}" for n in range(len(taken) + 1, 2 * len(taken) + 2))
            name = next(name for name in spare if name not in taken)
        length = ip_network(site.prefix, strict=False).prefixlen
        return Host(name, f"{address_of(site)}/{length}" if site.vlan is None else None, site.mac)

    def port(self, site: Site) -> Port:
        return Port(self.bridges[site.node], site.port)

    def sites(self, node: str, vpn: str | None) -> list[Site]:
        return self._sites.get((node, vpn), [])

    def ports_of(self, links: Iterable[int]) -> set[Port]:
        """Both ends of the cables that carry these links."""
        return {port for link in links for port in self.ends[link]}

    def links_on(self, ports: Collection[Port]) -> frozenset[int]:
        """The links that the cables in these ports carry."""
        return frozenset(n for n, (a, b) in enumerate(self.ends) if a in ports or b in ports)

    def port_towards(self, node: str, neighbour: str) -> Port:
        """A node's port on the first cable to a neighbour."""
        for near, far in self.peers.items():
            if (near.bridge, far.bridge) == (self.bridges.get(node), self.bridges.get(neighbour)):
                return near
        raise InputError(f'there is no cable between "{node}" and "{neighbour}"')


def address_of(site: Site) -> str:
    """The address of the site's host, or else the first one in its prefix."""
    if site.address:
        return str(ip_interface(site.address).ip)
    return str(next(iter(ip_network(site.prefix, strict=False).hosts())))
