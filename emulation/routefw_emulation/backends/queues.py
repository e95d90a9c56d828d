"""Commands for ``tc -batch``. The userspace datapath ignores OpenFlow queues, so tc classifies."""

from collections.abc import Collection

_BURST_S = 0.03  # With less, a late timer leaves the link idle.


def class_queues(interface: str, mbps: float, priority: Collection[int], deep: bool) -> list[str]:
    """Limit a link to ``mbps``, with the ``priority`` traffic classes served before the rest.

    Queues must be short unless the switch's send buffer is ``deep``: once they fill it, the switch
    drops frames on every port.
    """
    on, bps = f"dev {interface}", round(mbps * 1e6)
    burst = max(round(bps * _BURST_S / 8), 3200)
    limits = f"ceil {bps} burst {burst} cburst {burst} quantum 1600"
    first, rest = (2000, 100) if deep else (20, 20)
    commands = [
        f"qdisc replace {on} root handle 1: htb default 20",
        f"class add {on} parent 1: classid 1:1 htb rate {bps} {limits}",
        f"class add {on} parent 1:1 classid 1:10 htb rate {bps * 99 // 100} {limits} prio 0",
        f"class add {on} parent 1:1 classid 1:20 htb rate {max(bps // 100, 8)} {limits} prio 1",
        # A tail drop fails the switch's write, and with it the frames behind in the same batch.
        f"qdisc add {on} parent 1:10 pfifo_head_drop limit {first}",
        f"qdisc add {on} parent 1:20 pfifo_head_drop limit {rest}",
    ]
    for bits in priority:
        # After the penultimate hop's pop, the class is in the DSCP alone.
        for order, protocol, match in (
            (1, "0x8847", f"u32 {bits << 9:#x} 0xe00 at 0"),
            (2, "ip", f"u8 {bits << 5:#x} 0xe0 at 1"),
            (3, "802.1q", f"u8 {bits << 5:#x} 0xe0 at 5"),
        ):
            commands.append(
                f"filter add {on} parent 1: prio {order} protocol {protocol} "
                f"u32 match {match} flowid 1:10"
            )
    return commands


def delay(interface: str, delay_s: float) -> str:
    return f"qdisc replace dev {interface} root netem delay {round(delay_s * 1e6)}us limit 10000"


def are_empty(statistics: str) -> bool:
    """Read the output of ``tc -s qdisc show``."""
    return statistics.count("backlog") == statistics.count("backlog 0b")


def remove(interface: str) -> str:
    return f"qdisc del dev {interface} root"
