"""The flows of a scenario, and the path pairs that each may choose from (section 2.2)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from routefw import Demand, Path, Progress, Route, Scenario, Service, Trunk, Unrouted
from routefw.optimize import Choices
from routefw.paths import DisjointPairs, Limits
from routefw.plugins.protected.costs import Floats, Indices, link_lengths, reserved_shares
from routefw.plugins.protected.options import Options

_WORTHWHILE_SAVING = 0.005


class Ends(NamedTuple):
    """What decides a flow's candidates. A ``two_way`` flow also uses the mirror image."""

    source: str
    target: str
    two_way: bool
    service_hop_limit: int | None
    avoid: tuple[str, ...]
    max_delay_s: float | None


@dataclass(eq=False)
class Corridor:
    """The candidates that flows with the same ends share: pairs, or else single paths."""

    ends: Ends
    hop_limit: int | None = None
    node_disjoint: bool = False
    candidates: list[tuple[Path, ...]] = field(default_factory=list)
    why_unprotected: str | None = None
    priced: int = 0


class Flow(NamedTuple):
    """The demands of one service and VPN between two nodes, and what they offer each way."""

    demands: tuple[Demand, ...]
    corridor: Corridor
    service: int
    forward_mbps: float
    backward_mbps: float


class Candidates:
    """Every flow's candidates, as ``choices``. A selection from those makes a plan."""

    def __init__(self, scenario: Scenario, options: Options, progress: Progress) -> None:
        self._scenario, self._options, self._progress = scenario, options, progress
        self._reserved_shares = reserved_shares(scenario, options)
        self._ranks = {service.name: rank for rank, service in enumerate(scenario.services)}
        network = scenario.network
        # Ties ignore capacity, so that enlarging a link never takes a listed pair away.
        self._ties = network.costs if options.link_cost == "given" else link_lengths(network)
        self._finders: dict[tuple[object, ...], DisjointPairs] = {}
        self._corridors: dict[Ends, Corridor] = {}
        flows = [flow for demands in _both_directions(scenario) for flow in self._flows(demands)]
        self.flows = [flow for flow in flows if flow.corridor.candidates]
        stranded = (flow.demands for flow in flows if not flow.corridor.candidates)
        self.unrouted = tuple(Unrouted(demand, "no path") for demand in chain(*stranded))
        self.choices = self._listed = self._as_choices()

    def _flows(self, demands: list[Demand]) -> list[Flow]:
        """One flow on mirrored paths (13), unless one-way links protect the directions better."""
        together = self._flow(demands)
        if len(demands) == 1 or _standing(together) == 2:
            return [together]
        apart = [self._flow([demand]) for demand in demands]
        return apart if max(map(_standing, apart)) > _standing(together) else [together]

    def _flow(self, demands: list[Demand]) -> Flow:
        first, service = demands[0], self._scenario.service(demands[0].service)
        two_way = len(demands) > 1 or first.duplex
        source, target = first.source, first.target
        ends = Ends(source, target, two_way, service.hop_limit, service.avoid, service.max_delay_s)
        if ends not in self._corridors:
            if len(self._corridors) % 200 == 0:
                self._progress(f"listing path pairs: {len(self._corridors):,} node pairs done")
            self._corridors[ends] = self._corridor(ends)
        forward = sum(d.mbps for d in demands if d.duplex or d.source == source)
        backward = sum(d.mbps for d in demands if d.duplex or d.source == target)
        rank = self._ranks[service.name]
        return Flow(tuple(demands), self._corridors[ends], rank, forward, backward)

    def _finder(self, ends: Ends) -> DisjointPairs:
        network, key = self._scenario.network, (ends.two_way, ends.avoid, ends.max_delay_s)
        if key not in self._finders:
            rules = Service("", avoid=ends.avoid, max_delay_s=ends.max_delay_s)
            limits = Limits.of(network, rules, ends.two_way)
            self._finders[key] = DisjointPairs(network, self._ties, limits=limits)
        return self._finders[key]

    def _corridor(self, ends: Ends) -> Corridor:
        finder, count, nodes = self._finder(ends), self._options.pairs, ends[:2]
        limit = ends.service_hop_limit
        if not (shortest := finder.paths(*nodes, count=1, hop_limit=limit)):
            return Corridor(ends)
        if self._options.limit_hops:
            by_paper = paper_hop_limit(len(shortest[0]))
            limit = min(by_paper, limit or by_paper)
        pairs = finder.fewest_hops(*nodes, count=count, hop_limit=limit)
        corridor = Corridor(ends, limit, node_disjoint=bool(pairs), candidates=[*pairs])
        if len(pairs) < count and not (pairs and self._options.keep_node_disjoint):
            more = finder.fewest_hops(*nodes, count=count, hop_limit=limit, node_disjoint=False)
            corridor.candidates += _unlisted(more, pairs)[: count - len(pairs)]
        if not corridor.candidates:
            singles = finder.paths(*nodes, count=count, hop_limit=limit)
            corridor.candidates = [(path,) for path in singles]
            corridor.why_unprotected = "no disjoint pair"
            if finder.fewest_hops(*nodes, count=1, node_disjoint=False):
                corridor.why_unprotected += f" within {limit} hops"
        return corridor

    def add_cheaper(self, prices: Floats, selection: Indices) -> Indices | None:
        """Add each corridor's cheapest pair at these link prices, if it beats those listed.

        Returns ``selection`` as the new ``choices`` number it, or ``None`` if nothing was added.
        """
        shape = 2, len(self._reserved_shares)
        offered: dict[Corridor, Floats] = defaultdict(lambda: np.zeros(shape))
        for flow in self.flows:
            offered[flow.corridor][:, flow.service] += flow.forward_mbps, flow.backward_mbps
        by_service = self._reserved_shares * prices
        both_ways = np.vstack([by_service, by_service[:, self._scenario.network.reverses]])
        added = [self._price(each, mbps.ravel() @ both_ways) for each, mbps in offered.items()]
        if not any(added):
            return None
        offsets = selection - self.choices.starts[:-1]
        self.choices = self._as_choices()
        return self.choices.starts[:-1] + offsets

    def _price(self, corridor: Corridor, weights: Floats) -> bool:
        if corridor.why_unprotected:
            return False
        pair = self._finder(corridor.ends).cheapest(
            *corridor.ends[:2],
            weights,
            hop_limit=corridor.hop_limit,
            node_disjoint=corridor.node_disjoint,
        )
        if pair is None:
            return False
        weight_of = weights.tolist().__getitem__
        new, *listed = (sum(map(weight_of, chain(*p))) for p in (pair, *corridor.candidates))
        if worthwhile := new < min(listed) * (1 - _WORTHWHILE_SAVING):
            corridor.candidates.append(pair)
            corridor.priced += 1
        return worthwhile

    def drop_priced(self) -> None:
        """Go back to the pairs that were listed at first."""
        for corridor in self._corridors.values():
            del corridor.candidates[len(corridor.candidates) - corridor.priced :]
            corridor.priced = 0
        self.choices = self._listed

    def _as_choices(self) -> Choices:
        """Each corridor's link sets are built once, and scaled for each of its flows."""
        network = self._scenario.network
        first_row: dict[Corridor, int] = {}
        link_sets: list[Path] = []
        for corridor in dict.fromkeys(flow.corridor for flow in self.flows):
            first_row[corridor] = len(link_sets)
            link_sets += (sum(paths, ()) for paths in corridor.candidates)
        counts = np.array([len(flow.corridor.candidates) for flow in self.flows], np.int64)
        starts = np.r_[0, counts.cumsum()]
        shifts = np.array([first_row[flow.corridor] for flow in self.flows], np.int64) - starts[:-1]
        rows = np.arange(starts[-1]) + shifts.repeat(counts)
        uses = _incidence(link_sets, len(network.links))[rows]
        mirror = _incidence([(r,) if r >= 0 else () for r in network.reverses], len(network.links))
        forward = np.repeat([flow.forward_mbps for flow in self.flows], counts)
        backward = np.repeat([flow.backward_mbps for flow in self.flows], counts)
        loads = sparse.csr_array(uses * forward[:, None] + (uses @ mirror) * backward[:, None])
        services = np.array([flow.service for flow in self.flows], np.int64).repeat(counts)
        loads.data *= self._reserved_shares[services.repeat(np.diff(loads.indptr)), loads.indices]
        return Choices(loads, starts)

    def trunks(self, selection: Indices) -> tuple[Trunk, ...]:
        """The trunks of a selection, in the order of the scenario's demands."""
        position = self._scenario.demand_index
        return tuple(sorted(self._trunks(selection), key=lambda t: position[t.demand.key]))

    def _trunks(self, selection: Indices) -> Iterator[Trunk]:
        mirror, offsets = self._scenario.network.mirror, selection - self.choices.starts[:-1]
        for flow, offset in zip(self.flows, offsets.tolist(), strict=True):
            for demand in flow.demands:
                paths = flow.corridor.candidates[offset]
                forward = demand.source == flow.corridor.ends.source
                primary, *backups = paths if forward else map(mirror, paths)
                yield Trunk(demand, (Route(primary), *(Route(b, "backup", 1.0) for b in backups)))


