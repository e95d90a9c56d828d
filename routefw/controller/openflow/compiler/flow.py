"""The ``flow`` encoding, for switches without MPLS: each hop matches the target's prefixes.

The ingress notes its choice of route in a VLAN tag. Without it, routes that meet could not part
again, and a new route could not be laid beside the old one.
"""

from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import (
    IPV4,
    TRANSIT,
    VLAN,
    Action,
    Actions,
    Flow,
    fields,
    prefix,
    vlan_vid,
)
from routefw.controller.openflow.compiler.legs import Leg
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.model import InputError

_PRIORITY = 100


class FlowEncoding:
    def __init__(self, layout: Layout, rules: RuleSet) -> None:
        self._layout = layout
        self._rules = rules

    def vpn_id(self, dpid: int, vpn: str) -> int:
        raise _inexpressible(f'VPN "{vpn}"')

    def attach_vpn(self, dpid: int, vpn: str) -> None:
        raise _inexpressible(f'VPN "{vpn}"')

    def enter(self, leg: Leg, traffic_class: int, vpn: str | None, *, in_bucket: bool) -> Actions:
        """Build a leg's rules, and return the actions that put a packet on it."""
        if leg.backup:
            raise _inexpressible("a backup route")
        first, *rest = (self._layout.hops[link] for link in leg.links)
        if not rest:
            return (Action("output", first.port),)
        egress = rest[-1].peer
        tag = vlan_vid(self._rules.numbers.number(egress, "vlan", tuple(rest)))
        for site in self._layout.sites[self._layout.nodes[egress], None]:
            target = prefix(site.prefix)
            match = fields(eth_type=IPV4, vlan_vid=tag, ipv4_dst=target.value)
            for hop in rest:
                untag = (Action("pop_vlan"),) if hop is rest[-1] else ()
                actions = (*untag, Action("output", hop.port))
                self._rules.add(hop.dpid, Flow(TRANSIT, _PRIORITY + target.length, match, actions))
        return Action("push_vlan", VLAN), Action("vlan_vid", tag), Action("output", first.port)


def _inexpressible(what: str) -> InputError:
    return InputError(f"the flow encoding cannot express {what}; use the mpls encoding")
