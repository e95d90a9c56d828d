"""Completes and checks the map from a scenario to real switches."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network
from itertools import count

from routefw.model import InputError, Inventory, Network, Scenario, Site, unknown
from routefw.model.inventory import EDGE_PORT, LAST_PORT, default_inventory

_LAST_VLAN = 4094


def inventory_for(scenario: Scenario) -> Inventory:
    """The scenario's own inventory, or a default one, with a site wherever a demand ends.

    By default node *n*, counted from 1, has datapath id *n*, the site 10.0.*n*.0/24 on port 1, and
    its links on the ports from 2 upwards. Each VPN's site there has the same port and addresses,
    and the VPN's own VLAN. Raises ``InputError`` if the inventory contradicts itself.
    """
    network = scenario.network
    given = scenario.inventory or default_inventory(network)
    _check_switches(given, network)
    _check_sites(given, network)
    ends = {(end, d.vpn) for d in scenario.demands for end in (d.source, d.target)}
    if scenario.inventory is None:
        ends |= {(node, None) for node in network.index}
    added = _added_sites(given, network, ends - {(site.node, site.vpn) for site in given.sites})
    return replace(given, sites=(*given.sites, *added))


def link_ports(inventory: Inventory, network: Network) -> dict[str, set[int]]:
    """The ports of each node that links use."""
    ports: dict[str, set[int]] = {node: set() for node in network.index}
    for link, (leaves, arrives) in zip(network.links, inventory.ports, strict=True):
        ports[link.source].add(leaves)
        ports[link.target].add(arrives)
    return ports


def _added_sites(
    given: Inventory, network: Network, missing: set[tuple[str, str | None]]
) -> Iterator[Site]:
    if not missing:
        return
    vpns = sorted({vpn for _, vpn in missing if vpn is not None})
    if len(vpns) > _LAST_VLAN:
        raise InputError(f"{len(vpns)} VPNs need more VLANs than exist; list their sites")
    taken = link_ports(given, network)
    for site in given.sites:
        taken[site.node].add(site.port)
    for node, prefix in zip(network.index, _free_prefixes(given.sites), strict=False):
        port = next(port for port in count(EDGE_PORT) if port not in taken[node])
        number = network.index[node] + 1
        mac = f"02:00:00:00:{number >> 8:02x}:{number & 255:02x}"
        name = None if given.sites else f"h{number}"
        for vlan, vpn in enumerate([None, *vpns]):
            if (node, vpn) in missing:
                yield Site(node, port, str(prefix), vpn, vlan or None, str(prefix[1]), mac, name)


def _free_prefixes(sites: Iterable[Site]) -> Iterator[IPv4Network]:
    """The /24s from 10.0.1.0 upwards that no site uses. A wider prefix yields to a longer one."""
    used = {int(IPv4Network(site.prefix, strict=False).network_address) >> 8 for site in sites}
    return (IPv4Network((block << 8, 24)) for block in count(0x0A0001) if block not in used)


def _check_switches(inventory: Inventory, network: Network) -> None:
    owners: dict[int, str] = {}
    for node in network.index:
        dpid = inventory.dpids.get(node)
        if dpid is None or not 0 <= dpid < 2**64:
            raise InputError(f'inventory: switch "{node}" needs a datapath id of 64 bits')
        if owners.setdefault(dpid, node) != node:
            raise InputError(f'inventory: "{owners[dpid]}" and "{node}" have the same datapath id')
    if len(inventory.ports) != len(network.links):
        raise InputError(f"inventory: each of the {len(network.links)} links needs its two ports")
    peers: dict[tuple[str, int], tuple[str, int]] = {}
    for link, ports in zip(network.links, inventory.ports, strict=True):
        ends = (link.source, ports[0]), (link.target, ports[1])
        for (node, port), peer in (ends, ends[::-1]):
            if not 0 < port <= LAST_PORT:
                raise InputError(f"inventory: link {network.label(link.id)} has port {port}")
            if peers.setdefault((node, port), peer) != peer:
                raise InputError(f'inventory: port {port} of "{node}" is on two cables')


def _check_sites(inventory: Inventory, network: Network) -> None:
    core = link_ports(inventory, network)
    vpns: dict[tuple[str, int, int | None], str | None] = {}
    homes: dict[tuple[str | None, IPv4Network], Site] = {}
    for site in inventory.sites:
        if site.node not in core:
            raise InputError(f"inventory: {unknown('node', site.node, core)}")
        where = f'inventory: the site on port {site.port} of "{site.node}"'
        if site.port in core[site.node] or not 0 < site.port <= LAST_PORT:
            raise InputError(f"{where} needs a port that no link uses")
        if vpns.setdefault((site.node, site.port, site.vlan), site.vpn) != site.vpn:
            raise InputError(f"{where} is in two VPNs; give each its own port or VLAN")
        other = homes.setdefault((site.vpn, _checked_prefix(site, where)), site)
        if other is not site:
            raise InputError(f'{where} has {site.prefix}, as has a site of "{other.node}"')


def _checked_prefix(site: Site, where: str) -> IPv4Network:
    if site.vlan is not None and not 1 <= site.vlan <= _LAST_VLAN:
        raise InputError(f"{where}: a VLAN is from 1 to {_LAST_VLAN}, not {site.vlan}")
    if site.mac is not None and not re.fullmatch(r"(?i)[0-9a-f]{2}(:[0-9a-f]{2}){5}", site.mac):
        raise InputError(f'{where}: "{site.mac}" is not a MAC address')
    try:
        IPv4Address(site.address or 0)
        return IPv4Network(site.prefix, strict=False)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
