"""A scenario under construction: the rules that hold whatever the format."""

import re
import unicodedata
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from routefw.formats.demand_columns import MAX_NODES, DemandColumns, Matrices, key_of
from routefw.formats.text.document import Document
from routefw.formats.text.names import by_folded_name, folded
from routefw.model import (
    DEFAULT_SERVICE,
    Demand,
    DemandArrays,
    Fault,
    InputError,
    Interface,
    Inventory,
    Link,
    Network,
    Node,
    Scenario,
    Service,
    unknown,
)
from routefw.model.demand_arrays import Profile

DEFAULT_CAPACITY_MBPS = 1000.0
"""With no capacity and no demand to go by. It is the most that Mininet shapes."""
MAX_LINKS = 1_000_000
_ON_DEMANDS = re.compile("--demands|--matrix|--step")


class Listed(NamedTuple):
    """A link from a list that does not say whether it is one direction or both."""

    line: int
    source: str
    target: str
    capacity_mbps: float | None
    details: dict[str, Any]


class Draft:
    """What a reader fills in. Its methods refuse bad records, and count those that they drop.

    ``demands`` stays ``None`` unless the file has some, or says that it has none.
    """

    def __init__(self, name: str = "", merge_names: bool = False) -> None:
        self.name, self.merge_names = name, merge_names
        self.nodes: dict[str, Node] = {}
        self.positions: dict[str, int] = {}
        self.links: list[Link] = []
        self.demands: DemandColumns | None = None
        self.matrices: Matrices | None = None
        """A series that has been read, and is yet to be made into demands."""
        self.services: dict[str, Service] = {DEFAULT_SERVICE.name: DEFAULT_SERVICE}
        self.inventory: Inventory | None = None
        self.faults: list[Fault] = []
        self.earlier_notes: list[str] = []
        """What was assumed when the scenario was first read. Kept, but not warned of again."""
        self.unused: list[str] = []
        """What the file holds that the model has no place for."""
        self.dropped: Counter[str] = Counter()
        self.unrated: set[int] = set()
        """The links that have the default capacity only because the file gave none."""
        self.interval_s: float | None = None
        """The time that a traffic snapshot covers."""
        self.measured_at: str | None = None
        """The time of a traffic snapshot, as written."""
        self.hosts: list[str] = []
        """Where a matrix has a row for each host and not each node: the hosts, in its order."""
        self.hosts_files: list[Path] = []
        """The files that would give another order, if they were there."""
        self.matrix_unit = ""
        """The unit of bare matrices that go with this kind of network."""
        self.keep_zero_demands = False
        self.names_by_id: dict[str, str] = {}
        self.renamed = 0
        self._spellings: dict[str, str] = {}
        self._merged: dict[str, str] = {}
        self._uses: Counter[str] = Counter()
        self._unpaired: defaultdict[Hashable, deque[int]] = defaultdict(deque)

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        draft = cls()
        draft.adopt(scenario)
        return draft

    def adopt(self, scenario: Scenario) -> None:
        """Take over a finished scenario."""
        self.name, self.inventory = scenario.name, scenario.inventory
        self.nodes = {node.name: node for node in scenario.network.nodes}
        self.links, self.faults = list(scenario.network.links), list(scenario.faults)
        self.demands = DemandColumns.of(scenario)
        self.positions = dict(scenario.network.index)
        self.services = {service.name: service for service in scenario.services}
        self.earlier_notes = list(scenario.assumptions)

    def network(self) -> Network:
        return Network(tuple(self.nodes.values()), tuple(self.links))

    def add_node(
        self, name: str, position: tuple[float, float] | None = None, id: str | None = None
    ) -> str:
        """Add a node, with a suffix if its name is taken, and return the name it got.

        ``id`` is what the file's links call it, where that differs from its name.
        """
        if len(self.nodes) >= MAX_NODES:
            raise InputError(f"the network is over the limit of {MAX_NODES:,} nodes")
        if not name:
            raise InputError("a node has no name")
        if id in self.names_by_id:
            raise InputError(f'two nodes have the id "{id}"')
        if self.merge_names and (kept := self._spellings.setdefault(folded(name), name)) != name:
            self._merged[name] = self.names_by_id[name if id is None else id] = kept
            return kept
        unique = name
        while unique in self.nodes:
            self._uses[name] += 1
            unique = f"{name}_{self._uses[name] + 1}"
        self.renamed += unique != name
        self.nodes[unique], self.positions[unique] = Node(unique, position), len(self.nodes)
        if id is not None:
            self.names_by_id[id] = unique
        return unique

    def mention_node(self, name: str) -> str:
        """The node of this name, added if it is new: for files that need not list their nodes."""
        if name in self.nodes or name in self._merged:
            return self._merged.get(name, name)
        composed = unicodedata.normalize("NFC", name)  # macOS stores é as two characters.
        return composed if composed in self.nodes else self.add_node(composed)

    def node_with_id(self, id: str) -> str:
        """The name of the node that was added with this ``id``."""
        if id not in self.names_by_id:
            raise InputError(unknown("node", id, self.names_by_id))
        return self.names_by_id[id]

    def node_called(self, text: str) -> str:
        """The node that another file means: by name, else by id, else in any letter case."""
        if text in self.nodes:
            return text
        if name := self.names_by_id.get(text) or self._by_folded_name.get(folded(text)):
            return name
        raise InputError(unknown("node", text, self.nodes))

    def knows(self, text: str) -> bool:
        """Whether ``node_called`` would find a node."""
        return (
            text in self.nodes or text in self.names_by_id or folded(text) in self._by_folded_name
        )

    @cached_property
    def _by_folded_name(self) -> dict[str, str]:
        return by_folded_name(self.nodes)

    def add_cable(
        self, source: str, target: str, capacity_mbps: float | None = None, **details: Any
    ) -> None:
        """Add a link and its reverse. ``details`` are further fields of ``Link``."""
        source, target = self._node(source), self._node(target)
        if self._is_loop(source, target):
            return
        there = len(self.links)
        self._append(source, target, capacity_mbps, there + 1, details)
        self._append(target, source, capacity_mbps, there, details)

    def add_link(
        self,
        source: str,
        target: str,
        capacity_mbps: float | None = None,
        circuit: Hashable = None,
        **details: Any,
    ) -> None:
        """Add one direction. It pairs with the first unpaired opposite of the same ``circuit``."""
        source, target = self._node(source), self._node(target)
        if self._is_loop(source, target):
            return
        position, reverse = len(self.links), None
        if opposites := self._unpaired.get((target, source, circuit)):
            reverse = opposites.popleft()
            self.links[reverse] = replace(self.links[reverse], reverse=position)
        else:
            self._unpaired[source, target, circuit].append(position)
        self._append(source, target, capacity_mbps, reverse, details)

    def add_listed(self, links: Sequence[Listed], document: Document) -> None:
        """Add each link as a cable; or, if all are listed both ways, as one direction."""
        ends = Counter((link.source, link.target) for link in links)
        both_ways = all(ends[target, source] == count for (source, target), count in ends.items())
        if not both_ways and any(a != b and (b, a) in ends for a, b in ends):
            document.note("only some links are listed both ways, so each row is a cable")
        for link in links:
            document.place = link.line
            add = self.add_link if both_ways else self.add_cable
            add(link.source, link.target, link.capacity_mbps, **link.details)

    def _is_loop(self, source: str, target: str) -> bool:
        if source == target:
            self.dropped["self-loop"] += 1
        return source == target

    def _node(self, name: str) -> str:
        if name not in self.nodes and name not in self._merged:
            raise InputError(unknown("node", name, self.nodes))
        return self._merged.get(name, name)

    def add_reverses(self) -> None:
        """Give each one-way link a twin in the other direction."""
        for link in [link for link in self.links if link.reverse is None]:
            back = len(self.links)
            self.links[link.id] = replace(link, reverse=back)
            self.links.append(
                replace(link, id=back, source=link.target, target=link.source, reverse=link.id)
            )
            if link.id in self.unrated:
                self.unrated.add(back)
            if self.inventory:
                out, into = self.inventory.ports[link.id]
                interfaces = self.inventory.interfaces
                self.inventory = replace(
                    self.inventory,
                    ports=(*self.inventory.ports, (into, out)),
                    interfaces=interfaces and (*interfaces, Interface()),
                )

    def _append(
        self,
        source: str,
        target: str,
        capacity_mbps: float | None,
        reverse: int | None,
        details: dict[str, Any],
    ) -> None:
        position = len(self.links)
        if position >= MAX_LINKS:
            raise InputError(f"the network is over the limit of {MAX_LINKS:,} links")
        if capacity_mbps is None:
            self.unrated.add(position)
            capacity_mbps = DEFAULT_CAPACITY_MBPS
        given = {field: value for field, value in details.items() if value is not None}
        self.links.append(Link(position, source, target, capacity_mbps, reverse, **given))

    def forget_demands(self) -> None:
        """Make way for other demands. What was said about the old ones no longer holds."""
        self.demands, self.matrices = DemandColumns(), None
        self.interval_s = self.measured_at = None
        self.earlier_notes = [note for note in self.earlier_notes if not _ON_DEMANDS.search(note)]
        del self.dropped["zero demand"], self.dropped["self-demand"]

    def columns(self) -> DemandColumns:
        """``demands``, which from now on the file is known to have."""
        if self.demands is None:
            self.demands = DemandColumns()
        return self.demands

    def usual_service(self) -> str:
        """The service of a demand that names none."""
        if DEFAULT_SERVICE.name in self.services:
            return DEFAULT_SERVICE.name
        if len(self.services) > 1:
            raise InputError(f"name the demand's service: {', '.join(self.services)}")
        return next(iter(self.services))

    def call_mbps(self, service: str) -> float:
        """The bandwidth of one erlang of a service."""
        if service not in self.services:
            raise InputError(unknown("service", service, self.services))
        if not (calls := self.services[service].calls):
            raise InputError(f'a load in erlangs needs service "{service}" to define its calls')
        return calls.effective_mbps

    def add_demand(self, demand: Demand) -> None:
        """Add a demand, to any earlier one with the same ends, service and VPN."""
        self.add_load(*demand.key[:2], demand.mbps, *demand.key[2:], demand.duplex, demand.profile)

    def add_load(
        self,
        source: str,
        target: str,
        mbps: float,
        service: str = DEFAULT_SERVICE.name,
        vpn: str | None = None,
        duplex: bool = False,
        profile: Profile = None,
    ) -> None:
        """``add_demand``, without an object for each of a million."""
        positions, columns = self.positions, self.columns()
        if source not in positions or target not in positions:
            source, target = self._node(source), self._node(target)
        if service not in self.services:
            raise InputError(unknown("service", service, self.services))
        if mbps == 0 and not self.keep_zero_demands:
            self.dropped["zero demand"] += 1
        elif source == target:
            self.dropped["self-demand"] += 1
        else:
            key = key_of(columns.kind(service, vpn), positions[source], positions[target])
            columns.append(key, mbps, duplex, profile)

    def demand_arrays(self) -> DemandArrays:
        return self.columns().arrays(list(self.nodes), list(self.services))
