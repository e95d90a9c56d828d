"""Makes an inventory, by finding where each cable leads."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from routefw.controller.errors import NotReadyError
from routefw.controller.intent.inventory import inventory_for
from routefw.controller.openflow.cabling import ROUND_S, ROUNDS, Cabling, Port, Probe
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.waiting import Wanted, wait_for
from routefw.model import Inventory, Network, Scenario
from routefw.model.inventory import LAST_PORT


def identify(scenario: Scenario, switches: Mapping[int, Switch]) -> dict[str, int]:
    """Each node's datapath id: that of the switch of its name, or else the inventory's."""
    named = {switch.own_name: dpid for dpid, switch in list(switches.items())}
    given = inventory_for(scenario).dpids
    return {node: named.get(node, given[node]) for node in scenario.network.index}


def discover(
    scenario: Scenario, switches: Mapping[int, Switch], cabling: Cabling, wanted: Wanted
) -> Inventory:
    """Keeps the scenario's sites. Without any, default ones go on each first edge port."""
    network, dpids = scenario.network, identify(scenario, switches)
    ports = {
        (dpid, number): switch
        for dpid in dpids.values()
        if (switch := switches.get(dpid))
        for number in sorted(switch.ports)
        if number <= LAST_PORT
    }
    heard = _sound(ports, cabling, lambda h: None not in _assign(network, dpids, h), wanted)
    found = _assign(network, dpids, heard)
    if missing := [name for name, links in network.cables.items() if not found[links[0]]]:
        raise NotReadyError(f"LLDP found no cable for {'; '.join(missing)}")
    wired = Inventory(dpids, tuple(pair for pair in found if pair))
    if scenario.inventory and scenario.inventory.sites:
        return replace(wired, sites=scenario.inventory.sites)
    cabled = {*heard, *heard.values()}
    edge = {dpid: port for dpid, port in reversed(ports) if (dpid, port) not in cabled}
    sites = [
        replace(site, port=edge[dpids[site.node]], address=None, mac=None, name=None)
        for site in inventory_for(scenario.replace(inventory=None)).sites
        if dpids[site.node] in edge
    ]
    return replace(wired, sites=tuple(sites))


def _sound(
    ports: Mapping[Port, Switch],
    cabling: Cabling,
    enough: Callable[[Mapping[Port, Port]], bool],
    wanted: Wanted,
) -> dict[Port, Port]:
    """Probe ports until ``enough`` has been heard, and return where each probe came out."""
    probes = {port: Probe() for port in ports}

    def heard() -> dict[Port, Port]:
        return {port: probe.far for port, probe in probes.items() if probe.far}

    cabling.listening.update((probe.token, probe) for probe in probes.values())
    try:
        for _ in range(2 * ROUNDS):
            for port, probe in probes.items():
                if not probe.far:
                    probe.send(ports[port], port[1])
            if wait_for(lambda: enough(heard()), ROUND_S, wanted):
                break
        return heard()
    finally:
        for probe in probes.values():
            del cabling.listening[probe.token]


def _assign(
    network: Network, dpids: Mapping[str, int], heard: Mapping[Port, Port]
) -> list[tuple[int, int] | None]:
    """The ports of each link. Parallel cables are taken in the order of their port numbers."""
    unused = dict(sorted(heard.items()))
    found: list[tuple[int, int] | None] = [None] * len(network.links)
    for first, *reverse in network.cables.values():
        ends = dpids[network.links[first].source], dpids[network.links[first].target]
        for near, far in unused.items():
            if (near[0], far[0]) == ends:
                found[first] = near[1], far[1]
                for link in reverse:
                    found[link] = far[1], near[1]
                    unused.pop(far, None)
                del unused[near]
                break
    return found
