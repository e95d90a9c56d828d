"""The rules at the edge: how a site's packets come in and go out, and how its ARP is answered.

The network is one router to its hosts. A switch answers their ARP with ``ROUTER_MAC``, and the
last switch puts in the receiver's own address. So no ARP crosses the core or needs the controller,
and when a host's address changes, no other host has to learn of it.
"""

from collections import defaultdict
from typing import Any

from routefw.controller.intent.layout import Attachment
from routefw.controller.openflow.compiler.entries import (
    ARP,
    ARP_REPLIES,
    BROADCAST,
    CONTROLLER,
    DATAGRAMS,
    DELIVERY,
    FRAGMENTS,
    HOSTS,
    IN_PORT,
    INGRESS,
    IPV4,
    PORTS,
    ROUTER_MAC,
    VLAN,
    Action,
    Actions,
    Flow,
    Prefix,
    fields,
    prefix,
    vlan_vid,
)
from routefw.controller.openflow.compiler.extensions import (
    ADMITTED,
    FIRST_FRAGMENT,
    LATER_FRAGMENT,
    UDP,
)
from routefw.controller.openflow.compiler.neighbours import Claim, Neighbours
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.model import Site

PORT_PRIORITY = 100

_REQUEST, _REPLY = 1, 2
_REPORT = Action("output", CONTROLLER)
_LISTEN = Action("learn", "host"), _REPORT
_ANSWER = (
    *_LISTEN,
    Action("move", ("eth_src", "eth_dst")),
    Action("eth_src", ROUTER_MAC),
    Action("arp_op", _REPLY),
    Action("move", ("arp_sha", "arp_tha")),
    Action("arp_sha", ROUTER_MAC),
    Action("push", "arp_spa"),
    Action("move", ("arp_tpa", "arp_spa")),
    Action("pop", "arp_tpa"),
    Action("output", IN_PORT),
)
_AT_EVERY_EDGE = (
    Flow(ARP_REPLIES, 1, fields(eth_type=ARP), _LISTEN),
    # A host that checks whether its address is free has none yet.
    Flow(ARP_REPLIES, 200, fields(eth_type=ARP, arp_spa="0.0.0.0")),
    *(
        Flow(FRAGMENTS, 1, fields(eth_type=IPV4, ip_proto=UDP, ip_frag=part), (action,))
        for part, action in (
            (FIRST_FRAGMENT, Action("learn", "ports")),
            (LATER_FRAGMENT, Action("resubmit", DATAGRAMS)),
        )
    ),
    Flow(
        FRAGMENTS,
        2,
        fields(eth_type=IPV4, ip_proto=UDP, ip_frag=FIRST_FRAGMENT, reg0=ADMITTED),
        (Action("learn", "admitted ports"),),
    ),
)
CLAIM_FRAGMENTS = Action("reg0", ADMITTED), Action("resubmit", FRAGMENTS)
"""For a connection's rule: if the packet is a first fragment, the rest are the connection's too."""


def prefix_priority(addresses: Prefix) -> int:
    """The longest prefix wins. The one priority above is for a rule that matches more."""
    return 1000 + 2 * addresses.length


