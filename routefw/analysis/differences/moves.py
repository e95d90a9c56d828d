"""How much traffic changes its route between two routings."""

import numpy as np

from routefw.analysis.metrics.passing import passing_shares
from routefw.analysis.metrics.walking import Walker, route_counts
from routefw.model import RouteArrays
from routefw.model.arrays import Floats, Ints, Mask, spans, sums
from routefw.model.route_arrays import link_marks
from routefw.routing import RoutesInForce

_NOISE = 1e-10
_FEW_ROUTES = 64
_DEMANDS_AT_ONCE = 20_000


def moved_shares(before: RoutesInForce, after: RoutesInForce) -> Floats:
    """By demand, the part of its offered traffic that both carry, but on different routes.

    Both are for the same demands and links. As much as can stay on a route is taken to stay, and
    traffic that only one of them carries is dropped or added, not moved.
    """
    sides = before, after
    both: Floats = np.minimum(*(side.plan.arrays.admitted * side.carried for side in sides))
    touched = differs(before, after) & (both > 0)
    staying, few = (
        np.where(touched, 0.0, both),
        np.maximum(*map(route_counts, sides)) <= _FEW_ROUTES,
    )
    for chosen, common in ((touched & few, _common_routes), (touched & ~few, _common_walks)):
        demands = np.flatnonzero(chosen)
        for first in range(0, len(demands), _DEMANDS_AT_ONCE):
            staying += common(before, after, demands[first : first + _DEMANDS_AT_ONCE])
    return np.where(both - staying > _NOISE, both - staying, 0.0)


def differs(before: RoutesInForce, after: RoutesInForce) -> Mask:
    """By demand, whether its routes or their shares are not the same."""
    # With random factors, two routings pass the same part only if they use the same routes.
    factors = 1 + link_marks(before.plan.scenario.network) / 8
    one, other = (passing_shares(side, factors, side.explicit) for side in (before, after))
    return np.abs(one - other) > 1e-13 * one


def _common_routes(before: RoutesInForce, after: RoutesInForce, demands: Ints) -> Floats:
    """By demand, the sum over its routes of the smaller of their two shares."""
    old, new = before.routes(demands), after.routes(demands)
    routes = RouteArrays.join([old, new])
    marks = np.random.default_rng(0).integers(2**40, size=len(before.plan.scenario.network.links))
    names = routes.total(marks)
    order = np.lexsort((names, routes.demands))
    begins = (np.diff(names[order], prepend=-1) != 0) | (
        np.diff(routes.demands[order], prepend=-1) != 0
    )
    alike = np.empty(len(routes), np.int64)
    alike[order] = begins.cumsum() - 1
    shares = (
        sums(numbers, own.shares * side.plan.arrays.admitted[own.demands], int(begins.sum()))
        for side, own, numbers in (
            (before, old, alike[: len(old)]),
            (after, new, alike[len(old) :]),
        )
    )
    return sums(routes.demands[order][begins], np.minimum(*shares), len(before.carried))


def _common_walks(before: RoutesInForce, after: RoutesInForce, demands: Ints) -> Floats:
    """The same without listing routes, by following each old list and each new one together.

    Routes whose two shares stand in the same ratio so far are followed as one. Where two lists of
    one trunk have a route in common, it can count twice.
    """
    scenario, old, new = before.plan.scenario, Walker(before, demands), Walker(after, demands)
    first = np.searchsorted(new.lists.demands, old.lists.demands)
    counts = np.searchsorted(new.lists.demands, old.lists.demands, "right") - first
    rows = np.repeat(np.arange(len(counts)), counts), spans(first, counts)
    owners, walkers = old.lists.demands[rows[0]], (old, new)
    nodes, common = scenario.demand_arrays.sources[owners], np.zeros(len(before.carried))
    places, shares = np.empty((2, len(owners)), np.int64), np.empty((2, len(owners)))
    for side, (force, walker) in enumerate(zip((before, after), walkers, strict=True)):
        lists, own = walker.lists, rows[side]
        places[side], _ = walker.arrive(lists.offsets[own], nodes, lists.offsets[own + 1])
        shares[side] = lists.shares[own] * force.plan.arrays.admitted[owners]

    while len(owners):
        at, links = old.choices(nodes)
        shares = shares[:, at] * [
            w.shares(p[at], links) for w, p in zip(walkers, places, strict=True)
        ]
        taken = shares.all(axis=0)
        at, links, shares = at[taken], links[taken], shares[:, taken]
        steps = [w.advance(p[at], links) for w, p in zip(walkers, places, strict=True)]
        places, ended = (np.array(each) for each in zip(*steps, strict=True))
        owners, nodes, done = owners[at], scenario.network.targets[links], ended.all(axis=0)
        common += sums(owners[done], shares[:, done].min(axis=0), len(common))

        going = np.flatnonzero(~ended.any(axis=0))
        ratios = np.rint(np.log(shares[0] / shares[1]) * 1e9).astype(np.int64)
        states = np.array([ratios, nodes, *places])[:, going]
        order = np.lexsort(states)
        starts = np.flatnonzero(np.diff(states[:, order], prepend=-1).any(axis=0))
        shares, kept = np.add.reduceat(shares[:, going[order]], starts, 1), going[order][starts]
        owners, nodes, places = owners[kept], nodes[kept], places[:, kept]
    return common
