"""What the compiler makes."""

from collections import defaultdict
from collections.abc import Hashable, Mapping

from routefw.controller.openflow.compiler.entries import (
    NEXT_HOPS,
    TRANSIT,
    Action,
    Bucket,
    Entries,
    Entry,
    Flow,
    Group,
    GroupType,
    Key,
    Meter,
)
from routefw.controller.openflow.compiler.numbers import Draft, Numbers
from routefw.model import DemandKey


class RuleSet:
    """The entries of a plan or a connection, by datapath id.

    ``paths`` holds label rules, groups and trunks' meters. They never change, may be shared with
    other rule sets, and carry nothing until a rule in ``edges`` steers packets into them.
    """

    def __init__(
        self, in_use: Numbers | None = None, nodes: Mapping[int, str] | None = None
    ) -> None:
        self.paths: defaultdict[int, Entries] = defaultdict(dict)
        self.edges: defaultdict[int, Entries] = defaultdict(dict)
        self.trunks: defaultdict[int, dict[Key, DemandKey]] = defaultdict(dict)
        """The trunk whose traffic each ingress rule counts."""
        self.numbers = Draft(in_use or Numbers(), nodes)

    def add(self, dpid: int, entry: Entry) -> None:
        is_path = not isinstance(entry, Flow) or entry.table in (TRANSIT, NEXT_HOPS)
        (self.paths if is_path else self.edges)[dpid][entry.key] = entry

    def add_ingress(self, dpid: int, flow: Flow, trunk: DemandKey) -> None:
        key = flow.key
        self.edges[dpid][key], self.trunks[dpid][key] = flow, trunk

    def group(self, dpid: int, kind: GroupType, *buckets: Bucket) -> Action:
        """Add a group, and return the action that leads to it."""
        number = self.numbers.number(dpid, "group", (kind, buckets))
        self.add(dpid, Group(number, kind, buckets))
        return Action("group", number)

    def meter(self, dpid: int, owner: Hashable, mbps: float, *, at_edge: bool = False) -> int:
        """Add a meter, and return its id. One ``at_edge`` comes and goes with its ingress rule."""
        rate_kbps = min(max(round(mbps * 1000), 1), 2**32 - 1)
        meter = Meter.at(self.numbers.number(dpid, "meter", (owner, rate_kbps)), rate_kbps)
        (self.edges if at_edge else self.paths)[dpid][meter.key] = meter
        return meter.id

    def on(self, dpid: int) -> Entries:
        return self.paths.get(dpid, {}) | self.edges.get(dpid, {})

    def switches(self) -> set[int]:
        return self.paths.keys() | self.edges.keys()
