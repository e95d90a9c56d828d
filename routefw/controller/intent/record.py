"""The one record of what the network should do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from routefw.controller.intent.layout import Layout
from routefw.model import Plan
from routefw.model.arrays import Floats
from routefw.routing import RoutesInForce, routes_in_force

Numbering = Mapping[Any, int]
"""The labels and ids that a protocol chose, by names of its own. A restart must find them again."""


class Revision(NamedTuple):
    """A plan as a client gave it, and how it was to be installed."""

    document: bytes
    encoding: str = "mpls"
    admitted_only: bool = False
    number: int = 0
    time_s: float = 0.0
    rolled_back_to: int = 0
    adapt_s: float = 0.0
    """How often the plan is adapted to the measured traffic; 0 for never."""
    margin: float = 0.0

    def asks_the_same_as(self, other: "Revision") -> bool:
        return self[:3] == other[:3] and (self.adapt_s, self.margin) == (
            other.adapt_s,
            other.margin,
        )


class Adapted(NamedTuple):
    """A plan that the method made for measured traffic. Its scenario has those loads."""

    plan: Plan
    document: bytes


@dataclass(frozen=True, eq=False)
class Intent:
    """It never changes, so anyone may read it without a lock. A change makes a new one."""

    revision: Revision
    applied: Plan
    """The revision's plan."""
    layout: Layout
    plan: Plan
    """``base``, or what the method has made of it since."""
    document: bytes
    """``plan`` as JSON, for the store."""
    request_id: str = ""
    """That of the last apply, so that one cut short by a crash is not done twice."""
    drained: frozenset[int] = frozenset()
    failed: frozenset[int] = frozenset()
    avoided: frozenset[str] = frozenset()
    """Nodes that were silent when a route through them was to be laid."""
    macs: Mapping[Any, str] = field(default_factory=dict)
    """The MAC addresses that a protocol has learnt, by keys of its own."""
    adapted: Adapted | None = None

    @property
    def base(self) -> Plan:
        """The plan to go back to when every link has returned."""
        return self.adapted.plan if self.adapted else self.applied

    @property
    def base_document(self) -> bytes:
        return (self.adapted or self.revision).document

    @property
    def encoding(self) -> str:
        return self.revision.encoding

    @property
    def admitted_only(self) -> bool:
        return self.revision.admitted_only

    @cached_property
    def down(self) -> frozenset[int]:
        """The links that routes keep off."""
        return self.drained.union(self.failed, *map(self.layout.network.links_at, self.avoided))

    @cached_property
    def routes(self) -> RoutesInForce:
        """Worked out once, for the compiler, for admissions and for status."""
        return routes_in_force(self.plan, self.down, "local")

    @cached_property
    def planned_mbps(self) -> Floats:
        """By link, the load that the plan expects on the routes in force."""
        return self.routes.link_loads()

    @property
    def needed(self) -> dict[str, int]:
        """Every switch, but for one whose links are all drained: it may be away for repair."""
        network, drained = self.layout.network, self.drained
        return {
            node: dpid
            for node, dpid in self.layout.dpids.items()
            if not (drained and (links := network.links_at(node)) and drained.issuperset(links))
        }
