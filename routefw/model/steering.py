"""Segment lists on an IGP: the routes that they stand for, and the loads that they cause."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from routefw.model.arrays import Floats, Ints, Mask, offsets_of, sealed, spans
from routefw.model.errors import InfeasibleError
from routefw.model.igp import Igp, Intact, igp_of
from routefw.model.route_arrays import RouteArrays, SegmentArrays, loads_on, route_objects
from routefw.model.scenario import Scenario
from routefw.model.trunk import Route

MAX_ROUTES = 20_000_000
"""The most explicit routes that are worked out at once. They take some gigabytes."""

_DEMANDS_AT_ONCE = 1024
_ROUTES_AT_ONCE = 200_000


class Carrier(Protocol):
    """Takes traffic from node to node, as an IGP does."""

    def link_loads(self, sources: Ints, targets: Ints, mbps: Floats) -> Floats: ...


class Legs(NamedTuple):
    """For each segment: its list, its two ends, its link or -1, and whether it is duplex."""

    rows: Ints
    starts: Ints
    ends: Ints
    links: Ints
    duplex: Mask

    @classmethod
    def of(cls, lists: SegmentArrays, scenario: Scenario) -> "Legs":
        demands, segments = scenario.demand_arrays, lists.segments.astype(np.int64)
        links, ends = np.maximum(~segments, -1), segments
        ends[links >= 0] = scenario.network.targets[links[links >= 0]]
        starts = np.roll(ends, 1)
        starts[lists.offsets[:-1]] = demands.sources[lists.demands]
        rows = np.repeat(np.arange(len(lists)), lists.lengths)
        return cls(rows, starts, ends, links, demands.duplex[lists.demands][rows])

    def by_igp(self) -> list[tuple[bool, Ints]]:
        """The node segments of simplex and of duplex trunks, where there are any."""
        kinds = [(d, np.flatnonzero((self.links < 0) & (self.duplex == d))) for d in (False, True)]
        return [(duplex, legs) for duplex, legs in kinds if len(legs)]


class Steering:
    """Valid segment lists, in order of demand, on an IGP that has converged without ``down``.

    A duplex trunk keeps to two-way links, and its return traffic mirrors its routes.
    """

    def __init__(
        self, scenario: Scenario, lists: SegmentArrays, weights: Floats, down: Collection[int] = ()
    ) -> None:
        self.scenario, self.lists = scenario, lists
        self._weights, self._down = weights, down
        self._igps: dict[bool, Igp] = {}
        self._blocks: dict[int, RouteArrays | None] = {}

    @cached_property
    def legs(self) -> Legs:
        return Legs.of(self.lists, self.scenario)

    def igp(self, duplex: bool = False) -> Igp:
        if duplex not in self._igps:
            network = self.scenario.network
            weights = np.where(network.usable(self._down, duplex=duplex), self._weights, np.inf)
            self._igps[duplex] = igp_of(network, weights, self.legs.ends)
        return self._igps[duplex]

    @cached_property
    def _leg_counts(self) -> Floats:
        legs, counts = self.legs, np.ones(len(self.legs.rows))
        for duplex, at in legs.by_igp():
            counts[at] = self.igp(duplex).route_counts(legs.starts[at], legs.ends[at])
        return counts

    @cached_property
    def route_counts(self) -> Floats:
        """How many explicit routes each list stands for."""
        with np.errstate(over="ignore"):
            return np.multiply.reduceat(self._leg_counts, self.lists.offsets[:-1])

    def longest(self, per_link: Floats) -> Floats:
        """For each list, the largest sum of a value by link over any of its routes."""
        legs, totals = self.legs, per_link[self.legs.links]
        for duplex, at in legs.by_igp():
            totals[at] = self.igp(duplex).longest(legs.starts[at], legs.ends[at], per_link)
        return np.add.reduceat(totals, self.lists.offsets[:-1])

    def routes(self, demands: Ints | None = None) -> RouteArrays:
        """The explicit routes of some demands, or of all. Refuses more than memory can hold."""
        rows = np.arange(len(self.lists)) if demands is None else self.lists.rows_of(demands)
        counts = self.route_counts[rows]
        if (total := counts.sum()) > MAX_ROUTES:
            worst = self.scenario.demand(int(self.lists.demands[rows[counts.argmax()]]))
            raise InfeasibleError(
                f"the segment lists stand for {total:,.0f} explicit routes, over the limit of "
                f"{MAX_ROUTES:,}; trunk {worst.name} alone has {counts.max():,.0f}. This step "
                "needs them one by one: use fewer demands, or a method with explicit routes"
            )
        cuts = np.searchsorted(counts.cumsum(), range(_ROUTES_AT_ONCE, int(total), _ROUTES_AT_ONCE))
        return RouteArrays.join(self._expand(part) for part in np.split(rows, cuts) if len(part))

    def _expand(self, rows: Ints) -> RouteArrays:
        """A list's route number *n*, written in mixed radix, picks one path for each segment."""
        lists, counts = self.lists, self.route_counts[rows].astype(np.int64)
        owners, numbers = np.repeat(rows, counts), spans(np.zeros_like(counts), counts)
        lengths = lists.lengths[owners]
        first, pieces = offsets_of(lengths), spans(lists.offsets[owners], lengths)
        digits = np.empty(len(pieces), np.int64)
        for place in reversed(range(lengths.max())):
            at = first[:-1][lengths > place] + place
            radix = self._leg_counts[pieces[at]].astype(np.int64)
            numbers[lengths > place], digits[at] = np.divmod(numbers[lengths > place], radix)

        legs = Legs._make(values[pieces] for values in self.legs)
        pinned = np.flatnonzero(legs.links >= 0)
        parts = [RouteArrays(pinned, np.arange(len(pinned) + 1), legs.links[pinned])]
        for duplex, at in legs.by_igp():
            offsets, links, shares = self.igp(duplex).walk(
                legs.starts[at], legs.ends[at], digits[at]
            )
            parts.append(RouteArrays(at, offsets, sealed(links), shares))
        paths = RouteArrays.join(parts).by_demand()
        shares = lists.shares[owners] * np.multiply.reduceat(paths.shares, first[:-1])
        return RouteArrays(lists.demands[owners], paths.offsets[first], paths.links, shares)

    def routes_of(self, demand: int) -> list[Route]:
        """One demand's routes. Its neighbours' are worked out with them, at little more cost."""
        block = demand // _DEMANDS_AT_ONCE
        if block not in self._blocks:
            near = np.arange(_DEMANDS_AT_ONCE) + block * _DEMANDS_AT_ONCE
            few = self.route_counts[self.lists.rows_of(near)].sum() <= _ROUTES_AT_ONCE
            self._blocks[block] = self.routes(near) if few else None
        routes = self._blocks[block] or self.routes(np.array([demand]))
        return route_objects(routes, *routes.demands.searchsorted([demand, demand + 1]).tolist())

    def link_loads(self, mbps: Floats, igps: Mapping[bool, Carrier] | None = None) -> Floats:
        """Link loads, given the Mbit/s on each list. ``igps`` stand in for its own, by duplex."""
        legs, loads = self.legs, self.pinned_loads(mbps)
        for duplex, at in legs.by_igp():
            igp = igps[duplex] if igps else self.igp(duplex)
            there = igp.link_loads(legs.starts[at], legs.ends[at], mbps[legs.rows[at]])
            loads += there + self.scenario.network.of_reverses(there) * duplex
        return loads

    def pinned_loads(self, mbps: Floats) -> Floats:
        """The loads of the link segments alone."""
        legs, network = self.legs, self.scenario.network
        pinned = np.flatnonzero(legs.links >= 0)
        hops = RouteArrays(legs.rows[pinned], np.arange(len(pinned) + 1), legs.links[pinned])
        return loads_on(hops, mbps[hops.demands], legs.duplex[pinned], network)


class Unrepaired:
    """A steering whose IGP has not reacted to a failure: routes over a broken link are lost."""

    def __init__(self, steering: Steering, down: Collection[int]) -> None:
        legs, network = steering.legs, steering.scenario.network
        usable = np.array([network.usable(down), network.usable(down, duplex=True)])
        parts, pinned = np.ones(len(legs.rows)), legs.links >= 0
        parts[pinned] = usable[legs.duplex[pinned].astype(int), legs.links[pinned]]
        self._steering = steering
        self._igps: dict[bool, Intact] = {}
        for duplex, at in legs.by_igp():
            self._igps[duplex] = steering.igp(duplex).intact(usable[int(duplex)])
            parts[at] = self._igps[duplex].parts(legs.starts[at], legs.ends[at])
        self.parts: Floats = np.multiply.reduceat(parts, steering.lists.offsets[:-1])
        """The part of each list's traffic that still arrives."""

    def link_loads(self, mbps: Floats) -> Floats:
        """Link loads, given the Mbit/s sent into each list."""
        return self._steering.link_loads(mbps * self.parts, self._igps)
