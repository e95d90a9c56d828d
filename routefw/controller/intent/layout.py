"""Where a scenario's nodes, links and sites are in the real network."""

from typing import NamedTuple

from routefw.controller.intent.inventory import inventory_for
from routefw.model import InputError, Scenario, Site

Attachment = tuple[int, int, int | None]
"""Where a site is: a datapath id, a port and a VLAN."""


class Hop(NamedTuple):
    """A link on the switches: it leaves ``dpid`` by ``port``, and enters ``peer`` at its port."""

    dpid: int
    port: int
    peer: int
    peer_port: int


class Layout:
    """A scenario's inventory, indexed for the compiler."""

    def __init__(self, scenario: Scenario) -> None:
        self.network = scenario.network
        self.inventory = inventory_for(scenario)
        self.dpids = {node: self.inventory.dpids[node] for node in self.network.index}
        self.nodes = {dpid: node for node, dpid in self.dpids.items()}
        self.dscps = dscps(scenario)
        self.hops = [
            Hop(self.dpids[link.source], leaves, self.dpids[link.target], arrives)
            for link, (leaves, arrives) in zip(
                self.network.links, self.inventory.ports, strict=True
            )
        ]
        self.sites: dict[tuple[str, str | None], list[Site]] = {}
        """By node and VPN."""
        self.edge_ports: dict[tuple[str, int], list[Site]] = {}
        """By node and port."""
        for site in self.inventory.sites:
            self.edge_ports.setdefault((site.node, site.port), []).append(site)
            self.sites.setdefault((site.node, site.vpn), []).append(site)

    def attachment(self, site: Site) -> Attachment:
        return self.dpids[site.node], site.port, site.vlan


def dscps(scenario: Scenario) -> dict[str, int]:
    """The DSCP that selects each service at the ingress.

    A service has its own, unless an earlier one has the same: then it gets the next free one.
    """
    if len(scenario.services) > 64:
        raise InputError(f"64 DSCPs cannot tell {len(scenario.services)} services apart")
    declared = {service.dscp for service in scenario.services}
    chosen: dict[str, int] = {}
    for service in scenario.services:
        dscp = service.dscp
        while dscp in chosen.values() or (dscp != service.dscp and dscp in declared):
            dscp = (dscp + 1) % 64
        chosen[service.name] = dscp
    return chosen


def closed_services(scenario: Scenario) -> set[str]:
    """Those that carry only their connections, when a plan is applied as ``admitted_only``."""
    return {service.name for service in scenario.services if not service.connectionless}
