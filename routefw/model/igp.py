"""Where routers that split equally over shortest paths send traffic.

This is what a node segment means. It needs only numpy, so that no command waits for an import or
a compiler. ``paths.EcmpLoads`` is its compiled, incremental twin, and a test holds it to this.
"""

from collections.abc import Collection
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model.arrays import Floats, Ints, Mask, grouped, offsets_of, spans, sums
from routefw.model.network import Network

EQUAL = 1 + 1e-12
"""Equal sums of fractional weights differ in their last bits."""
FURTHER = 1 + 1e-15
"""A link adds at least this factor to a distance, even if rounding would swallow its weight."""
MOST_ROUTES = 2**31
"""No more routes than this can be told apart by number."""


def further(distances: Floats, weights: Floats) -> Floats:
    return np.maximum(distances + weights, distances * FURTHER)


def distances_from(roots: Ints, starts: Ints, ends: Ints, weights: Floats, size: int) -> Floats:
    """[root, node]: least weights over links from ``starts`` to ``ends``, for all roots at once."""
    leaving, first = grouped(starts, size)
    degrees, best = np.diff(first), np.full(len(roots) * size, np.inf)
    changed, improved = np.arange(len(roots)) * size + roots, np.zeros(len(best), np.bool_)
    best[changed] = 0.0
    while len(changed):
        nodes = changed % size
        links = leaving[spans(first[nodes], degrees[nodes])]
        reached = np.repeat(changed - nodes, degrees[nodes]) + ends[links]
        offers = further(np.repeat(best[changed], degrees[nodes]), weights[links])
        better = offers < best[reached]
        np.minimum.at(best, reached[better], offers[better])
        improved[reached[better]] = True
        changed = np.flatnonzero(improved)
        improved[changed] = False
    return best.reshape(len(roots), size)


class Reachability:
    """Whether the links that are up lead from one node to another, for many pairs at once."""

    def __init__(self, network: Network, down: Collection[int] = ()) -> None:
        self._network, self._down = network, down
        self._tables: dict[bool, Mask] = {}

    def usable(self, duplex: bool) -> Mask:
        """By link id."""
        return self._network.usable(self._down, duplex=duplex)

    def table(self, duplex: bool) -> Mask:
        """By [source, target]."""
        if duplex not in self._tables:
            self._tables[duplex] = _closure(self._network, self.usable(duplex))
        return self._tables[duplex]

    def __call__(self, sources: Ints, targets: Ints, duplex: Mask) -> Mask:
        reaches = self.table(False)[sources, targets]
        if duplex.any():
            reaches[duplex] = self.table(True)[sources[duplex], targets[duplex]]
        return reaches


def _closure(network: Network, usable: Mask) -> Mask:
    size = len(network.nodes)
    links = list(
        zip(network.sources[usable].tolist(), network.targets[usable].tolist(), strict=True)
    )
    # One integer for each node, with a bit for each node that it reaches.
    reached, before = [1 << node for node in range(size)], None
    while reached != before:
        before = reached.copy()
        for start, end in links:
            reached[start] |= reached[end]
        links.reverse()
    width = (size + 7) // 8
    rows = np.frombuffer(b"".join(bits.to_bytes(width, "little") for bits in reached), np.uint8)
    return np.unpackbits(rows.reshape(size, width), 1, size, "little").view(np.bool_)


class _Hops(NamedTuple):
    """Every link on a shortest path, once for each target. A state is a target and a node."""

    links: Ints
    before: Ints
    after: Ints
    shares: Floats
    waves: list[slice]
    """Runs of hops, nearest to their targets first. No hop leads to another of its own run."""


