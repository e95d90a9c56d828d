"""Compiles a plan or a connection into rules. Pure: the same input gives the same rules."""

from collections.abc import Iterator, Sequence

from routefw.controller.intent.connection import PROTOCOLS, Connection, Match
from routefw.controller.intent.inventory import link_ports
from routefw.controller.intent.layout import Layout, closed_services
from routefw.controller.openflow.compiler.edges import (
    CLAIM_FRAGMENTS,
    PORT_PRIORITY,
    Edges,
    prefix_priority,
)
from routefw.controller.openflow.compiler.encoding import Encoding
from routefw.controller.openflow.compiler.entries import (
    CONNECTION_PRIORITY,
    DELIVERY,
    HEAR_LLDP,
    INGRESS,
    IPV4,
    PORTS,
    TRANSIT,
    Action,
    Actions,
    Bucket,
    Fields,
    Flow,
    fields,
    prefix,
    vlan_vid,
)
from routefw.controller.openflow.compiler.extensions import LATER_FRAGMENT
from routefw.controller.openflow.compiler.flow import FlowEncoding
from routefw.controller.openflow.compiler.legs import Leg, explicit_legs, weights
from routefw.controller.openflow.compiler.mpls import MplsEncoding
from routefw.controller.openflow.compiler.neighbours import Macs, Neighbours
from routefw.controller.openflow.compiler.numbers import Numbers
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.compiler.sr import SrEncoding
from routefw.model import DemandKey, InputError, Plan, unknown
from routefw.model.traffic import way_back
from routefw.routing import RoutesInForce
from routefw.routing.failure import installed

ENCODINGS: dict[str, type[Encoding]] = {
    "mpls": MplsEncoding,
    "flow": FlowEncoding,
    "sr": SrEncoding,
}

_ANYWHERE = "0.0.0.0/0"


def encoding_named(name: str) -> type[Encoding]:
    if name not in ENCODINGS:
        raise InputError(unknown("encoding", name, ENCODINGS))
    return ENCODINGS[name]


def compile_plan(
    force: RoutesInForce,
    layout: Layout,
    encoding: str = "mpls",
    in_use: Numbers | None = None,
    *,
    admitted_only: bool = False,
    macs: Macs | None = None,
) -> RuleSet:
    """Every rule that a plan needs to follow its routes in force. ``macs`` is what was learnt."""
    compiler, scenario = _Compiler(layout, encoding, in_use, force.plan), force.plan.scenario
    closed = closed_services(scenario) if admitted_only else set()
    parts, loads_mbps = force.plan.arrays.admitted.tolist(), scenario.demand_arrays.mbps.tolist()
    for key, (demand, legs) in _directions(force, compiler.encoding).items():
        try:
            actions = compiler.spread(key, legs) if legs else ()
        except InputError as error:
            raise InputError(f"trunk {scenario.demand(demand).name}: {error}") from None
        # A closed trunk has its LSPs ready for connections, and drops all other packets.
        if key[2] in closed or not parts[demand]:
            compiler.add_trunk(key, ())
        else:
            policed_mbps = parts[demand] * loads_mbps[demand] if parts[demand] < 1 else None
            compiler.add_trunk(key, actions, policed_mbps)
    compiler.add_ports(macs or {})
    return compiler.rules


