"""Writes any network as a file that stock ``mn --custom`` loads."""

import ipaddress
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

from routefw.model import DEFAULT_SERVICE, Inventory, Link, Network, Scenario, Site
from routefw.model.inventory import EDGE_PORT, default_inventory

# Names and numbers go in only as literals, so that no name can become code.
_TEMPLATE = '''\
"""A network exported by routefw. Run it with: mn --custom THIS_FILE --topo routefw --link tc

Mininet shapes rates of up to 1000 Mbit/s. It ignores the options that only routefw reads: label,
x, y, weight, cost, length_km, srlgs and tags.
"""

from mininet.topo import Topo


class ExportedTopo(Topo):
    def build(self):
{body}


topos = {{"routefw": ExportedTopo}}
'''


def write(scenario: Scenario) -> bytes:
    inventory = scenario.inventory
    if not inventory or (inventory.routers and not inventory.sites):
        inventory = _one_host_each(scenario.network)
    body = "\n".join(f"        self.{call}" for call in _calls(scenario.network, inventory))
    return _TEMPLATE.format(body=body).encode()


def losses(scenario: Scenario) -> dict[str, object]:
    links, sites = scenario.network.links, scenario.inventory.sites if scenario.inventory else ()
    return {
        "demands": scenario.demands,
        "services": scenario.services != (DEFAULT_SERVICE,),
        "faults": scenario.faults,
        "routers": scenario.inventory and scenario.inventory.routers,
        "VPN sites": any(site.vpn for site in sites),
        "one-way or asymmetric links": any(
            link.reverse is None or _options(link) != _options(links[link.reverse])
            for link in links
        ),
    }


def _one_host_each(network: Network) -> Inventory:
    """Hosts on port 1, all in 10.0.0.0/8, so that ``pingall`` needs no routes."""
    wired, first = default_inventory(network), ipaddress.IPv4Address("10.0.0.0")
    sites = (Site(node, EDGE_PORT, f"{first + dpid}/32") for node, dpid in wired.dpids.items())
    return replace(wired, sites=tuple(sites))


def _calls(network: Network, inventory: Inventory) -> Iterator[str]:
    switches = dict(zip(network.index, _device_names(list(network.index), "s"), strict=True))
    for node in network.nodes:
        name = switches[node.name]
        options: dict[str, Any] = {"dpid": f"{inventory.dpids[node.name]:016x}"}
        options["label"] = node.name if node.name != name else None
        options |= zip("xy", map(float, node.position or ()), strict=False)
        yield _call("addSwitch", name, **options)
    # Sites that share a port are one host. The reversal lets the first of them speak for it.
    sites = list({(site.node, site.port): site for site in inventory.sites[::-1]}.values())[::-1]
    for name, site in zip(_device_names([s.name or "" for s in sites], "h"), sites, strict=True):
        address = site.address or str(next(iter(ipaddress.ip_network(site.prefix).hosts())))
        yield _call("addHost", name, ip=address, mac=site.mac)
        yield _call("addLink", name, switches[site.node], port2=site.port)
    for link, (out, into) in zip(network.links, inventory.ports, strict=True):
        if link.reverse is None or link.id < link.reverse:
            ends = switches[link.source], switches[link.target]
            yield _call("addLink", *ends, port1=out, port2=into, **_options(link))


def _device_names(names: list[str], letter: str) -> list[str]:
    """Mininet puts names into shell commands and interface names, so only plain ones are kept."""
    plain = all(re.fullmatch(rf"{letter}[0-9]{{1,6}}", name) for name in names)
    if plain and len(set(names)) == len(names):
        return names
    return [f"{letter}{number}" for number in range(1, len(names) + 1)]


def _options(link: Link) -> dict[str, Any]:
    delay_ms = None if link.delay_s is None else Decimal(str(link.delay_s)).scaleb(3)
    return {
        "bw": float(link.capacity_mbps),
        "delay": f"{delay_ms:f}ms" if delay_ms else None,
        "weight": None if link.weight == 1 else float(link.weight),
        "cost": None if link.cost == 1 else float(link.cost),
        "length_km": None if link.length_km is None else float(link.length_km),
        "srlgs": list(link.srlgs) or None,
        "tags": list(link.tags) or None,
    }


def _call(method: str, *arguments: str, **options: Any) -> str:
    given = (f"{key}={value!a}" for key, value in options.items() if value is not None)
    return f"{method}({', '.join([*map(ascii, arguments), *given])})"