class Edges:
    """``stamp`` is done to every packet that is delivered."""

    def __init__(self, neighbours: Neighbours, rules: RuleSet, stamp: Actions) -> None:
        self._layout = neighbours.layout
        self._neighbours = neighbours
        self._rules = rules
        self._stamp = stamp

    def add_sites(self, dpid: int, sites: list[Site], vpn_id: int) -> None:
        """Those of one VPN on one switch."""
        for site in sites:
            self._add_entry(dpid, site, vpn_id)
            beside = [other for other in sites if other.port == site.port and other is not site]
            self._add_exits(dpid, site, vpn_id, turning=bool(beside))
            if len(sites) > 1:
                self._add_local_route(dpid, site, vpn_id, beside)

    def _add_entry(self, dpid: int, site: Site, vpn_id: int) -> None:
        tag = vlan_vid(site.vlan)
        enter: Actions = Action("metadata", vpn_id), Action("resubmit", FRAGMENTS)
        enter += (Action("pop_vlan"),) if tag else ()
        for kind, actions, table in (
            (IPV4, enter, INGRESS),
            (ARP, (Action("reg0", site.port),), ARP_REPLIES),
        ):
            match = ("in_port", site.port), ("eth_type", kind), ("vlan_vid", tag)
            self._rules.add(dpid, Flow(PORTS, PORT_PRIORITY, match, actions, None, vpn_id, table))

    def _add_local_route(self, dpid: int, site: Site, vpn_id: int, beside: list[Site]) -> None:
        """From the other sites of the switch. What a site sends to itself is not sent back."""
        own = prefix(site.prefix)
        bound = {"metadata": vpn_id, "eth_type": IPV4, "ipv4_dst": own.value}
        self._rules.add(dpid, Flow(INGRESS, prefix_priority(own), fields(**bound), goto=DELIVERY))
        if beside and not any(own.holds(prefix(other.prefix)) for other in beside):
            internal = fields(**bound, in_port=site.port, ipv4_src=own.value)
            self._rules.add(dpid, Flow(INGRESS, prefix_priority(own) + 1, internal))

    def _add_exits(self, dpid: int, site: Site, vpn_id: int, *, turning: bool) -> None:
        """With ``turning``, packets may have to leave by the port that they came in on."""
        tag = vlan_vid(site.vlan)
        # What the switch has learnt by itself is never older than what the controller has.
        finish = (*self._stamp, Action("reg0", site.port), Action("resubmit", HOSTS))
        finish += (Action("push_vlan", VLAN), Action("vlan_vid", tag)) if tag else ()

        def deliver(addresses: Prefix, mac: str | None, then: Actions = (), **only: Any) -> None:
            bound = {"metadata": vpn_id, "eth_type": IPV4, "ipv4_dst": addresses.value, **only}
            actions = (Action("eth_dst", mac), *finish) if mac else finish
            priority = 1000 + 4 * addresses.length + 2 * bool(only)
            onward = (*actions, Action("output", site.port), *then)
            self._rules.add(dpid, Flow(DELIVERY, priority, fields(**bound), onward))
            if turning:
                match, back = fields(**bound, in_port=site.port), Action("output", IN_PORT)
                self._rules.add(dpid, Flow(DELIVERY, priority + 1, match, (*actions, back, *then)))

        own, hosts = prefix(site.prefix), self._neighbours.hosts(site)
        # The prefix may be that of one host alone.
        mac = self._neighbours.mac_of(site) or hosts.get(str(own.value))
        deliver(own, mac)
        if not mac:
            # Until its receiver is known, a packet goes to all; the controller's copy says where.
            ask = () if site.address else (Action("eth_src", port_as_mac(site.port)), _REPORT)
            deliver(own, BROADCAST, ask, eth_dst=ROUTER_MAC)
        for address, host_mac in hosts.items():
            deliver(prefix(address), host_mac)

    def add_arp(self) -> None:
        """Sites on one port share their rules if they agree, as the default ones of VPNs do."""
        ports: defaultdict[tuple[int, int], dict[Attachment, frozenset[Claim]]] = defaultdict(dict)
        for attachment in self._neighbours.attached:
            ports[attachment[:2]][attachment] = self._neighbours.claims(attachment)
        for (dpid, port), claims in ports.items():
            # On a switch that cannot answer, this is the rule that applies.
            unanswered = Flow(
                PORTS, PORT_PRIORITY - 1, fields(in_port=port, eth_type=ARP), (_REPORT,)
            )
            for flow in (unanswered, *_AT_EVERY_EDGE):
                self._rules.add(dpid, flow)
            if len(agreed := set(claims.values())) == 1:
                self._add_claims(dpid, agreed.pop(), in_port=port)
            else:
                for (*_, vlan), own in claims.items():
                    self._add_claims(dpid, own, in_port=port, vlan_vid=vlan_vid(vlan))

    def _add_claims(self, dpid: int, claims: frozenset[Claim], **where: int) -> None:
        for addresses, answered in sorted(claims, key=lambda claim: claim.addresses[1:]):
            match = fields(**where, eth_type=ARP, arp_op=_REQUEST, arp_tpa=addresses.value)
            actions = _ANSWER if answered else _LISTEN
            self._rules.add(dpid, Flow(ARP_REPLIES, 100 + addresses.length, match, actions))


def port_as_mac(port: int) -> str:
    return (b"\2\0" + port.to_bytes(4)).hex(":")
