"""The compiled twin of ``routing/tables.py`` and of the ledger's bookings.

A test holds the two to the same decisions on one trace.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import kernel
from routefw.routing.tables import ADMISSION_DRAWS
from routefw.simulation.loops.prefetching import prefetch

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Indices = NDArray[np.uint32]
"""Unsigned, which spares numba a test for a negative index at each use."""

NO_ROUTE = 0
"""The number of the route without links, which a refused or dropped call has."""

SLOT = np.dtype(
    [
        ("end_s", "f8"),
        ("reserved_bps", "i8"),
        ("mean_bps", "i8"),
        ("number", "i8"),
        ("demand", "u4"),
        ("route", "u4"),
        ("next", "i8"),
    ]
)
"""A call in progress. ``next`` chains the slots of one bucket, or the free ones; -1 ends it."""


class Links(NamedTuple):
    """The ledger's own arrays, and the plan's trunk reservation."""

    capacity_bps: Integers
    reserved_bps: Integers
    mean_bps: Integers
    best_effort_bps: Integers
    up: NDArray[np.bool_]
    reservation_bps: Integers


class Routes(NamedTuple):
    """Route *r* holds ``links[start[r]:start[r + 1]]``; if it is duplex, both directions.

    ``times`` is indexed like ``links``, and says how often the route crosses that link.
    """

    start: Indices
    links: Indices
    times: Indices


class Trunks(NamedTuple):
    """Demand *d* has two runs in ``choices``, which lists route numbers.

    Its routes in force begin at ``start[2d]``, and its alternates at ``start[2d + 1]``. ``share``
    and ``is_alternate`` are indexed like ``choices``, and the others by demand.
    """

    start: Indices
    choices: Indices
    share: Reals
    is_alternate: NDArray[np.bool_]
    sticky: NDArray[np.bool_]
    admitted: Reals


class Demands(NamedTuple):
    """What outlasts a plan: the sticky alternate's number, and the Router's counters."""

    best_effort: NDArray[np.bool_]
    remembered: Integers
    arrivals: Integers
    refusals: Integers


class Calls(NamedTuple):
    """Arrivals, the first of which is call ``first`` of the run. ``route`` receives decisions."""

    first: int
    time_s: Reals
    end_s: Reals
    demand: Indices
    effective_mbps: Reals
    mean_mbps: Reals
    route: Integers


class Calendar(NamedTuple):
    """Calls in progress, filed by their end in a ring of buckets whose size is a power of two.

    With about one call to a bucket, filing and finding one take constant time, unlike in a heap.
    ``state`` holds the present bucket, the first free slot, and the number of slots in use.
    """

    slots: NDArray[Any]
    buckets: NDArray[np.int32]
    buckets_per_s: float
    state: Integers


_PRESENT, _FREE, IN_USE = range(3)
_BUCKETS_AHEAD = 8
"""A call that ends was filed long ago, and its slot has left the processor's cache."""

# Passing arrays from one function to another would cost more than the work, were the functions
# not inlined and free of reference counting. None of them allocates.
_compiled = kernel(allocates=False)


@_compiled
def play(
    links: Links,
    routes: Routes,
    trunks: Trunks,
    demands: Demands,
    calendar: Calendar,
    calls: Calls,
    until_s: float,
    seed: np.uint64,
) -> None:
    """Decide calls, and release those that end by ``until_s``. Each call needs a free slot."""
    for call in range(len(calls.time_s)):
        _release_until(links, routes, demands, calendar, calls.time_s[call])
        demand, bps = calls.demand[call], _to_bps(calls.effective_mbps[call])
        route = _decide(links, routes, trunks, demands, demand, bps, seed, calls.first + call)
        calls.route[call] = route
        demands.arrivals[demand] += 1
        if route == NO_ROUTE:
            demands.refusals[demand] += 1
            continue
        slot = _file(calendar, calls.end_s[call])
        slot.number, slot.demand, slot.route = calls.first + call, demand, route
        slot.reserved_bps, slot.mean_bps = bps, _to_bps(calls.mean_mbps[call])
        book(links, routes, demands, slot, 1)
    _release_until(links, routes, demands, calendar, until_s)


@_compiled
def book(links: Links, routes: Routes, demands: Demands, slot: Any, sign: int) -> None:
    """Add a call to the ledger, or with ``sign`` -1 take it off."""
    reserved_bps, mean_bps = sign * slot.reserved_bps, sign * slot.mean_bps
    best_effort = demands.best_effort[slot.demand]
    for hop in range(routes.start[slot.route], routes.start[slot.route + 1]):
        link = routes.links[hop]
        links.reserved_bps[link] += reserved_bps
        links.mean_bps[link] += mean_bps
        if best_effort:
            links.best_effort_bps[link] += mean_bps


