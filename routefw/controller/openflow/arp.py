"""Finds the hosts and gateways of each site, so that the switches can serve them by themselves."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv4Address

from routefw.controller.intent.layout import Attachment
from routefw.controller.intent.record import Intent
from routefw.controller.openflow.compiler.entries import BROADCAST, PORTS, ROUTER_MAC
from routefw.controller.openflow.compiler.neighbours import Neighbours
from routefw.controller.openflow.ryu.app import PacketIn
from routefw.controller.openflow.ryu.frames import Arp, Undelivered, read_frame, send_arp
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.steps.state import State

Place = tuple[Attachment, str]
"""An IP address behind an edge port."""

MOST_ADDRESSES = 1024
"""At one attachment. The oldest makes way for a new one."""

_NO_ADDRESS, _NO_MAC = "0.0.0.0", "00:00:00:00:00:00"
_SILENCE_S = 0.3
_POLL_S = 1.0
_AWAY_S = 10.0
_POLLS_A_TURN = 20
_TURN_S = 0.1


class HostWatch:
    """Listens to the hosts' ARP, and asks them again and again: a MAC address changes unannounced.

    Nothing that it hears at one site is sent to another. All of it runs in one thread.
    """

    def __init__(self, state: State, switches: Mapping[int, Switch]) -> None:
        self._state = state
        self._switches = switches
        self._view: Neighbours | None = None
        self._news: dict[Place, str] = {}
        self._awake: set[str | None] = set()
        """The VPNs in which some host has spoken."""
        self._heard_at: dict[Place, float] = {}
        self._sought: dict[Place, tuple[float, Arp | None]] = {}
        """When each was asked for, and the request that waits for the outcome."""
        self._unpolled: deque[Place] = deque()
        self._turn_at = self._round_at = self._save_at = 0.0

    def _neighbours(self, intent: Intent) -> Neighbours:
        view = self._view
        if not (view and view.layout is intent.layout and view.macs is intent.macs):
            if not (view and view.layout is intent.layout):
                self._round_at = 0.0
            view = self._view = Neighbours(intent.layout, intent.macs)
        return view

    def hear(self, packet: PacketIn) -> None:
        frame, intent = read_frame(packet.frame), self._state.switch_intent
        if not (frame and intent):
            return
        neighbours = self._neighbours(intent)
        port = frame.port if isinstance(frame, Undelivered) else packet.port
        if (attachment := (packet.dpid, port, frame.vlan)) not in neighbours.attached:
            return
        if isinstance(frame, Undelivered):
            self._seek(neighbours, (attachment, frame.target_ip), None)
            return
        if frame.sender_ip == _NO_ADDRESS or frame.sender_mac == ROUTER_MAC:
            return
        self._note(neighbours, (attachment, frame.sender_ip), frame.sender_mac)
        if not frame.is_request or frame.sender_ip == frame.target_ip:
            return
        if not neighbours.answers(attachment, frame.target_ip):
            self._seek(neighbours, (attachment, frame.target_ip), frame)
        elif packet.table == PORTS:  # This switch cannot answer by itself.
            self._send(attachment, _reply(frame))

    def _note(self, neighbours: Neighbours, place: Place, mac: str) -> None:
        attachment, address = place
        is_group = int(mac[:2], 16) % 2
        if is_group or not neighbours.may_be_at(attachment, address):
            return
        self._sought.pop(place, None)
        self._heard_at[place] = time.monotonic()
        known = neighbours.learnt[attachment].get(address)
        for site in neighbours.attached[attachment]:
            self._awake.add(site.vpn)
            if site.address == address:
                known = neighbours.mac_of(site)
        if mac != known or place in self._news:
            self._news[place] = mac

    def _seek(self, neighbours: Neighbours, place: Place, request: Arp | None) -> None:
        """An address that nobody at a site has is its gateway, or else a host that is away."""
        attachment, address = place
        known = neighbours.learnt[attachment].get(address) or self._news.get(place)
        named = any(site.address == address for site in neighbours.attached[attachment])
        unsettled = known is None or (request and place not in self._heard_at)
        room = len(self._sought) < MOST_ADDRESSES
        if unsettled and room and not (named or place in self._sought or _is_multicast(address)):
            self._sought[place] = time.monotonic(), request
            self._ask(place)

    def follow(self) -> None:
        """Do what is due. Call it often."""
        now, intent = time.monotonic(), self._state.switch_intent
        if intent is None or now < self._turn_at:
            return
        self._turn_at = now + _TURN_S
        for place, (asked_at, request) in list(self._sought.items()):
            if now > asked_at + _SILENCE_S:
                del self._sought[place]
                self._news[place] = ROUTER_MAC if request else BROADCAST
                if request:
                    self._send(place[0], _reply(request))
        self._poll(self._neighbours(intent), now)
        if self._news and now > self._save_at:
            try:
                self._save()
            finally:
                # However much the hosts say, it may take a tenth of the controller's time.
                self._save_at = now + 10 * min(time.monotonic() - now, _POLL_S)

    def _poll(self, neighbours: Neighbours, now: float) -> None:
        if not self._unpolled and now > self._round_at:
            self._round_at = now + _POLL_S
            self._heard_at = {p: at for p, at in self._heard_at.items() if now < at + _AWAY_S}
            places = {(at, address) for at, own in neighbours.learnt.items() for address in own}
            places.update(
                (neighbours.layout.attachment(site), site.address)
                for site in neighbours.layout.inventory.sites
                if site.address and (site.vpn in self._awake or not site.mac)
            )
            self._unpolled.extend(places)
        for _ in range(min(len(self._unpolled), _POLLS_A_TURN)):
            self._ask(self._unpolled.popleft())

    def _save(self) -> None:
        with self._state.lock:
            intent, news, self._news = self._state.require_plan(), self._news, {}
            old = Neighbours(intent.layout, intent.macs)
            for (attachment, address), mac in news.items():
                if attachment in old.attached:
                    old.learnt[attachment][address] = mac
            macs = {
                (*attachment, address): mac
                for attachment, own in old.learnt.items()
                for address, mac in list(own.items())[-MOST_ADDRESSES:]
            }
            if macs != intent.macs:
                self._state.install(replace(intent, macs=macs))

    def _ask(self, place: Place) -> None:
        """From no address, as RFC 5227 does, so that no host's cache is changed."""
        self._send(place[0], Arp(True, ROUTER_MAC, _NO_ADDRESS, _NO_MAC, place[1], None))

    def _send(self, attachment: Attachment, message: Arp) -> None:
        dpid, port, vlan = attachment
        if (switch := self._switches.get(dpid)) and not switch.suspect and switch.is_live(port):
            send_arp(switch, port, message._replace(vlan=vlan))


def _is_multicast(address: str) -> bool:
    return IPv4Address(address).is_multicast


def _reply(request: Arp) -> Arp:
    asker = request.sender_mac, request.sender_ip
    return Arp(False, ROUTER_MAC, request.target_ip, *asker, request.vlan)
