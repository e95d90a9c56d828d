"""Follows the traffic of many trunks hop by hop, where their routes are too many to list."""

from typing import NamedTuple

import numpy as np

from routefw.analysis.metrics.passing import usable_links
from routefw.model import SegmentArrays
from routefw.model.arrays import Floats, Ints, Mask, grouped, spans, sums
from routefw.routing import RoutesInForce


def route_counts(force: RoutesInForce) -> Floats:
    """By demand, how many routes its segment lists stand for."""
    lists = force.segment_lists
    return sums(
        lists.demands, force.steering.route_counts if len(lists) else (), len(force.carried)
    )


class Walker:
    """The routes in force of some demands, all as segment lists.

    A place is a position in ``lists.segments``: the segment that some traffic is heading for.
    """

    def __init__(self, force: RoutesInForce, demands: Ints) -> None:
        scenario, routes = force.plan.scenario, force.explicit.of(demands)
        pinned = SegmentArrays(routes.demands, routes.offsets, ~routes.links, routes.shares)
        self.lists = SegmentArrays.join([pinned, force.segment_lists.of(demands)]).by_demand()
        network, lists = scenario.network, self.lists
        self._targets, self._usable = network.targets, usable_links(force)
        self._leaving, self._first = grouped(network.sources, len(network.nodes))
        self._ends = np.repeat(lists.offsets[1:], lists.lengths)
        self._duplex = np.repeat(scenario.demand_arrays.duplex[lists.demands], lists.lengths)
        kinds = np.unique(self._duplex[lists.segments >= 0]).tolist()
        self._splits = {duplex: force.igp(duplex).splits() for duplex in kinds}

    def choices(self, nodes: Ints) -> tuple[Ints, Ints]:
        """Every link that leaves some nodes: the position of its node among them, and its id."""
        degrees = self._first[nodes + 1] - self._first[nodes]
        links = self._leaving[spans(self._first[nodes], degrees)]
        return np.repeat(np.arange(len(nodes)), degrees), links

    def shares(self, places: Ints, links: Ints) -> Floats:
        """The part of the traffic at each place that takes a link out of its node."""
        segments, duplex = self.lists.segments[places], self._duplex[places]
        shares: Floats = (segments == ~links).astype(np.float64)
        for kind, splits in self._splits.items():
            at = (segments >= 0) & (duplex == kind)
            shares[at] = splits[segments[at], links[at]]
        shares *= self._usable[duplex.astype(int), links]
        return shares

    def advance(self, places: Ints, links: Ints) -> tuple[Ints, Mask]:
        """The places after taking some links, and whether each list has then ended."""
        pinned = self.lists.segments[places] < 0
        return self.arrive(places + pinned, self._targets[links], self._ends[places])

    def arrive(self, places: Ints, nodes: Ints, ends: Ints) -> tuple[Ints, Mask]:
        """Move past the node segments that have been reached."""
        segments = self.lists.segments
        while (there := (places < ends) & (segments[np.minimum(places, ends - 1)] == nodes)).any():
            places = places + there
        return places, places == ends


class LinkShares(NamedTuple):
    """How often, on average, a demand's admitted traffic takes a link. Sorted by demand."""

    demands: Ints
    links: Ints
    shares: Floats


def link_shares(force: RoutesInForce, demands: Ints) -> LinkShares:
    """For some demands in rising order, while the IGP has converged. Return traffic is left out."""
    scenario, walker = force.plan.scenario, Walker(force, demands)
    lists, size, count = walker.lists, len(scenario.network.nodes), len(scenario.network.links)
    owners, nodes = np.repeat(lists.demands, lists.lengths), scenario.demand_arrays.sources
    nodes, parts = nodes[lists.demands], lists.shares
    places, _ = walker.arrive(lists.offsets[:-1], nodes, lists.offsets[1:])
    keys, amounts = [np.zeros(0, np.int64)], [np.zeros(0)]
    while len(places):
        at, links = walker.choices(nodes)
        parts = parts[at] * walker.shares(places[at], links)
        places, links, parts = places[at][parts > 0], links[parts > 0], parts[parts > 0]
        keys.append(owners[places] * count + links)
        amounts.append(parts)
        places, ended = walker.advance(places, links)
        states = (places * size + scenario.network.targets[links])[~ended]
        states, alike = np.unique(states, return_inverse=True)
        (places, nodes), parts = np.divmod(states, size), sums(alike, parts[~ended], len(states))
    found, alike = np.unique(np.concatenate(keys), return_inverse=True)
    shares = sums(alike, np.concatenate(amounts), len(found))
    return LinkShares(found // max(count, 1), found % max(count, 1), shares)