class Igp:
    """Shortest paths towards some distinct ``targets``. An infinite weight bars a link."""

    def __init__(self, network: Network, weights: Floats, targets: Ints) -> None:
        self.network, self.weights = network, weights
        self._size = len(network.nodes)
        self._targets = targets
        self._rows = np.full(self._size, -1)
        self._rows[self._targets] = np.arange(len(self._targets))

    def _states(self, sources: Ints, targets: Ints) -> Ints:
        states: Ints = self._rows[targets] * self._size + sources
        return states

    @cached_property
    def _distances(self) -> Floats:
        backwards = self.network.targets, self.network.sources
        return distances_from(self._targets, *backwards, self.weights, self._size)

    @cached_property
    def _hops(self) -> _Hops:
        network, distances = self.network, self._distances
        here, there = distances[:, network.sources], distances[:, network.targets]
        shortest = (further(there, self.weights) <= here * EQUAL) & (there < here)
        rows, links = np.nonzero(shortest & np.isfinite(self.weights))
        before, after = (rows * self._size + e[links] for e in (network.sources, network.targets))
        ranks = distances.argsort(axis=1).argsort(axis=1).ravel()
        order, first = grouped(ranks[before], self._size)
        waves = [slice(start, end) for start, end in pairwise(first.tolist()) if start < end]
        shares = 1 / np.bincount(before)[before]
        return _Hops(links[order], before[order], after[order], shares[order], waves)

    def next_hops(self, target: int) -> Ints:
        """The links over which traffic for a target is split, at all nodes together."""
        hops = self._hops
        return np.sort(hops.links[hops.before // self._size == self._rows[target]])

    def splits(self) -> Floats:
        """[target, link]: the part that a link takes of what its node sends towards a target."""
        hops, table = self._hops, np.zeros((self._size, len(self.weights)))
        table[self._targets[hops.before // self._size], hops.links] = hops.shares
        return table

    def _onward(self, factors: Floats) -> Floats:
        """By state: the sum, over its routes to the target, of the product of their factors."""
        hops, totals = self._hops, np.zeros(self._distances.size)
        totals[self._states(self._targets, self._targets)] = 1.0
        with np.errstate(over="ignore"):
            for wave in hops.waves:
                np.add.at(totals, hops.before[wave], totals[hops.after[wave]] * factors[wave])
        return totals

    @cached_property
    def _counts(self) -> Floats:
        return self._onward(np.ones(len(self._hops.links)))

    def route_counts(self, sources: Ints, targets: Ints) -> Floats:
        """How many shortest paths each pair has. It can be more than any integer holds."""
        return self._counts[self._states(sources, targets)]

    def longest(self, sources: Ints, targets: Ints, per_link: Floats) -> Floats:
        """The largest sum of a value, of zero or more, over any of each pair's shortest paths."""
        hops, totals = self._hops, np.zeros(self._distances.size)
        for wave in hops.waves:
            offers = totals[hops.after[wave]] + per_link[hops.links[wave]]
            np.maximum.at(totals, hops.before[wave], offers)
        return totals[self._states(sources, targets)]

    def intact(self, usable: Mask) -> "Intact":
        """What still arrives when some links break, and the routers have not reacted."""
        shares = self._hops.shares * usable[self._hops.links]
        return Intact(self, shares, self._onward(shares))

    def link_loads(self, sources: Ints, targets: Ints, mbps: Floats) -> Floats:
        hops = self._hops
        flows = self._flows(sources, targets, mbps, hops.shares)
        return sums(hops.links, flows, len(self.weights))

    def passing(self, sources: Ints, targets: Ints, factors: Floats) -> Floats:
        """The part of each pair's traffic that arrives, if each link passes a factor of it."""
        hops = self._hops
        return self._onward(hops.shares * factors[hops.links])[self._states(sources, targets)]

    def thinned_loads(
        self, sources: Ints, targets: Ints, mbps: Floats, so_far: Floats, later: Floats
    ) -> Floats:
        """Loads in which a route counts by the factors of its links up to each, and after it."""
        hops = self._hops
        flows = self._flows(sources, targets, mbps, hops.shares * so_far[hops.links])
        if (later != 1).any():
            flows *= self._onward(hops.shares * later[hops.links])[hops.after]
        return sums(hops.links, flows, len(self.weights))

    def _flows(self, sources: Ints, targets: Ints, mbps: Floats, shares: Floats) -> Floats:
        hops = self._hops
        passing = sums(self._states(sources, targets), mbps, self._distances.size)
        for wave in reversed(hops.waves):
            np.add.at(passing, hops.after[wave], passing[hops.before[wave]] * shares[wave])
        return passing[hops.before] * shares

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints, Ints]:
        """Hops by state; where each one's route numbers begin; and where each state's begin."""
        hops, names = self._hops, np.argsort(np.argsort(list(self.network.index)))
        nearness = names[hops.after % self._size], self._distances.ravel()[hops.after]
        order = np.lexsort((hops.links, *nearness, hops.before))
        numbers = offsets_of(np.minimum(self._counts[hops.after[order]], MOST_ROUTES))
        degrees = np.bincount(hops.before, minlength=self._distances.size)
        return order, numbers, numbers[offsets_of(degrees)]

    def walk(
        self, sources: Ints, targets: Ints, numbers: Ints
    ) -> tuple[Ints, NDArray[np.int32], Floats]:
        """Each pair's shortest path with a given number: offsets, links, and ECMP's shares."""
        hops, (order, hop_numbers, state_numbers) = self._hops, self._numbering
        lengths, shares, steps = np.zeros(len(sources), np.int64), np.ones(len(sources)), []
        walking = np.flatnonzero(sources != targets)
        states, numbers = self._states(sources, targets)[walking], numbers[walking]
        while len(walking):
            numbers = numbers + state_numbers[states]
            chosen = np.searchsorted(hop_numbers, numbers, "right") - 1
            taken = order[chosen]
            steps.append(hops.links[taken].astype(np.int32))
            lengths[walking] += 1
            shares[walking] *= hops.shares[taken]
            going_on = hops.after[taken] % self._size != targets[walking]
            walking, states = walking[going_on], hops.after[taken][going_on]
            numbers = (numbers - hop_numbers[chosen])[going_on]
        offsets = offsets_of(lengths)
        links = np.empty(offsets[-1], np.int32)
        for step, taken_links in enumerate(steps):
            links[offsets[:-1][lengths > step] + step] = taken_links
        return offsets, links, shares


def igp_of(network: Network, weights: Floats, targets: Ints) -> Igp:
    """The network remembers its last one, since plans for a series of matrices all share it."""
    distinct = np.flatnonzero(np.bincount(targets, minlength=len(network.nodes)))
    last: Igp | None = vars(network).get("_last_igp")
    if last and np.array_equal(last.weights, weights) and np.array_equal(last._targets, distinct):
        return last
    igp = vars(network)["_last_igp"] = Igp(network, weights, distinct)
    return igp


class Intact(NamedTuple):
    """An IGP's routes, less those that cross a broken link."""

    igp: Igp
    shares: Floats
    arriving: Floats

    def parts(self, sources: Ints, targets: Ints) -> Floats:
        """The part of each pair's traffic that has a whole route."""
        return self.arriving[self.igp._states(sources, targets)]

    def link_loads(self, sources: Ints, targets: Ints, mbps: Floats) -> Floats:
        """The loads of the whole routes alone, for traffic of which ``mbps`` arrives."""
        hops, parts = self.igp._hops, self.parts(sources, targets)
        sent = np.divide(mbps, parts, out=np.zeros_like(mbps), where=parts > 0)
        flows = self.igp._flows(sources, targets, sent, self.shares) * self.arriving[hops.after]
        return sums(hops.links, flows, len(self.igp.weights))
