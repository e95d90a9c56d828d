"""Flows, groups and meters as plain values, with OpenFlow 1.3's names for fields and actions."""

from functools import lru_cache
from ipaddress import IPv4Network
from typing import Any, Literal, NamedTuple

COOKIE = int.from_bytes(b"routefw\0")
"""Marks our flows. Groups and meters have no cookie, so ours keep to the ranges below."""
GROUP_IDS = range(0x72000000, 0x73000000)
METER_IDS = range(256, 65536)
SPARE_METER_IDS = range(1, 256)
"""Shared with others, and used only when a switch has no more of ours."""

PORTS, INGRESS, TRANSIT, DELIVERY = TABLES = range(4)
"""The pipeline. Edge ports lead to INGRESS and link ports to TRANSIT; both lead to DELIVERY."""
ARP_REPLIES, HOSTS, FRAGMENTS, DATAGRAMS, NEXT_HOPS = range(4, 9)
"""Tables that need Open vSwitch's extensions. The switch itself fills HOSTS and DATAGRAMS."""
CONNECTION_PRIORITY = 10_000
"""In INGRESS, the rules of connections have this or more."""

IPV4, ARP, VLAN, MPLS, LLDP = 0x0800, 0x0806, 0x8100, 0x8847, 0x88CC
IN_PORT, CONTROLLER, ANY_PORT = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF
VLAN_PRESENT = 0x1000
ROUTER_MAC = "02:72:66:77:00:01"
"""What a host is told when it asks for its gateway, or for a host of another site."""
PROBE_MAC = "02:72:66:77:00:02"
"""The source of the frames that check cables."""
BROADCAST = "ff:ff:ff:ff:ff:ff"

FIELDS = (
    *("in_port", "metadata", "eth_dst", "eth_src", "eth_type", "vlan_vid", "ip_dscp", "ip_proto"),
    *("ipv4_src", "ipv4_dst", "tcp_src", "tcp_dst", "udp_src", "udp_dst"),
    *("arp_op", "arp_spa", "arp_tpa", "arp_sha", "mpls_label", "mpls_tc", "mpls_bos"),
    *("ip_frag", "reg0", "reg1"),
)
"""The fields that we match or set, each after its prerequisites."""
_RANK = {field: rank for rank, field in enumerate(FIELDS)}

Fields = tuple[tuple[str, Any], ...]
Key = tuple[Any, ...]
"""What identifies an entry within its switch."""


class Action(NamedTuple):
    """An action, such as ``("output", 3)``. A field's name as the kind sets that field."""

    kind: str
    value: Any = 0


Actions = tuple[Action, ...]


class Flow(NamedTuple):
    table: int
    priority: int
    match: Fields
    actions: Actions = ()
    meter: int | None = None
    metadata: int | None = None
    goto: int | None = None

    @property
    def key(self) -> Key:
        return self[:3]


class Bucket(NamedTuple):
    """Its actions are a set: the switch runs one of each kind, in the standard's order."""

    actions: Actions
    weight: int = 0
    watch_port: int = ANY_PORT


GroupType = Literal["all", "select", "indirect", "ff"]


class Group(NamedTuple):
    id: int
    type: GroupType
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return "group", self.id


class Meter(NamedTuple):
    """Drops what exceeds the rate. A burst of 0 leaves its size to the switch."""

    id: int
    rate_kbps: int
    burst_kbit: int

    @classmethod
    def at(cls, number: int, rate_kbps: int) -> "Meter":
        """With a burst of under 100 ms, a meter passes far less than its rate.

        Among the spare ids, a burst of one kilobit more tells our meters from those of others.
        """
        return cls(number, rate_kbps, max(rate_kbps // 10, 32) + (number in SPARE_METER_IDS))

    @property
    def key(self) -> Key:
        return "meter", self.id


Entry = Flow | Group | Meter
Entries = dict[Key, Entry]

HEAR_LLDP = Flow(PORTS, 200, (("eth_src", PROBE_MAC),), (Action("output", CONTROLLER),))
"""The one rule that a switch gets before any plan, so that its cabling can be checked."""


def fields(**values: Any) -> Fields:
    """A match in its one canonical order. A value of ``None`` matches anything."""
    ordered = _in_order(tuple(values))
    return tuple([(name, values[name]) for name in ordered if values[name] is not None])


@lru_cache(maxsize=256)
def _in_order(names: tuple[str, ...]) -> list[str]:
    return sorted(names, key=lambda name: _RANK.get(name, len(_RANK)))


def vlan_vid(vlan: int | None) -> int:
    """The field's value for a tag, or for an untagged frame."""
    return 0 if vlan is None else vlan | VLAN_PRESENT


class Prefix(NamedTuple):
    """An IPv4 prefix. ``value`` is spelt as a switch reports it, so that the two compare equal."""

    value: str | tuple[str, str] | None
    length: int
    first: int

    def holds(self, other: "Prefix") -> bool:
        return self.length <= other.length and not (self.first ^ other.first) >> 32 - self.length


@lru_cache(maxsize=4096)
def prefix(text: str) -> Prefix:
    network = IPv4Network(text, strict=False)
    first, length = network.network_address, network.prefixlen
    value = str(first) if length == 32 else (str(first), str(network.netmask))
    return Prefix(value if length else None, length, int(first))
