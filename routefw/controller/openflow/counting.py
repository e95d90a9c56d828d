"""Reads the ingress counters of every switch, at the moments when they are right.

A switch brings its counters up to date in steps: Open vSwitch does so twice a second. A reading in
between is stale by an unknown time, which is a quarter of a two-second interval. So a timed reading
watches the table's total, which is cheap, until it steps, and is dated by that step.
"""

import struct
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from routefw.controller.dataplane import Offered
from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import Key
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.fabric import PATIENCE_S, Fabric
from routefw.controller.openflow.ingress import Ingress
from routefw.controller.openflow.ryu.reading import read_ingress, read_ingress_totals, readable
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.waiting import Wanted, require_wanted
from routefw.model import DemandKey

_LONGEST_LAG_S = 0.75
_POLL_S = 0.015
_POLL_PATIENCE_S = 0.1
_LEAST_STEP_S, _LEAST_STEP_PACKETS = 0.1, 4
"""Less traffic than this is no step: the first packet of each flow is counted at once."""
_SETTLING_POLLS = 3
"""A step may take a while. Counters that go on rising for longer do not lag at all."""
_RULES_AT_A_TIME = 128
"""A switch that is listing rules answers nothing else, and an admission would wait for it."""


@dataclass
class _Trend:
    """The packets of a whole table, as last read."""

    packets: int = -1
    changed_at: float = 0.0
    per_s: float = 0.0

    def note(self, packets: int, at: float) -> None:
        grown = packets - self.packets if self.packets >= 0 else 0
        self.per_s = grown / max(at - self.changed_at, _LONGEST_LAG_S)
        if packets != self.packets:
            self.packets, self.changed_at = packets, at

    def is_idle(self, packets: int, at: float) -> bool:
        return packets == self.packets and at - self.changed_at > _LONGEST_LAG_S


@dataclass
class _Watch:
    """The wait for one switch's next step."""

    first: int
    least: float
    packets: int = field(init=False)
    stepped_at: float = 0.0
    polls_since: int = 0

    def __post_init__(self) -> None:
        self.packets = self.first

    def is_over(self, packets: int, at: float) -> bool:
        steady, self.packets = packets == self.packets, packets
        if abs(packets - self.first) < self.least:
            return False
        self.polls_since += 1
        self.stepped_at = self.stepped_at if steady else at
        return steady or self.polls_since > _SETTLING_POLLS


class Counting:
    """One thread at a time may call ``offered``. It takes no lock that a change holds for long."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._planned: Mapping[int, Mapping[Key, DemandKey]] = {}
        self._ingresses: dict[int, Ingress] = {}
        self._trends: defaultdict[int, _Trend] = defaultdict(_Trend)

    def _at(self, dpid: int) -> Ingress:
        return self._ingresses.get(dpid) or self._ingresses.setdefault(dpid, Ingress())

    def follow_plan(self, rules: RuleSet) -> None:
        self._planned = rules.trunks

    def add_connection(self, rules: RuleSet) -> None:
        for dpid, own in rules.trunks.items():
            self._at(dpid).connect(own)

    def remove_connection(self, rules: RuleSet) -> None:
        for dpid, own in rules.trunks.items():
            self._at(dpid).disconnect(own)

    def hear_removal(self, dpid: int, body: bytes) -> None:
        if dpid in self._ingresses:
            with suppress(IndexError, struct.error):  # Only a last count is lost.
                self._ingresses[dpid].hear_removal(body)

    def offered(
        self, nodes: Mapping[int, str], wanted: Wanted, *, timed: bool
    ) -> dict[str, Offered]:
        planned = self._planned
        for dpid in nodes:
            self._at(dpid).follow(planned.get(dpid, {}))
        used = [dpid for dpid in nodes if self._at(dpid).is_used]
        switches = [switch for dpid in used if (switch := self._fabric.known(dpid))]
        if timed:
            read = self._read_at_steps(switches, wanted)
        else:
            read = {switch.id for switch in switches if self._read(switch)}
        found = {dpid: self._at(dpid).offered for dpid in used}
        return {
            nodes[d]: own if d in read else own._replace(fresh=False) for d, own in found.items()
        }

    def _read_at_steps(self, switches: list[Switch], wanted: Wanted) -> set[int]:
        """Returns the datapath ids of those that answered."""
        read, watches = set[int](), dict[Switch, _Watch]()
        started = polled_at = time.monotonic()
        while switches:
            asked_at = time.monotonic()
            totals = read_ingress_totals(switches, self._fabric.lags, _POLL_PATIENCE_S)
            now, due = time.monotonic(), dict[Switch, _Watch | None]()
            for switch, packets in totals.items():
                trend = self._trends[switch.id]
                if packets is None or (switch not in watches and trend.is_idle(packets, now)):
                    due[switch] = None
                    continue
                least = max(trend.per_s * _LEAST_STEP_S, _LEAST_STEP_PACKETS)
                watch = watches.setdefault(switch, _Watch(packets, least))
                if watch.is_over(packets, (polled_at + now) / 2) or now - started > _LONGEST_LAG_S:
                    due[switch] = watch
            switches, polled_at = [switch for switch in totals if switch not in due], now
            read.update(switch.id for switch, own in due.items() if self._read(switch, own))
            require_wanted(wanted)
            if switches:
                time.sleep(max(_POLL_S, now - asked_at))
        return read

    def _read(self, switch: Switch, watch: _Watch | None = None) -> bool:
        ingress, total = self._at(switch.id), 0
        ingress.begin(switch.refilled_at)
        pieces = ingress.pieces(_RULES_AT_A_TIME)
        try:
            for piece in range(pieces):
                records = read_ingress(switch, piece, pieces, self._fabric.lags, PATIENCE_S)
                with readable(switch):
                    total += ingress.take(records)
        except SwitchError:
            return False  # What was taken belongs to the step that the next reading ends.
        at = time.monotonic()
        if watch and watch.stepped_at and total - watch.packets < watch.least:
            at = watch.stepped_at
        ingress.finish(at)
        self._trends[switch.id].note(total, at)
        return True
