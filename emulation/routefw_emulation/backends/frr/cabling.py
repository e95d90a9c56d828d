"""The interfaces of a lab, as commands for ``ip -batch``.

Every cable is a veth pair in the sandbox's namespace, where it can be watched, shaped and cut as
Mininet's can. A router's interface is a macvlan that takes over one end.
"""

from collections.abc import Iterator
from pathlib import Path

from routefw.model import Inventory, Site
from routefw_emulation.backends.frr.addressing import (
    CONTROLLER_ADDRESS,
    EDGE,
    MANAGEMENT,
    gateway_of,
)
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import disable_ipv6

_GATEWAY_MAC, _HOST_MAC = "02:ff:ff:ff:ff:02", "02:ff:ff:ff:ff:01"
"""The addresses that probes carry."""
_ADDRESSES_PROTOCOL_AND_PORTS = 0x37
_FIRST_INDEX = 100_000
HASH_SEED = Path("/proc/sys/net/ipv4/fib_multipath_hash_seed")


class Cabling:
    """Neighbours are fixed, because all namespaces share the machine's one small ARP table."""

    def __init__(self, wiring: Wiring, inventory: Inventory) -> None:
        self._wiring, self._inventory = wiring, inventory
        ports = *wiring.peers, *wiring.hosts
        self._indices = {port: index for index, port in enumerate(ports, start=_FIRST_INDEX)}

    def between(self) -> Iterator[str]:
        """For the sandbox, first."""
        yield f"address add {CONTROLLER_ADDRESS}/32 dev lo"
        for ends in self._wiring.cables:
            near, far = (f"{self._end(port)} address {_mac(port)}" for port in ends)
            yield f"link add {near} type veth peer {far}"
            yield from (f"link set dev {port.interface} up" for port in ends)

    def to_router(self, node: str, pid: int) -> Iterator[str]:
        """For the sandbox."""
        for link in self._wiring.network.out_links[node]:
            name = self._inventory.interfaces[link.id].name
            yield self._macvlan(self._wiring.ends[link.id][0], f"{name}", pid)
        ours = f"{self._wiring.bridges[node]}-mgmt"
        yield f"link add name {ours} up type veth peer name {MANAGEMENT} netns {pid}"
        for address in self._own_addresses(node):
            yield f"route add {address}/32 dev {ours}"

    def to_host(self, site: Site, router_pid: int, host_pid: int) -> Iterator[str]:
        """For the sandbox."""
        port = self._wiring.port(site)
        theirs = f"name {site.name}-eth0 address {_HOST_MAC} netns {host_pid}"
        yield f"link add {self._end(port)} address {_GATEWAY_MAC} up type veth peer {theirs}"
        yield self._macvlan(port, EDGE, router_pid)

    def in_router(self, site: Site) -> Iterator[str]:
        interfaces = self._inventory.interfaces
        yield from ("link set dev lo up", f"link set dev {MANAGEMENT} up")
        yield from (f"address add {each}/32 dev lo" for each in self._own_addresses(site.node))
        yield f"route add {CONTROLLER_ADDRESS}/32 dev {MANAGEMENT}"
        yield from _facing(EDGE, f"{gateway_of(site)}/30", site.address, _HOST_MAC)
        for link in self._wiring.network.out_links[site.node]:
            assert link.reverse is not None
            near, far = interfaces[link.id], interfaces[link.reverse]
            yield from _facing(near.name, near.address, far.ip, _mac(self._wiring.ends[link.id][1]))

    def in_host(self, site: Site) -> Iterator[str]:
        yield "link set dev lo up"
        yield from _facing(
            f"{site.name}-eth0", f"{site.address}/30", gateway_of(site), _GATEWAY_MAC
        )
        yield f"route add default via {gateway_of(site)}"

    def _end(self, port: Port) -> str:
        return f"name {port.interface} index {self._indices[port]}"

    def _macvlan(self, port: Port, name: str, pid: int) -> str:
        # zebra 8.4 crashes when a macvlan comes up, unless some interface has its parent's index.
        where = f"index {self._indices[port]} netns {pid}"
        return f"link add link {port.interface} name {name} {where} type macvlan mode passthru"

    def _own_addresses(self, node: str) -> list[str]:
        router = self._inventory.routers[node]
        return list(dict.fromkeys([router.router_id, router.address or router.router_id]))


def _mac(port: Port) -> str:
    return (b"\x02" + int(port.bridge[1:]).to_bytes(3) + port.number.to_bytes(2)).hex(":")


def _facing(name: str | None, address: str | None, peer: str | None, mac: str) -> Iterator[str]:
    yield from (f"address add {address} dev {name}", f"link set dev {name} up")
    yield f"neighbour add {peer} lladdr {mac} dev {name} nud permanent"


def set_up_kernel(*, hash_seed: int | None) -> None:
    """Settings for this network namespace. With a ``hash_seed`` it is a router's."""
    disable_ipv6()
    settings = {"ip_forward": int(hash_seed is not None)}
    settings |= {f"conf/{scope}/rp_filter": 0 for scope in ("all", "default")}
    if hash_seed is not None:
        # Policy 1 would reuse the hash that a sending socket leaves on a packet, at every router.
        settings |= {"fib_multipath_hash_fields": _ADDRESSES_PROTOCOL_AND_PORTS}
        settings |= {"fib_multipath_hash_policy": 3, "igmp_max_memberships": 4096}
        settings["conf/default/ignore_routes_with_linkdown"] = 1
        if HASH_SEED.exists():
            settings[HASH_SEED.name] = hash_seed
    for name, value in settings.items():
        (HASH_SEED.parent / name).write_text(str(value))
