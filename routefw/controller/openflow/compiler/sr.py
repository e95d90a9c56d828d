"""The ``sr`` encoding: the ingress pushes a stack of node and link labels, and none is swapped.

A label is the same on every switch, and the hop before its end pops it. The ingress takes the
first hop itself. A route that a stack cannot express gets an LSP, as under ``mpls``: one with a
backup, which must know its way back, and one that is too long and cannot be refused any more.
"""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from routefw.controller.intent.layout import Hop, Layout
from routefw.controller.openflow.compiler.entries import (
    IN_PORT,
    NEXT_HOPS,
    ROUTER_MAC,
    TRANSIT,
    Action,
    Actions,
    Bucket,
    Flow,
    fields,
)
from routefw.controller.openflow.compiler.legs import Leg, explicit_legs
from routefw.controller.openflow.compiler.mpls import (
    LABEL_BYTES,
    LABEL_PRIORITY,
    Marking,
    MplsEncoding,
    push_label,
)
from routefw.controller.openflow.compiler.numbers import EVERY_SWITCH
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.compiler.segments import Forest, Segment, Tree
from routefw.model import InputError, Plan
from routefw.model.arrays import Floats, Ints
from routefw.model.igp import Igp
from routefw.routing import RoutesInForce, routes_in_force

MOST_LABELS = 3
"""Open vSwitch accepts a rule that pushes a fourth, and drops the packets."""

# A switch cannot hash the addresses under a label, so the ingress leaves it a hash to use.
_WRITE_HASH = (
    Action("eth_src", "02:73:72:00:00:00"),
    Action("multipath", ("symmetric_l3l4+udp", 0, 2**16, "eth_src")),
)


