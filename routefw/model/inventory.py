"""How a network maps onto real switches or routers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from itertools import count

from routefw.model.errors import InputError
from routefw.model.network import Network
from routefw.model.routers import DEFAULT_SRGB, Igp, IgpRouter, Interface

EDGE_PORT = 1
LAST_PORT = 0xFFFFFF00
"""OpenFlow reserves the port numbers above this."""
_ROUTER_IDS = IPv4Address("10.255.0.0")
_CABLE_ADDRESSES = IPv4Address("172.16.0.0")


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
    """Datapath ids by node, (source port, target port) by link id, and the edge sites.

    A network of routers also has ``routers`` by node, by link id the ``interfaces`` that links
    leave by, and the ``igp`` that they run.
    """

    dpids: Mapping[str, int]
    ports: tuple[tuple[int, int], ...]
    sites: tuple[Site, ...] = ()
    routers: Mapping[str, IgpRouter] = field(default_factory=dict)
    interfaces: tuple[Interface, ...] = ()
    igp: Igp | None = None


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


def with_routers(inventory: Inventory | None, network: Network) -> Inventory:
    """The inventory, with a router for every node and an interface for every link.

    Nothing is made up about routers that it names. If it names none, node *n*, counted from 1, has
    router id 10.255.0.*n* and SID index *n*; and unless it names interfaces, port *p* is ``eth``*p*
    and each cable has a /30 of 172.16.0.0/12. Routers choose their adjacency SIDs themselves, so
    those have no default.
    """
    given = inventory or default_inventory(network)
    if given.routers:
        blank = (Interface(),) * len(network.links)
        whole = replace(given, interfaces=given.interfaces or blank)
    else:
        srgb = DEFAULT_SRGB[0], max(DEFAULT_SRGB[1], DEFAULT_SRGB[0] + len(network.nodes))
        routers = {
            node: IgpRouter(str(_ROUTER_IDS + number), number, srgb)
            for number, node in enumerate(network.index, start=1)
        }
        interfaces = given.interfaces or default_interfaces(given, network)
        whole = replace(given, routers=routers, interfaces=interfaces)
    for node in network.index:
        if node not in whole.routers:
            raise InputError(f'the inventory names routers, but gives no router id for "{node}"')
    if len(whole.interfaces) != len(network.links):
        raise InputError(f"inventory: each of the {len(network.links)} links needs its interface")
    return whole


def default_interfaces(inventory: Inventory, network: Network) -> tuple[Interface, ...]:
    addresses = {}
    for number, cable in enumerate(sorted(network.cables.values())):
        for end, link in enumerate(cable, start=1):
            addresses[link] = f"{_CABLE_ADDRESSES + 4 * number + end}/30"
    return tuple(
        Interface(f"eth{port}", addresses[link]) for link, (port, _) in enumerate(inventory.ports)
    )
