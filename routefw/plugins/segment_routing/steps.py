"""What segment lists are made of, and what each piece does to the links.

A step is one segment taken from a known node: number ``start · nodes + end`` for a node segment,
and ``nodes² + link`` for a link segment. A list is a row of steps, padded with -1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from routefw import Network, Scenario, SegmentArrays
from routefw.paths import EcmpLoads, Limits
from routefw.plugins.segment_routing.pricing import Floats, Ints, Layout, cheapest_from


class Lists(NamedTuple):
    """Segment lists, each with its demand's position and its share of that demand."""

    demands: Ints
    rows: Ints
    shares: Floats


class Steps:
    """A scenario's steps. Demands of one service and direction are of one *kind*.

    ``effects`` has a row for each step, and then, if any demand is duplex, a second set for those.
    It gives the utilization that 1 Mbit/s adds to each link. ``spent[kind, step]`` is the part of
    the hop limit and of the delay bound that a step can use up; infinite if it is barred.
    """

    def __init__(self, scenario: Scenario, most: int) -> None:
        network, demands = scenario.network, scenario.demand_arrays
        self.demands, self.most, self.nodes = demands, most, len(network.nodes)
        self.count = self.nodes**2 + len(network.links)
        igps = [_igp(network, duplex) for duplex in (False, True)[: 1 + int(demands.duplex.any())]]
        blocks = [_effects(network, igp, bool(duplex)) for duplex, igp in enumerate(igps)]
        self.effects: Any = sparse.vstack(blocks, "csr")
        self.first_rows = demands.duplex * self.count
        """By demand, where its set of rows begins in ``effects``."""

        kinds, self.kinds = np.unique(2 * demands.services + demands.duplex, return_inverse=True)
        self.spent = np.empty((len(kinds), self.count, 2))
        for at, (service, duplex) in enumerate(divmod(kind, 2) for kind in kinds.tolist()):
            limits = Limits.of(network, scenario.services[service], bool(duplex))
            self.spent[at] = _spent(limits, igps[duplex])
        self.layout = _layout(network, blocks)

        self.plain = np.full((len(demands), most), -1)
        """Each demand's list while it is not steered: its target, if the limits allow that."""
        self.plain[:, 0] = demands.sources * self.nodes + demands.targets
        if (barred := (self.spent[self.kinds, self.plain[:, 0]] > 1).any(axis=1)).any():
            self.plain[barred] = self.cheapest(np.ones(len(network.links)))[0][barred]
        self.routable = self.plain[:, 0] >= 0
        self.mbps = demands.mbps * self.routable
        distances = np.array([igp.distances for igp in igps])
        connected = np.isfinite(distances[demands.duplex * 1, demands.sources, demands.targets])
        within_limits = f"no list of up to {most} segments keeps to its service's constraints"
        self.reasons = [within_limits if joined else "no path" for joined in connected.tolist()]

    def cheapest(self, prices: Floats) -> tuple[Ints, Floats]:
        """Each demand's cheapest list and its cost for 1 Mbit/s, given a price for utilization."""
        demands, costs = self.demands, self.effects @ prices
        rows, least = np.full((len(demands), self.most), -1), np.zeros(len(demands))
        groups = self.kinds * self.nodes + demands.sources
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            for one in members[:1].tolist():
                own = costs[self.first_rows[one] :][: self.count], self.spent[self.kinds[one]]
                lists, totals = cheapest_from(self.layout, *own, demands.sources[one], self.most)
                rows[members] = lists[demands.targets[members]]
                least[members] = totals[demands.targets[members]]
        return rows, np.where(np.isfinite(least), least, 0.0)

    def effects_of(self, demands: Ints, rows: Ints) -> Any:
        """[list, link], sparse: the utilization that the whole of each list's demand adds."""
        lists, places = np.nonzero(rows >= 0)
        columns = rows[lists, places] + self.first_rows[demands[lists]]
        shape = len(rows), self.effects.shape[0]
        return sparse.csr_array((self.mbps[demands[lists]], (lists, columns)), shape) @ self.effects

    def utilization(self, lists: Lists) -> Floats:
        taken, places = np.nonzero(lists.rows >= 0)
        demands = lists.demands[taken]
        rows = lists.rows[taken, places] + self.first_rows[demands]
        mbps = np.bincount(rows, self.mbps[demands] * lists.shares[taken], self.effects.shape[0])
        return np.asarray(mbps @ self.effects, np.float64)

    def whole(self, rows: Ints) -> Lists:
        """One list for each demand that has any."""
        routed = np.flatnonzero(self.routable)
        return Lists(routed, rows[routed], np.ones(len(routed)))

    def is_plain(self, lists: Lists) -> NDArray[np.bool_]:
        """Which lists are their target alone."""
        return np.asarray(((lists.rows >= 0).sum(axis=1) == 1) & (lists.rows[:, 0] < self.nodes**2))

    def as_segments(self, lists: Lists) -> SegmentArrays:
        taken = lists.rows[lists.rows >= 0]
        segments = np.where(taken < self.nodes**2, taken % self.nodes, ~(taken - self.nodes**2))
        offsets = np.append(0, (lists.rows >= 0).sum(axis=1).cumsum())
        return SegmentArrays(lists.demands, offsets, segments, lists.shares)


def _igp(network: Network, duplex: bool) -> EcmpLoads:
    weights = np.where(network.usable(duplex=duplex), network.weights, np.inf)
    return EcmpLoads(network, np.zeros((len(network.nodes),) * 2), weights)


def _effects(network: Network, igp: EcmpLoads, duplex: bool) -> Any:
    links = len(network.links)
    loads = sparse.vstack([igp.unit_loads(), sparse.eye_array(links)], "csr")
    if duplex:
        paired = np.flatnonzero(network.reverses >= 0)
        mirror = np.ones(len(paired)), (paired, network.reverses[paired])
        loads = loads + loads @ sparse.csr_array(mirror, (links, links))
    return loads @ sparse.diags_array(1 / network.capacities_mbps)


def _spent(limits: Limits, igp: EcmpLoads) -> Floats:
    def worst(per_link: Floats) -> Floats:
        paths = igp.longest(per_link) if per_link.any() else np.zeros(igp.distances.shape)
        return np.append(paths, per_link)

    hops = worst(np.full(len(limits.allowed), float(limits.hops < np.inf)))
    delay = worst(limits.delays_s / limits.max_delay_s)
    barred = (worst(np.where(limits.allowed, 0.0, 1.0)) > 0) | np.append(
        np.isinf(igp.distances), ~limits.allowed
    )
    # Half a hop of slack keeps rounding from refusing a list that meets the limit exactly.
    parts = np.column_stack([np.where(barred, 0, hops) / (limits.hops + 0.5), delay])
    return np.where(barred[:, None], np.inf, parts)


def _layout(network: Network, blocks: list[Any]) -> Layout:
    """A link segment is of use only where the IGP does not take that link alone anyway."""
    size, pairs = len(network.nodes), network.sources * len(network.nodes) + network.targets
    differs = sum(abs(block[pairs] - block[size**2 :]).sum(axis=1) for block in blocks)
    starts, ends = np.divmod(np.arange(size**2), size)
    pins = size**2 + np.flatnonzero(differs)
    return Layout(size, np.append(starts, network.sources), np.append(ends, network.targets), pins)