class SrEncoding(MplsEncoding):
    on_delivery = (Action("eth_src", ROUTER_MAC),)

    def __init__(self, layout: Layout, rules: RuleSet, plan: Plan | None = None) -> None:
        super().__init__(layout, rules, plan)
        self._laid: defaultdict[tuple[int, Marking], set[int]] = defaultdict(set)
        self._stacks: dict[tuple[Hop, tuple[Segment, ...], Marking], list[int]] = {}

    @classmethod
    def headroom(cls, layout: Layout) -> int:
        return LABEL_BYTES * MOST_LABELS

    @classmethod
    def check(cls, plan: Plan, layout: Layout) -> None:
        force, demands = routes_in_force(plan), plan.scenario.demand_arrays
        encoding = cls(layout, RuleSet(), plan)
        # A list that allows only one route may have more segments than that route needs.
        lists = force.segment_lists
        splitting = lists.demands[force.steering.route_counts > 1] if len(lists) else lists.demands
        steered = encoding._steered(force, np.unique(splitting))
        single = explicit_legs(force, np.setdiff1d(plan.arrays.trunks, splitting))
        for demand, legs in sorted((steered | single).items()):
            if demands.duplex[demand] and demand in single:
                legs += [leg.mirrored(layout.network) for leg in legs]
            in_vpn = bool(demands.vpns[demand] >= 0)
            stacks = (encoding._segments(leg) for leg in legs if not leg.backup)
            if (labels := max(map(len, stacks), default=0) + in_vpn) > MOST_LABELS:
                with_vpn = ", its VPN's included" if in_vpn else ""
                raise InputError(
                    f"trunk {plan.scenario.demand(demand).name}: the sr encoding needs {labels} "
                    f"labels{with_vpn}, and the switches take {MOST_LABELS}; "
                    "use fewer segments, or the mpls encoding"
                )

    @cached_property
    def _whole(self) -> Forest:
        """With every link up: what pins a route must not change when some other link fails."""
        if self._plan and self._plan.weights:
            return _forest(self._layout, self._plan.igp_weights)
        return _plain_forest(self._layout)

    def legs(self, force: RoutesInForce, demands: Ints) -> dict[int, list[Leg]]:
        """A segment list that is too long gives its routes."""
        in_vpn = force.plan.scenario.demand_arrays.vpns >= 0
        fitting = {
            demand: legs
            for demand, legs in self._steered(force, demands).items()
            if max(len(leg.segments or ()) for leg in legs) + in_vpn[demand] <= MOST_LABELS
        }
        return fitting | explicit_legs(force, np.setdiff1d(demands, list(fitting)))

    def _steered(self, force: RoutesInForce, demands: Ints) -> dict[int, list[Leg]]:
        """A leg for each first hop of each segment list."""
        columns, lists = force.plan.scenario.demand_arrays, force.segment_lists.of(demands)
        dpids, hops = list(self._layout.dpids.values()), self._layout.hops
        kinds = set(columns.duplex[lists.demands].tolist())
        forests = {duplex: Forest(self._layout, force.igp(duplex)) for duplex in kinds}
        steered: defaultdict[int, list[Leg]] = defaultdict(list)
        for row, demand in enumerate(lists.demands.tolist()):
            tree, share = forests[bool(columns.duplex[demand])].tree, float(lists.shares[row])
            numbers = lists.segments[lists.offsets[row] : lists.offsets[row + 1]].tolist()
            segments = [tree(dpids[n]) if n >= 0 else hops[~n] for n in numbers]
            if share:
                source = dpids[columns.sources[demand]]
                steered[demand] += self._first_hops(source, segments, share)
        return steered

    @cached_property
    def _links(self) -> dict[Hop, int]:
        return {hop: link for link, hop in enumerate(self._layout.hops)}

    def _first_hops(self, source: int, segments: list[Segment], share: float) -> list[Leg]:
        first, *rest = _moving(source, segments)
        if not isinstance(first, Tree):
            return [Leg((self._links[first],), share, segments=tuple(rest))]
        ways = first.ways[source]
        return [
            Leg((link,), share / len(ways), segments=tuple(_moving(hop.peer, [first, *rest])))
            for link, hop in ways.items()
        ]

    def _segments(self, leg: Leg) -> tuple[Segment, ...]:
        return self._whole.pin(leg.links[1:]) if leg.segments is None else leg.segments

    def before_choice(self, legs: Sequence[Leg]) -> Actions:
        trees = (each for leg in legs for each in leg.segments or () if isinstance(each, Tree))
        return _WRITE_HASH if any(tree.splits for tree in trees) else ()

    def enter(self, leg: Leg, traffic_class: int, vpn: str | None, *, in_bucket: bool) -> Actions:
        if leg.backup or len(segments := self._segments(leg)) + (vpn is not None) > MOST_LABELS:
            return super().enter(leg, traffic_class, vpn, in_bucket=in_bucket)
        first = self._layout.hops[leg.links[0]]
        key = first, segments, Marking(traffic_class, bottom=vpn is None)
        labels = self._stacks.get(key) or self._stacks.setdefault(key, self._stack(*key))
        if vpn is not None:
            labels = [*labels, self.vpn_id(_end(segments[-1] if segments else first), vpn)]
        actions: Actions = (Action("output", first.port),)
        for label in labels:
            if in_bucket and len(actions) > 1:
                # In a bucket's action set, two pushes would become one.
                actions = (self._rules.group(first.dpid, "indirect", Bucket(actions)),)
            actions = push_label(label, traffic_class) + actions
        return actions

    def _stack(self, first: Hop, segments: tuple[Segment, ...], last: Marking) -> list[int]:
        """Lay the rules for each segment, and return the labels from the top down."""
        labels = []
        before: Segment = first
        for position, segment in enumerate(segments, start=1):
            marking = last if position == len(segments) else last._replace(bottom=False)
            name = segment.name if isinstance(segment, Tree) else tuple(segment)
            labels.append(label := self._rules.numbers.number(EVERY_SWITCH, "segment", name))
            self._lay(segment, _end(before), label, marking)
            # Only where a segment begins can a packet turn back.
            arrivals = before.arrivals if isinstance(before, Tree) else {before.peer_port}
            ways = _ways(segment, _end(before))
            for port in sorted(arrivals & {hop.port for hop in ways}):
                self._forward(ways, _end(segment), label, marking, came_by=port)
            before = segment
        return labels

    def _lay(self, segment: Segment, start: int, label: int, marking: Marking) -> None:
        laid, waiting = self._laid[label, marking], [start]
        while waiting:
            if (dpid := waiting.pop()) != _end(segment) and dpid not in laid:
                laid.add(dpid)
                self._forward(ways := _ways(segment, dpid), _end(segment), label, marking)
                waiting += (hop.peer for hop in ways)

    def _forward(
        self, ways: list[Hop], end: int, label: int, marking: Marking, came_by: int | None = None
    ) -> None:
        """One switch's rules for a label. With ``came_by``, for the packets from that port."""

        def onward(hop: Hop) -> Actions:
            output = Action("output", IN_PORT if hop.port == came_by else hop.port)
            return (marking.pop, output) if hop.peer == end else (output,)

        dpid, known = ways[0].dpid, dict(marking.match(label))
        match, priority = fields(**known, in_port=came_by), LABEL_PRIORITY + (came_by is not None)
        age = Action("dec_mpls_ttl")
        if len(ways) == 1:
            self._rules.add(dpid, Flow(TRANSIT, priority, match, (age, *onward(ways[0]))))
            return
        if came_by is None:
            # With one basis for all, the second switch to choose would repeat the first's choice.
            basis = zlib.crc32(f"{dpid} {end}".encode()) % 2**16
            choose = Action("multipath", ("eth_src", basis, len(ways), "reg0"))
            self._rules.add(dpid, Flow(TRANSIT, priority, match, (age, choose), goto=NEXT_HOPS))
        for choice, hop in enumerate(ways):
            if came_by in (None, hop.port):
                chosen = fields(**known, in_port=came_by, reg0=choice)
                self._rules.add(dpid, Flow(NEXT_HOPS, priority, chosen, onward(hop)))


def _forest(layout: Layout, weights: Floats) -> Forest:
    return Forest(layout, Igp(layout.network, weights, np.arange(len(layout.dpids))))


@lru_cache(maxsize=2)
def _plain_forest(layout: Layout) -> Forest:
    """By the network's own weights. Connections use it, since they outlive a plan's."""
    return _forest(layout, layout.network.weights)


def _end(segment: Segment) -> int:
    return segment.target if isinstance(segment, Tree) else segment.peer


def _ways(segment: Segment, dpid: int) -> list[Hop]:
    return sorted(segment.ways[dpid].values()) if isinstance(segment, Tree) else [segment]


def _moving(start: int, segments: Collection[Segment]) -> Iterator[Segment]:
    """Without those that name the node where the packet already is."""
    for segment in segments:
        if _end(segment) != start:
            yield segment
        start = _end(segment)
