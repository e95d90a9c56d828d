"""Learns by LLDP where each cable leads: to check an inventory, or to make one."""

import secrets
import threading
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace

from routefw.controller.errors import NotReadyError
from routefw.controller.intent.inventory import inventory_for
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.ryu.frames import Probe, send_probe
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.waiting import Wanted, wait_for
from routefw.model import Inventory, Network, Scenario
from routefw.model.inventory import LAST_PORT

Port = tuple[int, int]
"""A datapath id and a port number."""

_ROUND_S = 0.25
_ROUNDS = 16


class Cabling:
    def __init__(self, switches: Mapping[int, Switch]) -> None:
        self._switches = switches
        self._surveying = threading.Lock()
        self._token = ""
        self._heard: dict[Port, Port] = {}

    def hear(self, probe: Probe, at: Port) -> None:
        if probe.token == self._token:
            self._heard[probe.dpid, probe.port] = at

    def _survey(
        self, ports: Iterable[Port], enough: Callable[[Mapping[Port, Port]], bool], wanted: Wanted
    ) -> dict[Port, Port]:
        """Probe ports until ``enough`` has been heard, and return where each probe came out."""
        with self._surveying:
            self._heard, self._token = {}, secrets.token_hex(8)
            for _ in range(_ROUNDS):
                for dpid, port in ports:
                    if (dpid, port) not in self._heard and (switch := self._switches.get(dpid)):
                        send_probe(switch, port, self._token)
                if wait_for(lambda: enough(dict(self._heard)), _ROUND_S, wanted):
                    break
            return dict(self._heard)

    def _is_live(self, port: Port) -> bool:
        switch = self._switches.get(port[0])
        return switch is not None and switch.is_live(port[1])

    def problems(self, layout: Layout, skipped: Set[int], wanted: Wanted) -> list[str]:
        """Each link that leads somewhere else than the inventory says, or is live but silent."""
        ends = {link: (h[:2], h[2:]) for link, h in enumerate(layout.hops) if link not in skipped}

        def silent(heard: Mapping[Port, Port]) -> set[int]:
            unheard = (link for link, (near, _) in ends.items() if near not in heard)
            return {link for link in unheard if all(map(self._is_live, ends[link]))}

        def described(port: Port) -> str:
            node = layout.nodes.get(port[0])
            return f"port {port[1]} of " + (f'"{node}"' if node else f"datapath {port[0]:016x}")

        heard = self._survey([near for near, _ in ends.values()], lambda h: not silent(h), wanted)
        lost = silent(heard)
        return [
            f"link {layout.network.label(link)}: {described(near)} leads to "
            f"{'no switch' if link in lost else described(heard[near])}, not to {described(far)}"
            for link, (near, far) in ends.items()
            if link in lost or heard.get(near, far) != far
        ]

    def identify(self, scenario: Scenario) -> dict[str, int]:
        """Each node's datapath id: that of the switch of its name, or else the inventory's."""
        named = {switch.own_name: dpid for dpid, switch in list(self._switches.items())}
        given = inventory_for(scenario).dpids
        return {node: named.get(node, given[node]) for node in scenario.network.index}

    def discover(self, scenario: Scenario, wanted: Wanted) -> Inventory:
        """Keeps the scenario's sites. Without any, default ones go on each first edge port."""
        network, dpids = scenario.network, self.identify(scenario)
        ports = [
            (dpid, number)
            for dpid in dpids.values()
            if (switch := self._switches.get(dpid))
            for number in sorted(switch.ports)
            if number <= LAST_PORT
        ]
        heard = self._survey(ports, lambda h: None not in _assign(network, dpids, h), wanted)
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
            for site in inventory_for(replace(scenario, inventory=None)).sites
            if dpids[site.node] in edge
        ]
        return replace(wired, sites=tuple(sites))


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
