"""Compiles a plan or a connection into rules. Pure: the same input gives the same rules."""

from collections.abc import Mapping, Set

from routefw.controller.intent.connection import Connection, Match
from routefw.controller.intent.inventory import link_ports
from routefw.controller.intent.layout import Attachment, Layout
from routefw.controller.openflow.compiler.entries import (
    ARP,
    CONTROLLER,
    DELIVERY,
    HEAR_LLDP,
    INGRESS,
    IPV4,
    PORTS,
    ROUTER_MAC,
    TRANSIT,
    VLAN,
    Action,
    Actions,
    Bucket,
    Flow,
    Meter,
    fields,
    prefix,
    vlan_vid,
)
from routefw.controller.openflow.compiler.flow import FlowEncoding
from routefw.controller.openflow.compiler.legs import Leg, legs_of, weights
from routefw.controller.openflow.compiler.mpls import MplsEncoding
from routefw.controller.openflow.compiler.numbers import Numbers
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.model import Demand, InputError, Plan, Site, unknown

ENCODINGS: dict[str, type[MplsEncoding | FlowEncoding]] = {
    "mpls": MplsEncoding,
    "flow": FlowEncoding,
}

_PORT_PRIORITY = 100
_PREFIX_PRIORITY = 1000
_CONNECTION_PRIORITY = 10_000
_LEAST_BURST_KBIT = 32


def compile_plan(
    plan: Plan,
    layout: Layout,
    encoding: str = "mpls",
    in_use: Numbers | None = None,
    *,
    down: Set[int] = frozenset(),
    admitted_only: bool = False,
    macs: Mapping[Attachment, str] | None = None,
) -> RuleSet:
    """Every rule that a plan needs, avoiding the links in ``down`` where its trunks can.

    ``macs`` holds the addresses that were learnt for sites without one in the inventory.
    """
    compiler = _Compiler(layout, encoding, in_use)
    for trunk in plan.trunks:
        closed = admitted_only and not plan.scenario.service(trunk.service).connectionless
        try:
            compiler.add_trunk(trunk.demand, legs_of(trunk, down), closed=closed)
        except InputError as error:
            raise InputError(f"trunk {trunk.name}: {error}") from None
    for unrouted in plan.unrouted:
        compiler.add_trunk(unrouted.demand, (), closed=True)
    compiler.add_ports(macs or {})
    return compiler.rules


def compile_connection(
    connection: Connection, layout: Layout, encoding: str, in_use: Numbers
) -> RuleSet:
    """A connection's LSP, meter and ingress rule; for a duplex one, in each direction."""
    compiler = _Compiler(layout, encoding, in_use)
    leg = Leg(connection.decision.links, backup=connection.backup)
    compiler.add_connection(connection, leg, connection.match)
    if connection.request.duplex:
        mirrored = leg.mirrored(layout.network)
        compiler.add_connection(connection, mirrored, connection.match.mirrored())
    return compiler.rules


