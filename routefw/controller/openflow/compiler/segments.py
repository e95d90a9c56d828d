"""Segments on the switches: each node's shortest paths, and the fewest segments for a route."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from routefw.controller.intent.layout import Hop, Layout
from routefw.model import Path
from routefw.model.igp import Igp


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
        self._igp = igp
        self._trees: dict[int, Tree] = {}

    def tree(self, dpid: int) -> Tree:
        if dpid not in self._trees:
            layout, ways = self._layout, defaultdict[int, dict[int, Hop]](dict)
            for link in self._igp.next_hops(layout.network.index[layout.nodes[dpid]]).tolist():
                ways[layout.hops[link].dpid][link] = layout.hops[link]
            self._trees[dpid] = Tree(dpid, dict(ways))
        return self._trees[dpid]

    def pin(self, links: Path) -> tuple[Segment, ...]:
        """The fewest segments that allow this path and no other.

        A part of an only shortest path is one too, so it is best to make each as long as it can be.
        """
        hops, end = [self._layout.hops[link] for link in links], len(links)
        segments: list[Segment] = []
        while end:
            tree, start = self.tree(hops[end - 1].peer), end
            while start and [*tree.ways.get(hops[start - 1].dpid, ())] == [links[start - 1]]:
                start -= 1
            segments.append(tree if start < end else hops[end - 1])
            end = min(start, end - 1)
        return tuple(reversed(segments))
