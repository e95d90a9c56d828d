"""What a lab's routers are configured with before any plan: the IGP, TE and segment routing.

Hellos are frequent and the time to miss them is long, so that a busy machine loses no neighbour.
A router learns of a cut cable from its carrier.
"""

from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address

from routefw.controller.frr import MOST_LABELS
from routefw.model import IgpRouter, Inventory, Link, Network
from routefw_emulation.backends.frr.addressing import EDGE

HOST_COST = 1
"""What the last hop, to a host, adds to a route's metric."""

_LONGEST_DELAY_US = 2**24 - 1


def link_parameters(node: str, network: Network, inventory: Inventory) -> Iterator[str]:
    """For zebra: the capacity and delay that each link is advertised with."""
    # The kernel takes a cut link out of its next-hop groups, and zebra 8.4 never puts it back.
    yield "no zebra nexthop kernel enable"
    for link in network.out_links[node]:
        yield f"interface {inventory.interfaces[link.id].name}"
        yield from (" link-params", "  enable")
        # FRR refuses a bandwidth that is not above these, and their default is 1.4 Gbit/s.
        yield from (f"  unrsv-bw {priority} 0" for priority in range(8))
        yield from ("  max-rsv-bw 0", f"  max-bw {link.capacity_mbps * 125_000!r}")
        if delay := delay_us(link):
            yield f"  delay {delay}"
        yield from (" exit-link-params", "exit")


def reminder(node: str, network: Network, inventory: Inventory) -> Iterator[str]:
    """For zebra, last. OSPF may overlook a link's parameters until one of them changes."""
    for link in network.out_links[node]:
        yield f"interface {inventory.interfaces[link.id].name}"
        yield from (" link-params", "  use-bw 0", " exit-link-params", "exit")


def delay_us(link: Link) -> int:
    return min(round((link.delay_s or 0) * 1e6), _LONGEST_DELAY_US)


def advertised(router: IgpRouter) -> IgpRouter:
    """What the IGP can tell of a router."""
    depth = router.max_stack_depth and min(router.max_stack_depth, MOST_LABELS)
    return replace(router, max_stack_depth=depth, address=None)


def ospf(node: str, network: Network, inventory: Inventory) -> Iterator[str]:
    router = inventory.routers[node]
    yield from ("router ospf", f" ospf router-id {router.router_id}")
    yield from (" timers throttle spf 0 50 500", " timers throttle lsa all 0")
    yield from (" timers lsa min-arrival 0", "exit")
    for name in ("lo", EDGE):
        yield from (f"interface {name}", f" ip ospf cost {HOST_COST}", " ip ospf passive")
        yield from (" ip ospf area 0", "exit")
    # A SID needs its interface. All comes before it can be advertised, as a correction waits 5 s.
    yield from ("router ospf", " router-info area", *_traffic_engineering(router))
    yield from (" capability opaque", "exit")
    for link in network.out_links[node]:
        yield f"interface {inventory.interfaces[link.id].name}"
        yield from (" ip ospf network point-to-point", " ip ospf hello-interval 1")
        yield from (" ip ospf dead-interval 120", " ip ospf retransmit-interval 1")
        yield from (" ip ospf area 0", "exit")


def isis(node: str, network: Network, inventory: Inventory) -> Iterator[str]:
    digits = "".join(f"{byte:03}" for byte in IPv4Address(inventory.routers[node].router_id).packed)
    yield from ("router isis routefw", " is-type level-2-only")
    yield " lsp-timers gen-interval 1 refresh-interval 900 max-lifetime 1200"
    yield from (f" net 49.0001.{digits[:4]}.{digits[4:8]}.{digits[8:]}.00", "exit")
    for name in ("lo", EDGE):
        yield from (f"interface {name}", " ip router isis routefw", " isis passive")
        yield from (f" isis metric {HOST_COST}", "exit")
    for link in network.out_links[node]:
        yield f"interface {inventory.interfaces[link.id].name}"
        yield from (" ip router isis routefw", " isis network point-to-point")
        yield from (" isis hello-interval 1", " isis hello-multiplier 100", "exit")


def isis_traffic_engineering(router: IgpRouter) -> Iterator[str]:
    """Once IS-IS runs on its interfaces: it leaves out any that come later."""
    yield from ("router isis routefw", *_traffic_engineering(router), "exit")


def _traffic_engineering(router: IgpRouter) -> Iterator[str]:
    yield from (" mpls-te on", f" mpls-te router-address {router.router_id}")
    yield from (" segment-routing on", " segment-routing global-block {} {}".format(*router.srgb))
    if depth := advertised(router).max_stack_depth:
        yield f" segment-routing node-msd {depth}"
    if router.sid_index is not None:
        yield f" segment-routing prefix {router.router_id}/32 index {router.sid_index}"
