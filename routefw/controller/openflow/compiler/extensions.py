"""What we ask of Open vSwitch beyond OpenFlow 1.3, and what is left of a rule without it."""

from typing import NamedTuple

from routefw.controller.openflow.compiler.entries import (
    COOKIE,
    DATAGRAMS,
    HOSTS,
    IPV4,
    TABLES,
    Flow,
)

LEARNT = COOKIE + 1
"""The cookie of the flows that a switch adds by itself. They go with the rule that taught them."""
FIRST_FRAGMENT, LATER_FRAGMENT = 1, 3
UDP = 17

_ACTIONS = frozenset(
    {"move", "push", "pop", "resubmit", "learn", "multipath", "metadata", "reg0", "reg1"}
)
_FIELDS = frozenset({"ip_frag", "reg0", "reg1"})


class Lesson(NamedTuple):
    """The flow that a switch learns from a packet. Each pair is its field, then the packet's."""

    table: int
    constants: tuple[tuple[str, int], ...]
    matches: tuple[tuple[str, str], ...]
    loads: tuple[tuple[str, str, int], ...]
    """Also with the number of bits."""
    lifetime_s: int
    priority: int = 1
    limit: int = 65_536


_PORTS = Lesson(
    DATAGRAMS,
    constants=(("eth_type", IPV4),),
    matches=tuple((name, name) for name in ("metadata", "ip_src", "ip_dst")),
    loads=(("reg0", "udp_src", 16), ("reg1", "udp_dst", 16)),
    lifetime_s=30,
)
LESSONS = {
    # From an ARP message: the MAC address of an IP address, in a VPN and behind the port in reg0.
    "host": Lesson(
        HOSTS,
        constants=(("eth_type", IPV4),),
        matches=(("metadata", "metadata"), ("reg0", "reg0"), ("ip_dst", "arp_spa")),
        loads=(("eth_dst", "arp_sha", 48),),
        lifetime_s=0,
    ),
    # From a first fragment: the ports of the fragments that follow it, which have none.
    "ports": _PORTS,
    # A switch learns too slowly to follow flows that take turns, so a connection's goes first.
    "admitted ports": _PORTS._replace(lifetime_s=2, priority=2),
}
"""``Action("learn", name)`` teaches one."""
ADMITTED = 1 << 16
"""In reg0, where no port can be taken for it: the packet is a connection's."""


def standard(flow: Flow) -> Flow | None:
    """The flow for a switch without the extensions, which may have to do without it."""
    if max(flow.table, flow.goto or 0) not in TABLES or not _FIELDS.isdisjoint(dict(flow.match)):
        return None
    return flow._replace(actions=tuple(a for a in flow.actions if a.kind not in _ACTIONS))
