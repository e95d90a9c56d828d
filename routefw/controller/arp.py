"""Lets hosts find each other without static ARP, and without any broadcast in the core."""

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv4Network

from routefw.controller.compiler.ruleset import Layout
from routefw.controller.openflow.frames import ROUTER_MAC, Arp
from routefw.model import Site


class ArpProxy:
    """Answers for a site whose MAC address is known, and relays to one whose is not."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._attached: dict[tuple[int, int, int | None], Site] = {}
        self._prefixes: dict[str | None, list[tuple[IPv4Network, Site]]] = {}
        for site in layout.inventory.sites:
            self._attached[self._attachment(site)] = site
            prefix = IPv4Network(site.prefix, strict=False)
            self._prefixes.setdefault(site.vpn, []).append((prefix, site))
        for prefixes in self._prefixes.values():
            prefixes.sort(key=lambda entry: -entry[0].prefixlen)

    def _attachment(self, site: Site) -> tuple[int, int, int | None]:
        return self.layout.dpids[site.node], site.port, site.vlan

    def answer(self, dpid: int, port: int, heard: Arp) -> Iterator[tuple[int, int, Arp]]:
        """The frame to send, if any, with its switch and port. It never leaves the asker's VPN."""
        asker = self._attached.get((dpid, port, heard.vlan))
        if asker is None or heard.sender_ip in (heard.target_ip, "0.0.0.0"):
            return
        address = IPv4Address(heard.target_ip)
        home = next((site for prefix, site in self._prefixes[asker.vpn] if address in prefix), None)
        if home and self._attachment(home) != self._attachment(asker):
            if heard.is_request and home.mac:
                yield dpid, port, _reply(heard, home.mac)
            else:
                yield self.layout.dpids[home.node], home.port, heard._replace(vlan=home.vlan)
        elif heard.is_request and asker.address not in (None, heard.target_ip):
            # The site's one host can only be asking for its gateway.
            yield dpid, port, _reply(heard, ROUTER_MAC)


def _reply(request: Arp, mac: str) -> Arp:
    return Arp(False, mac, request.target_ip, request.sender_mac, request.sender_ip, request.vlan)
