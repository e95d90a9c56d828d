"""Commands for ``tc -batch``. The userspace datapath ignores OpenFlow queues, so tc classifies."""

from collections.abc import Collection
from typing import NamedTuple

BURST_S = 0.03
"""A link makes up for a pause this long. With less, a late timer would leave it idle."""

_LEAST_BURST_FRAMES = 4
_ROOM_FOR_LABELS = 16
_QOS, _REST, _UNSHAPED = "1:10", "1:20", "1:0"

LEAST_SHARE = 0.001
"""The part of a link that best effort keeps, however much else there is."""

# A full queue must not look like a dead link: ARP, the two kinds of cable probe, IS-IS and OSPF.
_CONTROL = (
    *((protocol, "u32 0 0") for protocol in ("arp", "0x88cc", "0x88b5", "802_2")),
    ("ip", "ip protocol 89 0xff"),
)


class Shape(NamedTuple):
    """A link's rate, in frames of one size whatever their labels, and what its queues hold."""

    frames_per_s: float
    frame_bytes: int
    queue_frames: int
    priority_queue_frames: int

    @property
    def burst_frames(self) -> int:
        """How many may leave at once after a pause."""
        return max(round(self.frames_per_s * BURST_S), _LEAST_BURST_FRAMES)


def class_queues(device: str, shape: Shape, priority: Collection[int]) -> list[str]:
    """Limit a device's rate, with the ``priority`` traffic classes served before the rest."""
    on, counted = f"dev {device}", shape.frame_bytes + _ROOM_FOR_LABELS
    bps, burst = round(shape.frames_per_s * counted * 8), shape.burst_frames * counted
    kept = max(round(bps * LEAST_SHARE), 8)
    limits = f"ceil {bps} cburst {burst} mpu {counted} quantum 1600"
    commands = [
        f"qdisc replace {on} root handle 1: htb default 20",
        f"class add {on} parent 1: classid 1:1 htb rate {bps} burst {burst} {limits}",
        f"class add {on} parent 1:1 classid {_QOS} htb rate {bps - kept} burst {burst} {limits}",
        f"class add {on} parent 1:1 classid {_REST} htb rate {kept} burst 1 {limits} prio 1",
        # Dropping at the tail would favour the trunks that send most evenly.
        f"qdisc add {on} parent {_QOS} pfifo_head_drop limit {shape.priority_queue_frames}",
        f"qdisc add {on} parent {_REST} pfifo_head_drop limit {shape.queue_frames}",
    ]
    filters = [(protocol, match, _UNSHAPED) for protocol, match in _CONTROL]
    for bits in priority:
        # After the penultimate hop's pop, the class is in the DSCP alone.
        filters += [
            ("0x8847", f"u32 {bits << 9:#x} 0xe00 at 0", _QOS),
            ("ip", f"u8 {bits << 5:#x} 0xe0 at 1", _QOS),
            ("802.1q", f"u8 {bits << 5:#x} 0xe0 at 5", _QOS),
        ]
    return commands + [
        f"filter add {on} parent 1: prio {order} protocol {protocol} u32 match {match} flowid {to}"
        for order, (protocol, match, to) in enumerate(filters, start=1)
    ]


def divert(interface: str, device: str) -> list[str]:
    """Send what leaves an interface through another device first."""
    return [
        f"qdisc add dev {interface} clsact",
        f"filter add dev {interface} egress protocol all u32 match u32 0 0 "
        f"action mirred egress redirect dev {device}",
    ]


def undivert(interface: str) -> str:
    return f"qdisc del dev {interface} clsact"


def delay(interface: str, delay_s: float) -> str:
    return f"qdisc replace dev {interface} root netem delay {round(delay_s * 1e6)}us limit 10000"
