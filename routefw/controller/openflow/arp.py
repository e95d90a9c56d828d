"""Lets hosts find each other without static ARP, and without any broadcast in the core."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network

from routefw.controller.intent.layout import Attachment, Layout
from routefw.controller.openflow.compiler.entries import ROUTER_MAC
from routefw.controller.openflow.ryu.frames import Arp, send_arp
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.steps.state import State
from routefw.model import Site

_NO_ADDRESS, _NO_MAC = "0.0.0.0", "00:00:00:00:00:00"
_ASK_AGAIN_S = 10.0


class ArpProxy:
    """Answers for a site whose MAC address is known, and relays to one whose is not.

    Nothing that it sends leaves the asker's VPN.
    """

    def __init__(self, state: State, switches: Mapping[int, Switch], layout: Layout) -> None:
        self.layout = layout
        self._state = state
        self._switches = switches
        self._asked_at: dict[str | None, float] = {}
        self._attached = {layout.attachment(site): site for site in layout.inventory.sites}
        self._prefixes: dict[str | None, list[tuple[IPv4Network, Site]]] = {}
        for site in layout.inventory.sites:
            prefix = IPv4Network(site.prefix, strict=False)
            self._prefixes.setdefault(site.vpn, []).append((prefix, site))
        for prefixes in self._prefixes.values():
            prefixes.sort(key=lambda entry: -entry[0].prefixlen)

    def hear(self, dpid: int, port: int, heard: Arp) -> None:
        attachment = dpid, port, heard.vlan
        sender = self._attached.get(attachment)
        if sender is None or heard.sender_ip in (heard.target_ip, _NO_ADDRESS):
            return
        address, prefixes = IPv4Address(heard.target_ip), self._prefixes[sender.vpn]
        home = next((site for prefix, site in prefixes if address in prefix), sender)
        if not heard.is_request and heard.target_mac == ROUTER_MAC:
            if not sender.mac and heard.sender_ip == sender.address:
                self._learn(attachment, heard.sender_mac)
        elif self.layout.attachment(home) != attachment:
            if heard.is_request and home.mac:
                self._send(sender, _reply(heard, home.mac))
            else:
                self._send(home, heard)
        elif heard.is_request and sender.address not in (None, heard.target_ip):
            self._answer_as_gateway(sender, heard)

    def _answer_as_gateway(self, asker: Site, request: Arp) -> None:
        """Frames sent to a gateway need their receiver's MAC address put in, so ask for those."""
        unknown = [site for _, site in self._prefixes[asker.vpn] if site.address and not site.mac]
        asked_at = self._asked_at.get(asker.vpn, -math.inf)
        if time.monotonic() - asked_at > _ASK_AGAIN_S:
            self._asked_at[asker.vpn] = time.monotonic()
            for site in unknown:
                self._send(
                    site, Arp(True, ROUTER_MAC, _NO_ADDRESS, _NO_MAC, site.address or "", None)
                )
        # The first time, the host is left to ask again: meanwhile it holds its packets back.
        if not unknown or asked_at > -math.inf or self._state.require_plan().macs:
            self._send(asker, _reply(request, ROUTER_MAC))

    def _learn(self, attachment: Attachment, mac: str) -> None:
        with self._state.lock:
            intent = self._state.require_plan()
            if intent.macs.get(attachment) != mac:
                self._state.install(replace(intent, macs={**intent.macs, attachment: mac}))

    def _send(self, site: Site, message: Arp) -> None:
        if switch := self._switches.get(self.layout.dpids[site.node]):
            send_arp(switch, site.port, message._replace(vlan=site.vlan))


def _reply(request: Arp, mac: str) -> Arp:
    return Arp(False, mac, request.target_ip, request.sender_mac, request.sender_ip, request.vlan)
