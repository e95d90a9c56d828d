"""How a network maps onto real switches."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Site:
    """Addresses behind an edge port. A VPN's site attaches by its own port, or by a VLAN tag.

    ``address``, ``mac`` and ``name`` describe the host there, where one is known.
    """

    node: str
    port: int
    prefix: str
    vpn: str | None = None
    vlan: int | None = None
    address: str | None = None
    mac: str | None = None
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Inventory:
    """Datapath ids by node, (source port, target port) by link id, and the edge sites."""

    dpids: Mapping[str, int]
    ports: tuple[tuple[int, int], ...]
    sites: tuple[Site, ...] = ()
