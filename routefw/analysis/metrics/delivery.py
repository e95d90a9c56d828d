"""What arrives when overloaded links drop traffic."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from routefw.analysis.metrics.passing import passing_legs, passing_shares, usable_links
from routefw.model import RouteArrays
from routefw.model.arrays import Floats, Ints, Mask, offsets_of, sums
from routefw.model.route_arrays import link_marks
from routefw.routing import RoutesInForce

_SETTLED = 1e-10
_MOST_ROUNDS = 1000


class Congestion(NamedTuple):
    """``shares`` are those of ``delivered_shares``. The two others are by link."""

    shares: Floats
    arriving_mbps: Floats
    carried_mbps: Floats


def delivered_mbps(force: RoutesInForce) -> float:
    return float(force.plan.scenario.demand_arrays.mbps @ delivered_shares(force))


def delivered_shares(force: RoutesInForce, mbps: Floats | None = None) -> Floats:
    """By demand, the part of its offered traffic that arrives; of a duplex one, both ways' mean.

    A link that is offered too much drops the same part of every trunk, and what it drops does not
    load the links after it. ``mbps`` stands in for the demands' own loads.
    """
    scenario = force.plan.scenario
    offered = scenario.demand_arrays.mbps if mbps is None else mbps
    return _delivery(force, offered, scenario.network.capacities_mbps)[0]


def congestion(force: RoutesInForce, mbps: Floats, capacities_mbps: Floats) -> Congestion:
    """What arrives, and what reaches and passes each link, with only these capacities to use."""
    shares, factors = _delivery(force, mbps, capacities_mbps)
    arriving = _Arrivals(force, force.explicit, mbps * force.plan.arrays.admitted).mbps(factors)
    return Congestion(shares, arriving, arriving * factors)


def _delivery(force: RoutesInForce, offered: Floats, capacities: Floats) -> tuple[Floats, Floats]:
    """The share that arrives by demand, and the factor that passes by link."""
    plan, network = force.plan, force.plan.scenario.network
    demands, admitted = plan.scenario.demand_arrays, plan.arrays.admitted
    overloaded = force.link_loads(offered) > capacities * (1 + _SETTLED)
    if not overloaded.any():
        return admitted * force.carried, np.ones(len(capacities))
    has_duplex = demands.duplex.any()
    routes = _only_over(force.explicit, overloaded | overloaded[network.reverses] & has_duplex)
    factors = _settled(_Arrivals(force, routes, offered * admitted), capacities, overloaded)
    shares = passing_shares(force, factors, routes)
    if has_duplex:
        back = passing_shares(force, network.of_reverses(factors, 1.0), routes)
        shares = np.where(demands.duplex, (shares + back) / 2, shares)
    return admitted * shares, factors


def _settled(arrivals: "_Arrivals", capacities: Floats, overloaded: Mask) -> Floats:
    """The factor that each link passes. Links can feed each other, so this is a fixed point."""
    logs, step, last = np.zeros(len(overloaded)), 1.0, np.zeros(len(overloaded))
    for _ in range(_MOST_ROUNDS):
        excess = np.maximum(arrivals.mbps(np.exp(logs)) / capacities * overloaded, 1.0)
        change = -np.log(excess) - logs
        if np.abs(change).max() < _SETTLED:
            break
        # Round a ring, a full step overshoots for ever.
        step *= 0.7 if change @ last < -0.5 * (last @ last) else 1.0
        logs, last = logs + step * change, change
    factors: Floats = np.exp(logs + change)
    return factors


def _only_over(routes: RouteArrays, wanted: Mask) -> RouteArrays:
    """The same routes with only some of their links."""
    offsets = offsets_of(routes.total(wanted).astype(np.int64))
    return replace(routes, offsets=offsets, links=routes.links[wanted[routes.links]])


class _Arrivals:
    """What reaches each link, once the links before it have dropped their part."""

    def __init__(self, force: RoutesInForce, routes: RouteArrays, sent_mbps: Floats) -> None:
        self._force, self._sent_mbps = force, sent_mbps
        self._network = force.plan.scenario.network
        duplex = force.plan.scenario.demand_arrays.duplex[routes.demands]
        # Routes that meet the same links in the same order fare alike, and most of them do.
        marks = link_marks(self._network)
        places = np.arange(len(routes.links)) - np.repeat(routes.offsets[:-1], routes.lengths)
        owners = np.repeat(np.arange(len(routes)), routes.lengths)
        kinds = sums(owners, np.sin(marks[routes.links] * 1e3 * (places + 1)), len(routes))
        _, first, alike = np.unique(kinds, return_index=True, return_inverse=True)
        mbps = sent_mbps[routes.demands] * routes.shares
        self._routes = routes.take(first)
        self._there, self._back = (sums(alike, m, len(first)) for m in (mbps, mbps * duplex))

    def mbps(self, factors: Floats) -> Floats:
        arriving = self._explicit(factors)
        if len(self._force.segment_lists):
            arriving += self._steered(factors)
        return arriving

    def _explicit(self, factors: Floats) -> Floats:
        network, routes, size = self._network, self._routes, len(factors)
        earlier = _products(factors[routes.links], routes.offsets)
        arriving = sums(routes.links, np.repeat(self._there, routes.lengths) * earlier, size)
        if self._back.any():
            later = _products(network.of_reverses(factors, 1.0)[routes.links], routes.offsets, True)
            back = sums(routes.links, np.repeat(self._back, routes.lengths) * later, size)
            arriving += network.of_reverses(back)
        return arriving

    def _steered(self, factors: Floats) -> Floats:
        network, legs, ones = self._network, self._force.steering.legs, np.ones(len(factors))
        lists = self._force.segment_lists
        mbps = (self._sent_mbps[lists.demands] * lists.shares)[legs.rows]
        arriving = self._thinned(mbps, factors, ones) / factors
        if legs.duplex.any():
            back = self._thinned(mbps * legs.duplex, ones, network.of_reverses(factors, 1.0))
            arriving += network.of_reverses(back)
        return arriving

    def _thinned(self, mbps: Floats, so_far: Floats, later: Floats) -> Floats:
        """``Igp.thinned_loads`` for whole segment lists, given the Mbit/s by segment."""
        force, usable = self._force, usable_links(self._force)
        legs, lists = force.steering.legs, force.segment_lists
        if len(legs.rows) > len(lists):
            mbps = mbps * _products(passing_legs(force, so_far), lists.offsets)
            mbps = mbps * _products(passing_legs(force, later), lists.offsets, True)
        pinned = legs.links >= 0
        passed = (so_far * usable)[legs.duplex[pinned].astype(int), legs.links[pinned]]
        loads = sums(legs.links[pinned], mbps[pinned] * passed, len(so_far))
        for duplex, at in legs.by_igp():
            live, sent = usable[int(duplex)], (legs.starts[at], legs.ends[at], mbps[at])
            loads += force.igp(duplex).thinned_loads(*sent, so_far * live, later * live)
        return loads


def _products(factors: Floats, offsets: Ints, backwards: bool = False) -> Floats:
    """For each step of some rows, the product of the factors before it, or after it."""
    products, lengths = np.ones(len(factors)), np.diff(offsets)
    at, step = (offsets[1:] - 1, -1) if backwards else (offsets[:-1], 1)
    for place in range(1, lengths.max(initial=0)):
        at, lengths = at[lengths > place], lengths[lengths > place]
        products[at + step] = products[at] * factors[at]
        at = at + step
    return products
