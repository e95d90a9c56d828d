"""Nodes and the directed links between them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from routefw.model.arrays import frozen
from routefw.model.errors import InputError, require_amount, unknown
from routefw.model.names import ByName, element_name, name_nodes, node_name
from routefw.model.traffic import as_names

if TYPE_CHECKING:
    import networkx

_FIBRE_KM_PER_S = 200_000
_LINK_ATTRIBUTES = ("capacity_mbps", "weight", "cost", "length_km", "delay_s", "srlgs", "tags")

Path = tuple[int, ...]
"""Link ids, in order from source to target."""


@dataclass(frozen=True, slots=True)
class Node:
    """A switch. ``position`` is (longitude, latitude), or any (x, y), and only draws the map."""

    name: str
    position: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        name_nodes(self, "name")


@dataclass(frozen=True, slots=True)
class Link:
    """One direction of a cable. ``id`` is its index in ``Network.links`` and in every array.

    ``tags`` are names, such as "satellite", by which a service may avoid it.
    """

    id: int
    source: str
    target: str
    capacity_mbps: float
    reverse: int | None = None
    weight: float = 1.0
    cost: float = 1.0
    length_km: float | None = None
    delay_s: float | None = None
    srlgs: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if type(self.source) is not str or type(self.target) is not str:
            name_nodes(self, "source", "target")
        if type(self.tags) is not tuple:
            object.__setattr__(self, "tags", as_names(self.tags))
        # One quick test; the slower one that finds the cause runs only on a fault.
        if not (
            self.source != self.target
            and 0 < self.capacity_mbps < inf
            and 0 < self.weight < inf
            and 0 <= self.cost < inf
            and 0 <= (self.length_km or 0) < inf
            and 0 <= (self.delay_s or 0) < inf
        ):
            self._refuse()

    def _refuse(self) -> None:
        where = f"link {self.source}→{self.target}"
        if self.source == self.target:
            raise InputError(f"{where} is a self-loop")
        require_amount(self.capacity_mbps, f"{where}: capacity", positive=True)
        require_amount(self.weight, f"{where}: weight", positive=True)
        require_amount(self.cost, f"{where}: cost")
        require_amount(self.length_km or 0, f"{where}: length")
        require_amount(self.delay_s or 0, f"{where}: delay")


@dataclass(frozen=True)
class Network:
    """A directed multigraph. The array properties are read-only and indexed by link id.

    On what is left of a network after a failure, ``original_ids`` gives each link's id in the
    whole one. Otherwise it is empty.
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    original_ids: tuple[int, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))
        object.__setattr__(self, "links", tuple(self.links))
        for position, node in enumerate(self.nodes):
            if self.index[node.name] != position:
                raise InputError(f'two nodes are named "{node.name}"')
        for position, link in enumerate(self.links):
            self._check(link, position)

    def _check(self, link: Link, position: int) -> None:
        where = f"link {link.source}→{link.target}"
        if link.id != position:
            raise InputError(f"{where} has id {link.id}, but is at position {position}")
        for end in (link.source, link.target):
            if end not in self.index:
                raise InputError(f"{where}: {unknown('node', end, self.index)}")
        if link.reverse is not None:
            back = self.links[link.reverse] if 0 <= link.reverse < len(self.links) else link
            if (back.source, back.target, back.reverse) != (link.target, link.source, link.id):
                raise InputError(f"{where}: link {link.reverse} is not its reverse")

    @classmethod
    def duplex(cls, cables: Iterable[tuple[str, str, float]], nodes: Iterable[str] = ()) -> Self:
        """Build a network from ``(a, b, capacity_mbps)``. Cable *k* gives links 2k and 2k + 1."""
        names = dict.fromkeys(map(node_name, nodes))
        links: list[Link] = []
        for a, b, capacity_mbps in cables:
            names.update({node_name(a): None, node_name(b): None})
            there, back = len(links), len(links) + 1
            links += Link(there, a, b, capacity_mbps, back), Link(back, b, a, capacity_mbps, there)
        return cls(tuple(map(Node, names)), tuple(links))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would restore the cached arrays as writable ones.
        return type(self), (self.nodes, self.links, self.original_ids)

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes and {len(self.links)} links>"

    @cached_property
    def index(self) -> Mapping[str, int]:
        """Each node's position in ``nodes``, by name."""
        return ByName((node.name, position) for position, node in enumerate(self.nodes))

    @cached_property
    def out_links(self) -> Mapping[str, tuple[Link, ...]]:
        """The links that leave each node."""
        leaving: dict[str, list[Link]] = {name: [] for name in self.index}
        for link in self.links:
            leaving[link.source].append(link)
        return ByName((name, tuple(links)) for name, links in leaving.items())

    @cached_property
    def sources(self) -> NDArray[np.int64]:
        """Node index at the start of each link."""
        return frozen([self.index[link.source] for link in self.links], np.int64)

    @cached_property
    def targets(self) -> NDArray[np.int64]:
        """Node index at the end of each link."""
        return frozen([self.index[link.target] for link in self.links], np.int64)

    @cached_property
    def reverses(self) -> NDArray[np.int64]:
        """Id of each link's reverse, or -1 for a one-way link."""
        ids = [-1 if link.reverse is None else link.reverse for link in self.links]
        return frozen(ids, np.int64)

    @cached_property
    def capacities_mbps(self) -> NDArray[np.float64]:
        return frozen([link.capacity_mbps for link in self.links], np.float64)

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        return frozen([link.weight for link in self.links], np.float64)

    @cached_property
    def costs(self) -> NDArray[np.float64]:
        return frozen([link.cost for link in self.links], np.float64)

    @cached_property
    def delays_s(self) -> NDArray[np.float64]:
        """Each link's delay; without one, that of light in fibre over its length; else 0."""
        by_length = ((link.length_km or 0) / _FIBRE_KM_PER_S for link in self.links)
        given = zip(self.links, by_length, strict=True)
        return frozen([s if k.delay_s is None else k.delay_s for k, s in given], np.float64)

    def usable(self, down: Iterable[int] = (), *, duplex: bool = False) -> NDArray[np.bool_]:
        """Which links can carry traffic. Duplex traffic needs the reverse of each too."""
        up = np.ones(len(self.links), np.bool_)
        up[list(down)] = False
        return up & up[self.reverses] & (self.reverses >= 0) if duplex else up

    def of_reverses(self, per_link: NDArray[Any], one_way: float = 0.0) -> NDArray[np.float64]:
        """For each link the value of its reverse, or ``one_way`` where it has none."""
        return np.where(self.reverses < 0, one_way, per_link[self.reverses])

    def nodes_on(self, path: Path) -> tuple[str, ...]:
        """The names along a path, both ends included."""
        return (self.links[path[0]].source, *(self.links[link].target for link in path))

    def mirror(self, path: Path) -> Path:
        """The same cables, from target back to source."""
        back = []
        for link in reversed(path):
            if (reverse := self.links[link].reverse) is None:
                raise InputError(f"link {self.label(link)} is one-way")
            back.append(reverse)
        return tuple(back)

    @cached_property
    def cables(self) -> Mapping[str, tuple[int, ...]]:
        """The links that fail together, a link and its reverse, by name: ``A,B`` or ``A,B#2``."""
        named: dict[str, tuple[int, ...]] = {}
        for group in self._parallel_cables.values():
            first = self.links[group[0][0]]
            for number, cable in enumerate(group, start=1):
                suffix = f"#{number}" if len(group) > 1 else ""
                named[f"{first.source},{first.target}{suffix}"] = cable
        return named

    @cached_property
    def _parallel_cables(self) -> Mapping[frozenset[str], list[tuple[int, ...]]]:
        groups: dict[frozenset[str], list[tuple[int, ...]]] = {}
        for link in self.links:
            if link.reverse is None or link.id < link.reverse:
                cable = (link.id,) if link.reverse is None else (link.id, link.reverse)
                groups.setdefault(frozenset((link.source, link.target)), []).append(cable)
        return groups

    def label(self, link: int) -> str:
        """A link's name in messages: ``A→B``, or ``A→B#2`` among parallel links."""
        source, target = self.links[link].source, self.links[link].target
        group = self._parallel_cables[frozenset((source, target))]
        number = next(n for n, cable in enumerate(group, start=1) if link in cable)
        return f"{source}→{target}#{number}" if len(group) > 1 else f"{source}→{target}"

    def find_links(self, name: str) -> tuple[int, ...]:
        """Both directions of every cable between two nodes (``A,B``), or of one (``A,B#2``)."""
        name = element_name(name)
        readings: list[tuple[str, int | None]] = [(name, None)]
        if numbered := re.fullmatch(r"(.*)#(\d{1,9})", name, re.DOTALL):
            readings.append((numbered[1], int(numbered[2])))
        for ends, number in readings:
            # A node's name may itself hold commas.
            for comma in re.finditer(",", ends):
                a, b = ends[: comma.start()], ends[comma.end() :]
                for pair in ((a, b), (a.strip(), b.strip())):
                    group = self._parallel_cables.get(frozenset(pair), [])
                    if chosen := group if number is None else group[number - 1 : number]:
                        return tuple(link for cable in chosen for link in cable)
        raise InputError(unknown("link", name, self.cables))

    def links_at(self, node: str) -> tuple[int, ...]:
        """Every link that starts or ends at a node."""
        if (node := node_name(node)) not in self.index:
            raise InputError(unknown("node", node, self.index))
        return tuple(link.id for link in self.links if node in (link.source, link.target))

    def to_networkx(self, **per_link: Iterable[Any]) -> "networkx.MultiDiGraph[str]":
        """A graph with an edge for each link, whose key is its id. ``load`` reads it back.

        Edges have the links' fields, and a further attribute for each array by link id, as in
        ``to_networkx(load_mbps=evaluation.loads_mbps)``. Nodes have their positions as ``pos``.
        """
        import networkx

        columns = {name: list(values) for name, values in per_link.items()}
        for name, values in columns.items():
            if len(values) != len(self.links):
                raise InputError(f"{name} needs one value for each of the {len(self.links)} links")
        graph = networkx.MultiDiGraph()
        for node in self.nodes:
            graph.add_node(node.name, **({"pos": node.position} if node.position else {}))
        for link in self.links:
            own = {name: getattr(link, name) for name in _LINK_ATTRIBUTES}
            own["circuit"] = link.id if link.reverse is None else min(link.id, link.reverse)
            own |= {name: values[link.id] for name, values in columns.items()}
            given = {name: value for name, value in own.items() if value is not None}
            graph.add_edges_from([(link.source, link.target, link.id, given)])
        return graph

    def without(self, links: Iterable[int]) -> tuple["Network", tuple[int, ...]]:
        """The network less some links, renumbered, and each remaining link's id in this one."""
        gone = set(links)
        kept = [link for link in self.links if link.id not in gone]
        new_id: dict[int | None, int] = {link.id: position for position, link in enumerate(kept)}
        renumbered = tuple(
            replace(link, id=new_id[link.id], reverse=new_id.get(link.reverse)) for link in kept
        )
        ids = tuple(link.id for link in kept)
        original_ids = tuple(self.original_ids[link] for link in ids) if self.original_ids else ids
        return Network(self.nodes, renumbered, original_ids), ids
