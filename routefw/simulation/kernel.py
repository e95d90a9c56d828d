"""The compiled twin of ``routing/tables.py`` and of the ledger's bookings.

A test holds the two to the same decisions on one trace.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]


class Links(NamedTuple):
    """The ledger's own arrays, and the plan's trunk reservation."""

    capacity_bps: Integers
    reserved_bps: Integers
    mean_bps: Integers
    best_effort_bps: Integers
    up: NDArray[np.bool_]
    reservation_bps: Integers


class Routes(NamedTuple):
    """Route *r* holds ``links[start[r]:start[r + 1]]``; if it is duplex, both directions."""

    start: Integers
    links: Integers


class Trunks(NamedTuple):
    """Demand *d* has three runs in ``choices``, which lists route numbers.

    Its primaries begin at ``start[3d]``, its backups at ``start[3d + 1]`` and its alternates at
    ``start[3d + 2]``. ``share`` is indexed like ``choices``.
    """

    start: Integers
    choices: Integers
    share: Reals
    sticky: NDArray[np.bool_]


class Demands(NamedTuple):
    """What outlasts a plan: the sticky alternate's number, and the Router's counters."""

    best_effort: NDArray[np.bool_]
    remembered: Integers
    arrivals: Integers
    refusals: Integers


class Calls(NamedTuple):
    """The columns of a ``Window``."""

    time_s: Reals
    end_s: Reals
    demand: Integers
    effective_mbps: Reals
    mean_mbps: Reals
    number: Integers
    route: Integers


# Without numba's runtime, handing arrays to a function costs no reference counting, which would
# take more time than the work. No function here allocates.
_compiled = njit(cache=True, _nrt=False)


@_compiled
def play(
    links: Links,
    routes: Routes,
    trunks: Trunks,
    demands: Demands,
    calls: Calls,
    first: int,
    stop: int,
    departures: Integers,
    seed: np.uint64,
) -> None:
    """Decide the calls from ``first`` up to ``stop``, releasing ``departures`` as they fall due."""
    left = 0
    for call in range(first, stop):
        while left < len(departures) and calls.end_s[departures[left]] <= calls.time_s[call]:
            book(links, routes, demands, calls, departures[left], -1)
            left += 1
        demand, bps = calls.demand[call], _to_bps(calls.effective_mbps[call])
        route = _decide(links, routes, trunks, demands, demand, bps, seed, calls.number[call])
        calls.route[call] = route
        book(links, routes, demands, calls, call, 1)
        demands.arrivals[demand] += 1
        demands.refusals[demand] += route < 0
    for call in departures[left:]:
        book(links, routes, demands, calls, call, -1)


@_compiled
def book(
    links: Links, routes: Routes, demands: Demands, calls: Calls, call: int, sign: int
) -> None:
    """Add an admitted call to the ledger, or with ``sign`` -1 take it off."""
    route = calls.route[call]
    if route < 0:
        return
    reserved_bps = sign * _to_bps(calls.effective_mbps[call])
    mean_bps = sign * _to_bps(calls.mean_mbps[call])
    best_effort = demands.best_effort[calls.demand[call]]
    for hop in range(routes.start[route], routes.start[route + 1]):
        link = routes.links[hop]
        links.reserved_bps[link] += reserved_bps
        links.mean_bps[link] += mean_bps
        if best_effort:
            links.best_effort_bps[link] += mean_bps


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
    if trunks.start[3 * demand] == trunks.start[3 * demand + 1]:
        return -1
    route = _first_choice(links, routes, trunks, demand, seed, number)
    if _fits(links, routes, route, bps, False):
        return route
    alternates = trunks.choices[trunks.start[3 * demand + 2] : trunks.start[3 * demand + 3]]
    if len(alternates) and trunks.sticky[demand]:
        route = alternates[0]
        for alternate in alternates:
            if alternate == demands.remembered[demand]:
                route = alternate
        if _fits(links, routes, route, bps, True):
            demands.remembered[demand] = route
            return route
        demands.remembered[demand] = alternates[int(_draw(seed, 2 * number + 1) * len(alternates))]
        return -1
    for route in alternates:
        if _fits(links, routes, route, bps, True):
            return route
    return -1


@_compiled
def _first_choice(
    links: Links, routes: Routes, trunks: Trunks, demand: int, seed: np.uint64, number: int
) -> Any:
    primaries, backups = trunks.start[3 * demand], trunks.start[3 * demand + 1]
    alternates, route = trunks.start[3 * demand + 2], trunks.choices[backups - 1]
    if backups - primaries > 1:
        point, reached = _draw(seed, 2 * number), 0.0
        for choice in range(primaries, backups):
            reached += trunks.share[choice]
            if point < reached:
                route = trunks.choices[choice]
                break
    if backups < alternates and not _is_up(links, routes, route):
        for backup in trunks.choices[backups:alternates]:
            if _is_up(links, routes, backup):
                return backup
    return route


@_compiled
def _is_up(links: Links, routes: Routes, route: int) -> bool:
    for hop in range(routes.start[route], routes.start[route + 1]):
        if not links.up[routes.links[hop]]:
            return False
    return True


@_compiled
def _fits(links: Links, routes: Routes, route: int, bps: int, overflowing: bool) -> bool:
    for hop in range(routes.start[route], routes.start[route + 1]):
        link = routes.links[hop]
        needed_bps = bps + links.reservation_bps[link] if overflowing else bps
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
