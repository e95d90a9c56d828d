"""How a network maps onto real switches."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

from routefw.model.network import Network

EDGE_PORT = 1
LAST_PORT = 0xFFFFFF00
"""OpenFlow reserves the port numbers above this."""


@dataclass(frozen=True, slots=True)
class Site:
    """Addresses behind an edge port. A VPN's site attaches by its own port, or by a VLAN tag.

    ``address``, ``mac`` and ``name`` describe the host there, where one is known.
    """

    node: str
    port: int
    prefix: str
    vpn: str | None = None
    vlan: int | None = None
    address: str | None = None
    mac: str | None = None
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Inventory:
    """Datapath ids by node, (source port, target port) by link id, and the edge sites."""

    dpids: Mapping[str, int]
    ports: tuple[tuple[int, int], ...]
    sites: tuple[Site, ...] = ()


def default_inventory(network: Network) -> Inventory:
    """Node *n*, counted from 1, has datapath id *n*, and its links on the ports from 2 upwards."""
    free = {node: count(EDGE_PORT + 1) for node in network.index}
    ports: list[tuple[int, int]] = []
    for link in network.links:
        if link.reverse is not None and link.reverse < link.id:
            ports.append(ports[link.reverse][::-1])
        else:
            ports.append((next(free[link.source]), next(free[link.target])))
    return Inventory({node: index + 1 for node, index in network.index.items()}, tuple(ports))
