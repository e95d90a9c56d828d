"""The ``mpls`` encoding: push at the ingress, swap at each hop, pop at the penultimate one."""

from functools import lru_cache
from typing import NamedTuple

from routefw.controller.intent.layout import Hop, Layout
from routefw.controller.openflow.compiler.encoding import Encoding
from routefw.controller.openflow.compiler.entries import (
    DELIVERY,
    IN_PORT,
    IPV4,
    MPLS,
    TRANSIT,
    Action,
    Actions,
    Bucket,
    Fields,
    Flow,
)
from routefw.controller.openflow.compiler.legs import Leg
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.model import Path, Plan

LABEL_BYTES = 4
LABEL_PRIORITY = 100


class Marking(NamedTuple):
    """The bits of a label entry besides the label. Under a VPN's packets lies another label."""

    traffic_class: int
    bottom: bool

    def match(self, label: int) -> Fields:
        # Open vSwitch caches the whole label entry, so a bit that is neither matched nor changed
        # would leak from one flow to the next.
        return (
            ("eth_type", MPLS),
            ("mpls_label", label),
            ("mpls_tc", self.traffic_class),
            ("mpls_bos", int(self.bottom)),
        )

    @property
    def pop(self) -> Action:
        return Action("pop_mpls", IPV4 if self.bottom else MPLS)


class MplsEncoding(Encoding):
    uses_mpls = True

    def __init__(self, layout: Layout, rules: RuleSet, plan: Plan | None = None) -> None:
        super().__init__(layout, rules, plan)
        self._vpn_ids: dict[tuple[int, str], int] = {}
        self._endings: dict[Marking, dict[Path, int]] = {}
        self._heads: dict[tuple[Path, Path, int, bool], Actions] = {}

    @classmethod
    def headroom(cls, layout: Layout) -> int:
        return LABEL_BYTES * (1 + any(vpn is not None for _, vpn in layout.sites))

    def vpn_id(self, dpid: int, vpn: str) -> int:
        """It is also the VPN's label there."""
        if (dpid, vpn) not in self._vpn_ids:
            self._vpn_ids[dpid, vpn] = self._rules.numbers.number(dpid, "label", vpn)
        return self._vpn_ids[dpid, vpn]

    def attach_vpn(self, dpid: int, vpn: str) -> None:
        label = self.vpn_id(dpid, vpn)
        match = ("eth_type", MPLS), ("mpls_label", label), ("mpls_bos", 1)
        pop = (Action("pop_mpls", IPV4),)
        self._rules.add(
            dpid, Flow(TRANSIT, LABEL_PRIORITY, match, pop, metadata=label, goto=DELIVERY)
        )

    def enter(self, leg: Leg, traffic_class: int, vpn: str | None, *, in_bucket: bool) -> Actions:
        key = leg.links, leg.backup, traffic_class, vpn is None
        if (head := self._heads.get(key)) is None:
            head = self._heads[key] = self._head(leg.links, leg.backup, Marking(*key[2:]))
        if vpn is None:
            return head
        first, last = self._layout.hops[leg.links[0]], self._layout.hops[leg.links[-1]]
        if in_bucket and len(head) > 1:
            # In a bucket's action set, two pushes would become one.
            head = (self._rules.group(first.dpid, "indirect", Bucket(head)),)
        return push_label(self.vpn_id(last.peer, vpn), traffic_class) + head

    def _head(self, links: Path, backup: Path, marking: Marking) -> Actions:
        def start(path: Path, label: int | None) -> Bucket:
            port = self._layout.hops[path[0]].port
            push = () if label is None else push_label(label, marking.traffic_class)
            return Bucket((*push, Action("output", port)), watch_port=port)

        if not backup:
            return start(links, self._first_label(links, marking)).actions
        primary = start(links, self.labels(links, backup, marking)[0])
        spare = start(backup, self.labels(backup, (), marking)[0])
        return (self._rules.group(self._layout.hops[links[0]].dpid, "ff", primary, spare),)

    def _first_label(self, links: Path, marking: Marking) -> int | None:
        """Of an LSP without a backup. Many routes end alike, so each ending is built once."""
        known, hops, at = self._endings.setdefault(marking, {}), self._layout.hops, 0
        while at < len(links) - 1 and links[at:] not in known:
            at += 1
        label = known.get(links[at:])
        for position in range(at, 0, -1):
            hop, arrival = hops[links[position]], hops[links[position - 1]].peer_port
            label = self._label(hop.dpid, marking, _forward(label, _exit(hop, arrival), marking))
            known[links[position - 1 :]] = label
        return label

    def labels(self, links: Path, backup: Path, marking: Marking) -> tuple[int | None, ...]:
        """Build an LSP from its end backwards, and return the label on each of its links."""
        hops = [self._layout.hops[link] for link in links]
        returns = self._crankback(hops, backup, marking) if backup else []
        labels: list[int | None] = [None]
        for position in range(len(hops) - 1, 0, -1):
            hop, arrival = hops[position], hops[position - 1].peer_port
            actions = _forward(labels[-1], _exit(hop, arrival), marking)
            if backup:
                turn = _forward(returns[position - 1], IN_PORT, marking)
                buckets = Bucket(actions, watch_port=hop.port), Bucket(turn, watch_port=arrival)
                actions = (self._rules.group(hop.dpid, "ff", *buckets),)
            labels.append(self._label(hop.dpid, marking, actions))
        return tuple(reversed(labels))

    def _crankback(self, hops: list[Hop], backup: Path, marking: Marking) -> list[int]:
        """For each link but the last, the label that goes back over it and on to the backup."""
        label, port = self.labels(backup, (), marking)[0], self._layout.hops[backup[0]].port
        returns = []
        for hop in hops[:-1]:
            onward = _forward(label, IN_PORT if port == hop.port else port, marking)
            label, port = self._label(hop.dpid, marking, onward), hop.peer_port
            returns.append(label)
        return returns

    def _label(self, dpid: int, marking: Marking, actions: Actions) -> int:
        label = self._rules.numbers.number(dpid, "label", (marking, actions))
        match = marking.match(label)
        self._rules.add(
            dpid, Flow(TRANSIT, LABEL_PRIORITY, match, (Action("dec_mpls_ttl"), *actions))
        )
        return label


@lru_cache(maxsize=4096)
def push_label(label: int, traffic_class: int) -> Actions:
    return (
        Action("push_mpls", MPLS),
        Action("mpls_label", label),
        Action("mpls_tc", traffic_class),
        Action("set_mpls_ttl", 255),
    )


def _exit(hop: Hop, arrival: int) -> int:
    """A switch ignores an output that names the port on which the packet came."""
    return IN_PORT if hop.port == arrival else hop.port


def _forward(label: int | None, port: int, marking: Marking) -> Actions:
    if label is None:
        return marking.pop, Action("output", port)
    return Action("mpls_label", label), Action("output", port)