class _Compiler:
    def __init__(self, layout: Layout, encoding: str, in_use: Numbers | None) -> None:
        if encoding not in ENCODINGS:
            raise InputError(unknown("encoding", encoding, ENCODINGS))
        self.rules = RuleSet(in_use)
        self._layout = layout
        self._encoding = ENCODINGS[encoding](layout, self.rules)

    def _vpn_id(self, dpid: int, vpn: str | None) -> int:
        return 0 if vpn is None else self._encoding.vpn_id(dpid, vpn)

    def add_ports(self, macs: Mapping[Attachment, str]) -> None:
        """Sort packets by where they come from. Only a link's port may bring labels."""
        layout = self._layout
        for node, ports in link_ports(layout.inventory, layout.network).items():
            dpid = layout.dpids[node]
            self.rules.add(dpid, HEAR_LLDP)
            for port in sorted(ports):
                self.rules.add(
                    dpid, Flow(PORTS, _PORT_PRIORITY, fields(in_port=port), goto=TRANSIT)
                )
            arrived = fields(eth_type=IPV4, vlan_vid=vlan_vid(None))
            self.rules.add(dpid, Flow(TRANSIT, 1, arrived, goto=DELIVERY))
        for (node, vpn), sites in layout.sites.items():
            if vpn is not None:
                self._encoding.attach_vpn(layout.dpids[node], vpn)
            for site in sites:
                self._add_entry(site)
                self._add_exit(site, macs.get(layout.attachment(site)), local=len(sites) > 1)

    def _add_entry(self, site: Site) -> None:
        dpid, tag = self._layout.dpids[site.node], vlan_vid(site.vlan)
        vpn_id = self._vpn_id(dpid, site.vpn)
        arriving = fields(in_port=site.port, eth_type=IPV4, vlan_vid=tag)
        untag = (Action("pop_vlan"),) if tag else ()
        self.rules.add(dpid, Flow(PORTS, _PORT_PRIORITY, arriving, untag, None, vpn_id, INGRESS))
        asking = fields(in_port=site.port, eth_type=ARP)
        self.rules.add(dpid, Flow(PORTS, _PORT_PRIORITY, asking, (Action("output", CONTROLLER),)))

    def _add_exit(self, site: Site, learnt_mac: str | None, *, local: bool) -> None:
        """With ``local``, other sites of the same switch can reach this one."""
        dpid, tag = self._layout.dpids[site.node], vlan_vid(site.vlan)
        addresses = prefix(site.prefix)
        bound = fields(
            metadata=self._vpn_id(dpid, site.vpn), eth_type=IPV4, ipv4_dst=addresses.value
        )
        priority = _PREFIX_PRIORITY + 2 * addresses.length
        retag = (Action("push_vlan", VLAN), Action("vlan_vid", tag)) if tag else ()
        deliver = (*retag, Action("output", site.port))
        if site.mac:
            deliver = (Action("eth_dst", site.mac.lower()), *deliver)
        elif learnt_mac:
            routed = fields(**dict(bound), eth_dst=ROUTER_MAC)
            readdress = (Action("eth_dst", learnt_mac), *deliver)
            self.rules.add(dpid, Flow(DELIVERY, priority + 1, routed, readdress))
        self.rules.add(dpid, Flow(DELIVERY, priority, bound, deliver))
        if local:
            self.rules.add(dpid, Flow(INGRESS, priority, bound, goto=DELIVERY))

    def add_trunk(self, demand: Demand, legs: tuple[Leg, ...], *, closed: bool) -> None:
        """A closed trunk has its LSPs ready for connections, and drops all other packets."""
        directions = [(demand.source, demand.target, legs)]
        if demand.duplex:
            mirrored = tuple(leg.mirrored(self._layout.network) for leg in legs)
            directions.append((demand.target, demand.source, mirrored))
        dscp = self._layout.dscps[demand.service]
        for source, target, routes in directions:
            dpid = self._layout.dpids[source]
            vpn_id = self._vpn_id(dpid, demand.vpn)
            actions = self._spread(dpid, routes, dscp >> 3, demand.vpn) if routes else ()
            for site in self._layout.sites[target, demand.vpn]:
                addresses = prefix(site.prefix)
                # DSCP 0 stands for every code point that no other trunk claims.
                match = fields(
                    metadata=vpn_id, eth_type=IPV4, ip_dscp=dscp or None, ipv4_dst=addresses.value
                )
                priority = _PREFIX_PRIORITY + 2 * addresses.length + bool(dscp)
                flow = Flow(INGRESS, priority, match, () if closed else actions)
                # A demand's own trunk goes before the way back of a duplex one.
                if (routes and source == demand.source) or flow.key not in self.rules.edges[dpid]:
                    self.rules.add(dpid, flow)

    def _spread(
        self, dpid: int, legs: tuple[Leg, ...], traffic_class: int, vpn: str | None
    ) -> Actions:
        """Choose among legs before the first push: under a label, addresses are not hashed."""
        if len(legs) == 1:
            return self._encoding.enter(legs[0], traffic_class, vpn, in_bucket=False)
        buckets = [
            Bucket(self._encoding.enter(leg, traffic_class, vpn, in_bucket=True), weight)
            for leg, weight in zip(legs, weights([leg.share for leg in legs]), strict=True)
            if weight
        ]
        return (self.rules.group(dpid, "select", *_finely_hashed(buckets)),)

    def add_connection(self, connection: Connection, leg: Leg, match: Match) -> None:
        request, layout = connection.request, self._layout
        dpid, egress = layout.hops[leg.links[0]].dpid, layout.hops[leg.links[-1]].peer
        dscp, vpn_id = layout.dscps[request.service], self._vpn_id(dpid, request.vpn)
        onward = self._encoding.enter(leg, dscp >> 3, request.vpn, in_bucket=False)
        rate_kbps = min(max(round(request.effective_mbps * 1000), 1), 2**32 - 1)
        meter = self.rules.numbers.number(dpid, "meter", (connection.id, rate_kbps))
        # With a burst of under 100 ms, a meter passes far less than its rate.
        self.rules.add(dpid, Meter(meter, rate_kbps, max(rate_kbps // 10, _LEAST_BURST_KBIT)))
        sites = layout.sites[layout.nodes[egress], request.vpn]
        for target in [match.target_address] if match.target_address else [s.prefix for s in sites]:
            narrowed = match._replace(target_address=target)
            packets = fields(metadata=vpn_id, eth_type=IPV4, **narrowed.fields())
            priority = _CONNECTION_PRIORITY + narrowed.narrowness
            actions = (Action("ip_dscp", dscp), *onward)
            self.rules.add(dpid, Flow(INGRESS, priority, packets, actions, meter))


def _finely_hashed(buckets: list[Bucket]) -> list[Bucket]:
    """Open vSwitch uses 16 slots unless some bucket is too light for that, so split one off."""
    if all(b.weight % 4 == 0 for b in buckets) or any(b.weight == 1 for b in buckets):
        return buckets
    *others, last = buckets
    return [*others, last._replace(weight=last.weight - 1), last._replace(weight=1)]