def _directions(force: RoutesInForce, encoding: Encoding) -> dict[DemandKey, tuple[int, list[Leg]]]:
    """The demand and the legs for each kind of packet. A duplex demand has two kinds.

    A trunk's own way goes before the way back of another, and that before an unrouted demand.
    """
    scenario = force.plan.scenario
    keys, duplex = list(scenario.demand_index), scenario.demand_arrays.duplex
    others: dict[DemandKey, tuple[int, list[Leg]]] = {}
    for demand in force.plan.arrays.unrouted.tolist():
        others[keys[demand]] = demand, []
        if duplex[demand]:
            others[way_back(keys[demand])] = demand, []
    own = {}
    for source, demands in installed(force):
        for demand, legs in sorted(encoding.legs(source, demands).items()):
            own[keys[demand]] = demand, legs
        for demand, legs in explicit_legs(source, demands[duplex[demands]]).items():
            mirrored = [leg.mirrored(scenario.network) for leg in legs]
            others[way_back(keys[demand])] = demand, mirrored
    return own | {key: way for key, way in others.items() if key not in own}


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
    def __init__(
        self, layout: Layout, encoding: str, in_use: Numbers | None, plan: Plan | None = None
    ) -> None:
        self.rules = RuleSet(in_use, layout.nodes)
        self._layout = layout
        self.encoding = encoding_named(encoding)(layout, self.rules, plan)

    def _vpn_id(self, dpid: int, vpn: str | None) -> int:
        return 0 if vpn is None else self.encoding.vpn_id(dpid, vpn)

    def add_ports(self, macs: Macs) -> None:
        """Sort packets by where they come from. Only a link's port may bring labels."""
        layout = self._layout
        for node, ports in link_ports(layout.inventory, layout.network).items():
            dpid = layout.dpids[node]
            self.rules.add(dpid, HEAR_LLDP)
            for port in sorted(ports):
                self.rules.add(dpid, Flow(PORTS, PORT_PRIORITY, fields(in_port=port), goto=TRANSIT))
            arrived = fields(eth_type=IPV4, vlan_vid=vlan_vid(None))
            self.rules.add(dpid, Flow(TRANSIT, 1, arrived, goto=DELIVERY))
        edges = Edges(Neighbours(layout, macs), self.rules, self.encoding.on_delivery)
        for (node, vpn), sites in layout.sites.items():
            dpid = layout.dpids[node]
            if vpn is not None:
                self.encoding.attach_vpn(dpid, vpn)
            edges.add_sites(dpid, sites, self._vpn_id(dpid, vpn))
        edges.add_arp()

    def add_trunk(
        self, key: DemandKey, actions: Actions, policed_mbps: float | None = None
    ) -> None:
        source, target, service, vpn = key
        dpid, dscp = self._layout.dpids[source], self._layout.dscps[service]
        meter = None if policed_mbps is None else self.rules.meter(dpid, key, policed_mbps)
        # DSCP 0 stands for every code point that no other trunk claims.
        match: Fields = ("metadata", self._vpn_id(dpid, vpn)), ("eth_type", IPV4)
        match += (("ip_dscp", dscp),) if dscp else ()
        for site in self._layout.sites[target, vpn]:
            addresses = prefix(site.prefix)
            bound = (*match, ("ipv4_dst", addresses.value)) if addresses.length else match
            priority = prefix_priority(addresses) + bool(dscp)
            self.rules.add_ingress(dpid, Flow(INGRESS, priority, bound, actions, meter), key)

    def spread(self, key: DemandKey, legs: Sequence[Leg]) -> Actions:
        """Choose among legs before the first push: under a label, addresses are not hashed."""
        source, _, service, vpn = key
        enter, traffic_class = self.encoding.enter, self._layout.dscps[service] >> 3
        marks = self.encoding.before_choice(legs)
        if len(legs) == 1:
            return marks + enter(legs[0], traffic_class, vpn, in_bucket=False)
        buckets = [
            Bucket(enter(leg, traffic_class, vpn, in_bucket=True), weight)
            for leg, weight in zip(legs, weights([leg.share for leg in legs]), strict=True)
            if weight
        ]
        dpid = self._layout.dpids[source]
        return *marks, self.rules.group(dpid, "select", *_finely_hashed(buckets))

    def add_connection(self, connection: Connection, leg: Leg, match: Match) -> None:
        request, layout = connection.request, self._layout
        dpid, egress = layout.hops[leg.links[0]].dpid, layout.hops[leg.links[-1]].peer
        dscp, vpn_id = layout.dscps[request.service], self._vpn_id(dpid, request.vpn)
        onward = self.encoding.enter(leg, dscp >> 3, request.vpn, in_bucket=False)
        actions = (Action("ip_dscp", dscp), *onward)
        meter = self.rules.meter(dpid, connection.id, request.effective_mbps, at_edge=True)
        sites = layout.sites[layout.nodes[egress], request.vpn]
        trunk = layout.nodes[dpid], layout.nodes[egress], request.service, request.vpn
        for target in [match.target_address] if match.target_address else [s.prefix for s in sites]:
            narrowed = match._replace(target_address=target)
            priority = CONNECTION_PRIORITY + _narrowness(narrowed)
            for packets, first in _packets(narrowed, vpn_id):
                flow = Flow(INGRESS, priority, packets, first + actions, meter)
                self.rules.add_ingress(dpid, flow, trunk)


def _packets(match: Match, vpn_id: int) -> Iterator[tuple[Fields, Actions]]:
    """A connection's matches, each with what is done first.

    A later fragment has no ports. The switch has put those of the first one in registers.
    """
    between = {
        "metadata": vpn_id,
        "eth_type": IPV4,
        "ip_proto": PROTOCOLS.get(match.protocol),
        "ipv4_src": prefix(match.source_address or _ANYWHERE).value,
        "ipv4_dst": prefix(match.target_address or _ANYWHERE).value,
    }
    source, target = match.source_port or None, match.target_port or None
    whole = fields(**between, **{f"{match.protocol}_src": source, f"{match.protocol}_dst": target})
    if match.protocol == "udp" and (source or target):
        yield whole, CLAIM_FRAGMENTS
        yield fields(**between, ip_frag=LATER_FRAGMENT, reg0=source, reg1=target), ()
    else:
        yield whole, ()


def _narrowness(match: Match) -> int:
    """Where matches overlap, the higher wins. Two of equal narrowness never half overlap."""
    ports = 4 * bool(match.target_port) + 2 * bool(match.source_port) + bool(match.protocol)
    target = prefix(match.target_address or _ANYWHERE).length
    return (ports * 33 + target) * 33 + prefix(match.source_address or _ANYWHERE).length


def _finely_hashed(buckets: list[Bucket]) -> list[Bucket]:
    """Open vSwitch uses 16 slots unless some bucket is too light for that, so split one off."""
    if all(b.weight % 4 == 0 for b in buckets) or any(b.weight == 1 for b in buckets):
        return buckets
    *others, last = buckets
    return [*others, last._replace(weight=last.weight - 1), last._replace(weight=1)]
