"""The lightest paths of many demands at once, as arrays, within the limits of their services."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.model import Network, Path, Scenario, Service
from routefw.model.limits import Limits
from routefw.paths import labels
from routefw.paths.labels import Floats, Ints, Links


def ranked_paths(
    network: Network, limits: Limits, weights: Floats, source: str, target: str, count: int
) -> list[Path]:
    """Up to ``count`` paths of a single pair, lightest first."""
    pair = (np.array([number]) for number in (0, network.index[source], network.index[target]))
    hops, links = Search(network, limits, False, *pair).ranked(weights, slice(0, 1), count)
    return [tuple(path.tolist()) for path in np.split(links, np.cumsum(hops[hops > 0]))[:-1]]


def searches_of(scenario: Scenario) -> list["Search"]:
    demands = scenario.demand_arrays
    ends = demands.sources, demands.targets
    return searches(scenario.network, scenario.services, demands.services, demands.duplex, *ends)


def searches(
    network: Network,
    services: Sequence[Service],
    kinds: Ints,
    duplex: NDArray[np.bool_],
    sources: Ints,
    targets: Ints,
) -> list["Search"]:
    """A search for each class of some pairs. ``kinds`` are positions in ``services``."""
    classes, found = 2 * kinds + duplex, []
    for number in np.flatnonzero(np.bincount(classes)).tolist():
        members = np.flatnonzero(classes == number)
        members, both_ways = members[np.argsort(sources[members], kind="stable")], bool(number % 2)
        limits = Limits.of(network, services[number // 2], both_ways)
        found.append(Search(network, limits, both_ways, members, sources, targets))
    return found


class Search:
    """Exact searches for the ``members`` of one class, who are in order of source."""

    def __init__(
        self,
        network: Network,
        limits: Limits,
        duplex: bool,
        members: Ints,
        sources: Ints,
        targets: Ints,
    ) -> None:
        self.network, self.duplex, self.members, self._limits = network, duplex, members, limits
        self._sources, self._targets = sources[members], targets[members]
        self._bounds = float(limits.hops), float(limits.max_delay_s)
        self._forward = _Graph(len(network.nodes), network.sources, network.targets, limits)

    def lightest(self, weights: Floats, below: Floats) -> tuple[Ints, Links, Floats]:
        """Offsets into an array of links, and each member's least weight: infinite without a path.

        A path that is not lighter than ``below`` is left empty. Among equals, the fewest hops win.
        """
        arguments = *self._bounds, self._sources, self._targets, below
        end, offsets, links, least = self._forward.run(labels.trace_lightest, weights, *arguments)
        return offsets, links[:end], least

    def runs(self) -> Iterator[slice]:
        """The members that share each source."""
        changes = np.flatnonzero(np.diff(self._sources, prepend=-1, append=-1))
        return (slice(*ends) for ends in pairwise(changes.tolist()))

    def ranked(self, weights: Floats, run: slice, count: int) -> tuple[Ints, Links]:
        """The hops of the ``count`` lightest paths of each in a run, 0 if lacking; their links."""
        nodes, source = len(self.network.nodes), int(self._sources[run.start])
        everywhere = math.inf, math.inf, np.full(nodes, source), np.arange(nodes), np.zeros(nodes)
        ahead = self._forward.run(labels.trace_lightest, weights, *everywhere)[-1]
        ranks, rows = np.zeros(count + 1, labels.RANK), np.empty((count + 1, nodes), np.int64)
        ranking = labels.Ranking(ranks, rows, np.empty(nodes))
        # Searching back from each target lets all of them share the distances from the source.
        arguments = ranking, *self._bounds, self._targets[run], source
        end, hops, links = self._backward.run(labels.trace_ranked, weights, *arguments, ahead=ahead)
        return hops, links[:end].copy()

    @cached_property
    def _backward(self) -> "_Graph":
        network = self.network
        return _Graph(len(network.nodes), network.targets, network.sources, self._limits)


class _Graph:
    """The allowed links as arcs, and room for labels that grows when a search runs out."""

    def __init__(self, nodes: int, tails: Ints, heads: Ints, limits: Limits) -> None:
        allowed = np.flatnonzero(limits.allowed)
        self._links = links = allowed[np.argsort(tails[allowed], kind="stable")]
        self._arcs, self._nodes = np.zeros(len(links), labels.ARC), np.zeros(nodes, labels.NODE)
        self._arcs["head"], self._arcs["link"] = heads[links], links
        if limits.max_delay_s < math.inf:
            self._arcs["delay"] = limits.delays_s[links]
        starts = np.searchsorted(tails[links], np.arange(nodes + 1))
        self._nodes["first"], self._nodes["end"] = starts[:-1], starts[1:]
        self._make_room(len(links) + 2)

    def run(
        self, trace: Callable[..., Any], weights: Floats, *rest: Any, ahead: Floats | float = 0.0
    ) -> Any:
        self._arcs["weight"] = weights[self._links]
        while True:
            self._nodes["ahead"] = ahead
            result = trace(self._space, *rest)
            if result[0] != labels.FULL:
                return result
            self._make_room(4 * len(self._space.labels))

    def _make_room(self, size: int) -> None:
        self._nodes["best"] = self._nodes["last"] = -1
        room = np.zeros(size, labels.LABEL), np.zeros(size, labels.ENTRY)
        self._space = labels.Space(self._nodes, self._arcs, *room)
