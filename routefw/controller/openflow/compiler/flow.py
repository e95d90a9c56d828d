"""The ``flow`` encoding, for switches without MPLS: each hop matches the target's prefixes.

The ingress notes its choice of route in a VLAN tag. Without it, routes that meet could not part
again, and a new route could not be laid beside the old one.
"""

from collections.abc import Iterator
from itertools import pairwise

from routefw.controller.intent.layout import Hop
from routefw.controller.openflow.compiler.encoding import Encoding
from routefw.controller.openflow.compiler.entries import (
    IN_PORT,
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
from routefw.model import InputError

_PRIORITY = 100


class FlowEncoding(Encoding):
    def vpn_id(self, dpid: int, vpn: str) -> int:
        raise _inexpressible(f'VPN "{vpn}"')

    def attach_vpn(self, dpid: int, vpn: str) -> None:
        raise _inexpressible(f'VPN "{vpn}"')

    def enter(self, leg: Leg, traffic_class: int, vpn: str | None, *, in_bucket: bool) -> Actions:
        if leg.backup:
            raise _inexpressible("a backup route")
        hops = [self._layout.hops[link] for link in leg.links]
        # A switch ignores an output that names the port on which the packet came.
        outputs = [hops[0].port]
        outputs += [IN_PORT if b.port == a.peer_port else b.port for a, b in pairwise(hops)]
        egress, onward = hops[-1].peer, Action("pop_vlan")
        for start, end in _stretches(hops):
            name = (*hops[start:], "back") if outputs[start] == IN_PORT else tuple(hops[start:])
            tag = vlan_vid(self._rules.numbers.number(egress, "vlan", name))
            for site in self._layout.sites[self._layout.nodes[egress], None]:
                target = prefix(site.prefix)
                match = fields(eth_type=IPV4, vlan_vid=tag, ipv4_dst=target.value)
                for at in range(start, end):
                    actions = (*([onward] if at == end - 1 else []), Action("output", outputs[at]))
                    flow = Flow(TRANSIT, _PRIORITY + target.length, match, actions)
                    self._rules.add(hops[at].dpid, flow)
            onward = Action("vlan_vid", tag)
        push = (Action("push_vlan", VLAN), onward) if len(hops) > 1 else ()
        return *push, Action("output", outputs[0])


def _stretches(hops: list[Hop]) -> Iterator[tuple[int, int]]:
    """From the end backwards, runs of transit hops that pass no switch twice. Each has a tag."""
    end, passed = len(hops), set[int]()
    for at in range(len(hops) - 1, 0, -1):
        if hops[at].dpid in passed:
            yield at + 1, end
            end, passed = at + 1, set()
        passed.add(hops[at].dpid)
    if end > 1:
        yield 1, end


def _inexpressible(what: str) -> InputError:
    return InputError(f"the flow encoding cannot express {what}; use the mpls encoding")
