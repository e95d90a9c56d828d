"""What the compiler makes."""

from collections import defaultdict

from routefw.controller.openflow.compiler.entries import (
    TRANSIT,
    Action,
    Bucket,
    Entries,
    Entry,
    Flow,
    Group,
    GroupType,
)
from routefw.controller.openflow.compiler.numbers import Draft, Numbers


class RuleSet:
    """The entries of a plan or a connection, by datapath id.

    ``paths`` holds label rules and groups. They never change, may be shared with other rule sets,
    and carry nothing until a rule in ``edges`` steers packets into them.
    """

    def __init__(self, in_use: Numbers | None = None) -> None:
        self.paths: defaultdict[int, Entries] = defaultdict(dict)
        self.edges: defaultdict[int, Entries] = defaultdict(dict)
        self.numbers = Draft(in_use or Numbers())

    def add(self, dpid: int, entry: Entry) -> None:
        is_path = isinstance(entry, Group) or (isinstance(entry, Flow) and entry.table == TRANSIT)
        (self.paths if is_path else self.edges)[dpid][entry.key] = entry

    def group(self, dpid: int, kind: GroupType, *buckets: Bucket) -> Action:
        """Add a group, and return the action that leads to it."""
        number = self.numbers.number(dpid, "group", (kind, buckets))
        self.add(dpid, Group(number, kind, buckets))
        return Action("group", number)

    def on(self, dpid: int) -> Entries:
        return self.paths.get(dpid, {}) | self.edges.get(dpid, {})

    def switches(self) -> set[int]:
        return self.paths.keys() | self.edges.keys()
