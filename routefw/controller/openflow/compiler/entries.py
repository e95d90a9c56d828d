"""Flows, groups and meters as plain values, with OpenFlow 1.3's names for fields and actions."""

from functools import lru_cache
from ipaddress import IPv4Network
from typing import Any, Literal, NamedTuple

COOKIE = int.from_bytes(b"routefw\0")
"""Marks our flows. Groups and meters have no cookie, so ours keep to the ranges below."""
GROUP_IDS = range(0x72000000, 0x73000000)
METER_IDS = range(256, 65536)

PORTS, INGRESS, TRANSIT, DELIVERY = TABLES = range(4)
"""The pipeline. Edge ports lead to INGRESS and link ports to TRANSIT; both lead to DELIVERY."""

IPV4, ARP, VLAN, MPLS, LLDP = 0x0800, 0x0806, 0x8100, 0x8847, 0x88CC
IN_PORT, CONTROLLER, ANY_PORT = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF
VLAN_PRESENT = 0x1000
ROUTER_MAC = "02:72:66:77:00:01"
"""What a host is told when it asks for its gateway."""

FIELDS = (
    *("in_port", "metadata", "eth_dst", "eth_type", "vlan_vid", "ip_dscp", "ip_proto"),
    *("ipv4_src", "ipv4_dst", "tcp_src", "tcp_dst", "udp_src", "udp_dst"),
    *("mpls_label", "mpls_tc", "mpls_bos"),
)
"""The fields that we match or set, each after its prerequisites."""
_RANK = {field: rank for rank, field in enumerate(FIELDS)}

Fields = tuple[tuple[str, Any], ...]
Key = tuple[Any, ...]
"""What identifies an entry within its switch."""


class Action(NamedTuple):
    """An action, such as ``("output", 3)``. A field's name as the kind sets that field."""

    kind: str
    value: int | str = 0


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
    """Drops what exceeds the rate."""

    id: int
    rate_kbps: int
    burst_kbit: int

    @property
    def key(self) -> Key:
        return "meter", self.id


Entry = Flow | Group | Meter
Entries = dict[Key, Entry]

HEAR_LLDP = Flow(PORTS, 200, (("eth_type", LLDP),), (Action("output", CONTROLLER),))
"""The one rule that a switch gets before any plan, so that its cabling can be checked."""


def fields(**values: Any) -> Fields:
    """A match in its one canonical order. A value of ``None`` matches anything."""
    given = [item for item in values.items() if item[1] is not None]
    given.sort(key=lambda item: _RANK.get(item[0], len(_RANK)))
    return tuple(given)


def vlan_vid(vlan: int | None) -> int:
    """The field's value for a tag, or for an untagged frame."""
    return 0 if vlan is None else vlan | VLAN_PRESENT


class Prefix(NamedTuple):
    """An IPv4 prefix. ``value`` is spelt as a switch reports it, so that the two compare equal."""

    value: str | tuple[str, str] | None
    length: int


@lru_cache(maxsize=4096)
def prefix(text: str) -> Prefix:
    network = IPv4Network(text, strict=False)
    address, length = str(network.network_address), network.prefixlen
    if length == 32:
        return Prefix(address, length)
    return Prefix((address, str(network.netmask)) if length else None, length)