@_compiled
def refile(old: Calendar, new: Calendar, now_s: float) -> None:
    """Copy the calls in progress to an empty calendar."""
    new.state[_PRESENT] = _bucket_at(new, now_s)
    for held in old.slots:
        if held.route != NO_ROUTE:
            slot = _file(new, held.end_s)
            slot.number, slot.demand, slot.route = held.number, held.demand, held.route
            slot.reserved_bps, slot.mean_bps = held.reserved_bps, held.mean_bps


@_compiled
def _file(calendar: Calendar, end_s: float) -> Any:
    at, bucket = calendar.state[_FREE], _bucket_at(calendar, end_s) & (len(calendar.buckets) - 1)
    slot = calendar.slots[at]
    calendar.state[_FREE] = slot.next
    calendar.state[IN_USE] += 1
    slot.end_s, slot.next = end_s, calendar.buckets[bucket]
    calendar.buckets[bucket] = at
    return slot


@_compiled
def _release_until(
    links: Links, routes: Routes, demands: Demands, calendar: Calendar, time_s: float
) -> None:
    state, buckets, mask = calendar.state, calendar.buckets, len(calendar.buckets) - 1
    first, last = state[_PRESENT], _bucket_at(calendar, time_s)
    state[_PRESENT] = last
    for bucket in range(first, min(last, first + mask) + 1):
        prefetch(calendar.slots, buckets[(bucket + _BUCKETS_AHEAD) & mask])
        at, staying = np.int64(buckets[bucket & mask]), np.int64(-1)
        while at >= 0:
            slot = calendar.slots[at]
            following = slot.next
            if slot.end_s <= time_s:
                book(links, routes, demands, slot, -1)
                slot.route, slot.next, state[_FREE] = NO_ROUTE, state[_FREE], at
                state[IN_USE] -= 1
            else:
                slot.next, staying = staying, at
            at = following
        buckets[bucket & mask] = staying


@_compiled
def _bucket_at(calendar: Calendar, time_s: float) -> Any:
    return np.int64(min(time_s * calendar.buckets_per_s, 2.0**62))


@_compiled
def _decide(
    links: Links,
    routes: Routes,
    trunks: Trunks,
    demands: Demands,
    demand: int,
    bps: int,
    seed: np.uint64,
    number: int,
) -> Any:
    if trunks.start[2 * demand] == trunks.start[2 * demand + 1]:
        return NO_ROUTE
    admitted = trunks.admitted[demand]
    if admitted < 1 and _draw(seed, ADMISSION_DRAWS + number) >= admitted:
        return NO_ROUTE
    first = _first_choice(trunks, demand, seed, number)
    if _fits(links, routes, trunks.choices[first], bps, trunks.is_alternate[first]):
        return trunks.choices[first]
    alternates = trunks.choices[trunks.start[2 * demand + 1] : trunks.start[2 * demand + 2]]
    if len(alternates) and trunks.sticky[demand]:
        route = alternates[0]
        for alternate in alternates:
            if alternate == demands.remembered[demand]:
                route = alternate
        if _fits(links, routes, route, bps, True):
            demands.remembered[demand] = route
            return route
        demands.remembered[demand] = alternates[int(_draw(seed, 2 * number + 1) * len(alternates))]
        return NO_ROUTE
    for route in alternates:
        if _fits(links, routes, route, bps, True):
            return route
    return NO_ROUTE


@_compiled
def _first_choice(trunks: Trunks, demand: int, seed: np.uint64, number: int) -> Any:
    first, last = trunks.start[2 * demand], np.uint32(trunks.start[2 * demand + 1] - 1)
    if first < last:
        point, reached = _draw(seed, 2 * number), 0.0
        for choice in range(first, last):
            reached += trunks.share[choice]
            if point < reached:
                return np.uint32(choice)
    return last


@_compiled
def _fits(links: Links, routes: Routes, route: int, bps: int, overflowing: bool) -> bool:
    for hop in range(routes.start[route], routes.start[route + 1]):
        link = routes.links[hop]
        needed_bps = bps + links.reservation_bps[link] if overflowing else bps * routes.times[hop]
        if links.capacity_bps[link] - links.reserved_bps[link] < needed_bps or not links.up[link]:
            return False
    return True


@_compiled
def _to_bps(mbps: float) -> Any:
    return np.int64(np.rint(mbps * 1e6))


@_compiled
def _draw(seed: np.uint64, counter: int) -> Any:
    z = seed * np.uint64(0xD1342543DE82EF95)
    z += np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
