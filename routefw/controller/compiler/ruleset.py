"""What the compiler is given about the switches, and what it makes."""

from collections import defaultdict
from typing import NamedTuple

from routefw.controller.compiler.entries import (
    TRANSIT,
    Action,
    Bucket,
    Entries,
    Entry,
    Flow,
    Group,
    GroupType,
)
from routefw.controller.compiler.numbers import Draft, Numbers
from routefw.controller.inventory import inventory_for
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
        for site in self.inventory.sites:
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


class RuleSet:
    """The entries of a plan or a connection, by datapath id.

    ``paths`` holds label rules and groups. They never change, may be shared with other rule sets,
    and carry nothing until a rule in ``edges`` steers packets into them.
    """

    def __init__(self, in_use: Numbers | None = None) -> None:
        self.paths: defaultdict[int, Entries] = defaultdict(dict)
        self.edges: defaultdict[int, Entries] = defaultdict(dict)
        self.numbers = Draft(in_use or Numbers())

    def add(self, dpid: int, entry: Entry) -> None:
        is_path = isinstance(entry, Group) or (isinstance(entry, Flow) and entry.table == TRANSIT)
        (self.paths if is_path else self.edges)[dpid][entry.key] = entry

    def group(self, dpid: int, kind: GroupType, *buckets: Bucket) -> Action:
        """Add a group, and return the action that leads to it."""
        number = self.numbers.number(dpid, "group", (kind, buckets))
        self.add(dpid, Group(number, kind, buckets))
        return Action("group", number)

    def on(self, dpid: int) -> Entries:
        return self.paths.get(dpid, {}) | self.edges.get(dpid, {})

    def switches(self) -> set[int]:
        return self.paths.keys() | self.edges.keys()
