"""Segments on the switches: each node's shortest paths, and the fewest segments for a route."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from routefw.controller.intent.layout import Hop, Layout
from routefw.model import Path
from routefw.model.igp import Igp
from routefw.routing.segments import ShortestPaths


@dataclass(frozen=True, eq=False)
class Tree:
    """The shortest paths to one switch. ``ways`` has the next links, by datapath id and link id."""

    target: int
    ways: Mapping[int, Mapping[int, Hop]]

    @cached_property
    def hops(self) -> list[Hop]:
        return sorted(hop for own in self.ways.values() for hop in own.values())

    @cached_property
    def name(self) -> str:
        """Other paths have another name, and so another label: they are laid beside the old."""
        return hashlib.blake2b(repr([*map(tuple, self.hops)]).encode(), digest_size=12).hexdigest()

    @cached_property
    def splits(self) -> bool:
        return len(self.hops) > len(self.ways)

    @cached_property
    def arrivals(self) -> frozenset[int]:
        """The target's ports on which the paths end."""
        return frozenset(hop.peer_port for hop in self.hops if hop.peer == self.target)


Segment = Tree | Hop
"""A node, or one link."""


class Forest:
    """The trees of one IGP."""

    def __init__(self, layout: Layout, igp: Igp) -> None:
        self._layout = layout
        self._dpids = list(layout.dpids.values())
        self._paths = ShortestPaths(igp)
        self._trees: dict[int, Tree] = {}

    def tree(self, dpid: int) -> Tree:
        if dpid not in self._trees:
            hops, node = self._layout.hops, self._layout.network.index[self._layout.nodes[dpid]]
            ways = self._paths.ways(node).items()
            own = {self._dpids[at]: {link: hops[link] for link in links} for at, links in ways}
            self._trees[dpid] = Tree(dpid, own)
        return self._trees[dpid]

    def pin(self, links: Path) -> tuple[Segment, ...]:
        """The fewest segments that allow this path and no other."""
        hops, pinned = self._layout.hops, self._paths.pin(links)
        return tuple(self.tree(self._dpids[s]) if s >= 0 else hops[~s] for s in pinned)