def paper_hop_limit(least_hops: int) -> int:
    """The most hops that either path of a pair may have (section 2.2.1)."""
    return 5 if least_hops == 1 else least_hops + 5 * math.ceil(math.log(least_hops))


def _both_directions(scenario: Scenario) -> Iterable[list[Demand]]:
    """Each demand with its opposite, if it has one. The earlier node's demand comes first."""
    groups, index = defaultdict(list), scenario.network.index
    for demand in sorted(scenario.demands, key=lambda each: index[each.source]):
        groups[frozenset((demand.source, demand.target)), demand.service, demand.vpn].append(demand)
    return groups.values()


def _standing(flow: Flow) -> int:
    """2 if protected, 1 if only routed, 0 if not even that."""
    return len(flow.corridor.candidates[0]) if flow.corridor.candidates else 0


def _unlisted(
    pairs: Iterable[tuple[Path, ...]], listed: Iterable[tuple[Path, ...]]
) -> list[tuple[Path, ...]]:
    """The pairs that reserve on another set of links than any listed or earlier one."""
    known = {frozenset(chain(*pair)) for pair in listed}
    by_links = {frozenset(chain(*pair)): pair for pair in pairs}
    return [pair for links, pair in by_links.items() if links not in known]


def _incidence(link_sets: list[Path], links: int) -> sparse.csr_array:
    ids = np.fromiter(chain.from_iterable(link_sets), np.int64)
    starts = np.cumsum([0, *map(len, link_sets)])
    return sparse.csr_array((np.ones(len(ids)), ids, starts), shape=(len(link_sets), links))
