"""The names and addresses that a lab gives its routers, interfaces and hosts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Interface, IPv4Network
from itertools import count

from routefw.model import InputError, Interface, Inventory, Network, Scenario, Site
from routefw.model.inventory import default_interfaces, default_inventory, with_routers
from routefw.model.routers import Igp

CONTROLLER_ADDRESS = "169.254.41.89"
"""The sandbox's own, which every router reaches by a cable that the IGP does not use."""
EDGE, MANAGEMENT = "routefw-host", "routefw-mgmt"
"""The names of a router's two other interfaces."""

_LINUX_NAME = re.compile(r"(?!lo$|routefw-)[^/:]{1,15}")
_POOLS = "198.18.0.0/15", "100.64.0.0/10", "10.0.0.0/8"


def lab_inventory(scenario: Scenario, igp: Igp | None = None) -> Inventory:
    """The scenario's routers, with every interface named and numbered, and a host at each node.

    The inventory's own names and addresses are used if they are complete, and Linux can take them.
    Adjacency SIDs are left out, because these routers will choose their own.
    """
    network = scenario.network
    for link in network.links:
        if link.reverse is None:
            raise InputError(
                f"link {network.label(link.id)} is one-way, and OSPF and IS-IS use no such link; "
                "add --two-way, or use --backend mininet"
            )
    given, plain = with_routers(scenario.inventory, network), default_inventory(network)
    names = [interface.name for interface in given.interfaces]
    if not all(_LINUX_NAME.fullmatch(name or "") for name in names):
        names = [interface.name for interface in default_interfaces(plain, network)]
    own = [a for router in given.routers.values() for a in (router.router_id, router.address) if a]
    addresses = [interface.address or "0.0.0.0" for interface in given.interfaces]
    free = _free_subnets([IPv4Interface(address).network for address in (*own, *addresses)])
    if not _are_cabled(addresses, network):
        for cable, subnet in zip(network.cables.values(), free, strict=False):
            for end, link_id in enumerate(cable, start=1):
                addresses[link_id] = f"{subnet[end]}/{subnet.prefixlen}"
    sites = (
        Site(node, 1, str(subnet), address=str(subnet[1]), name=f"h{number}")
        for number, node, subnet in zip(count(1), network.index, free)
    )
    return replace(
        plain,
        sites=tuple(sites),
        routers=given.routers,
        interfaces=tuple(map(Interface, names, addresses)),
        igp=igp or given.igp or "ospf",
    )


def gateway_of(site: Site) -> str:
    """The router's address on a host's subnet."""
    return str(IPv4Network(site.prefix)[2])


def _are_cabled(addresses: Sequence[str], network: Network) -> bool:
    """Whether each cable has a subnet of its own, with a different address at each end."""
    ends = [[IPv4Interface(addresses[link]) for link in cable] for cable in network.cables.values()]
    subnets = {near.network for near, far in ends if near != far and near.network == far.network}
    return len(subnets) == len(ends)


def _free_subnets(taken: Sequence[IPv4Network]) -> Iterator[IPv4Network]:
    for pool in map(IPv4Network, _POOLS):
        inside = [subnet for subnet in taken if subnet.overlaps(pool)]
        yield from (s for s in pool.subnets(new_prefix=30) if not any(map(s.overlaps, inside)))
