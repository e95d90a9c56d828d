"""Whether the ports where traffic enters and leaves are alive."""

import logging
from ipaddress import IPv4Network

from routefw.controller.dataplane import Condition, DataPlane, Health
from routefw.controller.intent.connection import Match
from routefw.controller.intent.layout import Layout
from routefw.controller.steps.state import State
from routefw.model import Request, Site

_ORDER: tuple[Health, ...] = ("up", "unknown", "down")


def end_condition(
    plane: DataPlane, layout: Layout, node: str, vpn: str | None, address: str = ""
) -> Condition:
    """That of the best of the sites that an end stands for: a node's, or an address's."""
    sites = layout.sites.get((node, vpn), [])
    if address and len(sites) > 1:
        sites = _holding(address, sites) or sites
    conditions = [plane.site(layout, site) for site in sites]
    return min(conditions, key=lambda c: _ORDER.index(c.health), default=Condition("down"))


def _holding(address: str, sites: list[Site]) -> list[Site]:
    addresses = IPv4Network(address, strict=False)
    prefixes = {IPv4Network(site.prefix, strict=False): site for site in sites}
    home = max(filter(addresses.subnet_of, prefixes), key=lambda p: p.prefixlen, default=None)
    return [site for p, site in prefixes.items() if p == home or p.subnet_of(addresses)]


def ends_of(plane: DataPlane, layout: Layout, request: Request, match: Match) -> list[Condition]:
    ends = (request.source, match.source_address), (request.target, match.target_address)
    return [end_condition(plane, layout, node, request.vpn, address) for node, address in ends]


def dead_end(plane: DataPlane, layout: Layout, request: Request, match: Match) -> str:
    """Why a connection could carry nothing whatever its route, or ``""``."""
    ends = ends_of(plane, layout, request, match)
    return next((problem for health, problem in ends if health == "down"), "")


class SiteEvents:
    """Tells when an edge port dies, and when it returns."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._dead: set[tuple[str, int]] = set()

    def announce(self) -> None:
        state = self._state
        if (intent := state.intent) is None:
            return
        ports = intent.layout.edge_ports
        self._dead &= ports.keys()
        for (node, port), sites in ports.items():
            health, problem = state.plane.site(intent.layout, sites[0])
            if health == "down" and (node, port) not in self._dead:
                self._dead.add((node, port))
                state.events.add("site-down", f'"{node}" port {port}', problem, logging.WARNING)
            elif health == "up" and (node, port) in self._dead:
                self._dead.remove((node, port))
                state.events.add("site-up", f'"{node}" port {port}')
