"""The labels that a network's routers understand, and how many each can push."""

from collections.abc import Mapping

import numpy as np

from routefw.model import Inventory, Network, Path
from routefw.model.arrays import Floats
from routefw.model.igp import Igp
from routefw.routing.segments import Segments, ShortestPaths

ANY_DEPTH = 255
"""The most that any protocol can announce."""


class Domain:
    """``depths`` are what routers say of themselves. The inventory's count too: the less holds."""

    def __init__(
        self, network: Network, inventory: Inventory, weights: Floats, depths: Mapping[str, int]
    ) -> None:
        self.network, self.names = network, list(network.index)
        self.routers = [inventory.routers[name] for name in self.names]
        self.paths = ShortestPaths(Igp(network, weights, np.arange(len(self.names))))
        self.nameless = {n for n, router in enumerate(self.routers) if router.sid_index is None}
        self.adjacencies = {
            link: interface.adjacency_sid
            for link, interface in enumerate(inventory.interfaces)
            if interface.adjacency_sid is not None
        }
        self.depths = [
            min(router.max_stack_depth or ANY_DEPTH, depths.get(name, ANY_DEPTH))
            for name, router in zip(self.names, self.routers, strict=True)
        ]

    def pin(self, links: Path) -> Segments:
        return self.paths.pin(links, self.nameless)

    def label(self, start: int, segment: int) -> int | None:
        """A label is read by the router where its segment starts."""
        if segment < 0:
            return self.adjacencies.get(~segment)
        return self.routers[start].label_for(self.routers[segment])

    def labels(self, source: int, segments: Segments) -> tuple[int, ...]:
        """From the top down, for segments that have no ``obstacle``."""
        return tuple(self.label(*leg) or 0 for leg in self.paths.legs(source, segments))

    def obstacle(self, source: int, segments: Segments) -> str:
        """Why a router cannot push these segments, or ``""``."""
        legs, names = list(self.paths.legs(source, segments)), self.names
        if len(legs) > self.depths[source]:
            return f'needs {len(legs)} labels, and "{names[source]}" takes {self.depths[source]}'
        for start, segment in legs:
            if self.label(start, segment) is not None:
                continue
            if segment < 0:
                link = self.network.label(~segment)
                return f"needs the adjacency SID of link {link}, which the inventory lacks"
            if segment in self.nameless:
                return f'needs the node SID of "{names[segment]}", which the inventory lacks'
            return f'needs the node SID of "{names[segment]}", beyond the SRGB of "{names[start]}"'
        return ""
