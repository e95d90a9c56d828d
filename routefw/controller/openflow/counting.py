"""Reads the ingress counters of every switch."""

import struct
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress

from routefw.controller.dataplane import Offered
from routefw.controller.errors import SwitchError
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import Key
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.fabric import PATIENCE_S, Fabric
from routefw.controller.openflow.ingress import Ingress
from routefw.controller.openflow.ryu.reading import (
    read_ingress,
    read_ingress_totals,
    read_ports,
    readable,
)
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.staleness import Trend, Watch
from routefw.controller.waiting import Wanted, pause
from routefw.model import DemandKey

_POLL_S = 0.015
_POLL_PATIENCE_S = 0.1
_LOOK_S = 0.5
_RULES_AT_A_TIME = 128
"""A switch that is listing rules answers nothing else, and an admission would wait for it."""


class Counting:
    """One thread at a time may call ``offered``. It takes no lock that a change holds for long."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._planned: Mapping[int, Mapping[Key, DemandKey]] = {}
        self._ingresses: dict[int, Ingress] = {}
        self._trends: defaultdict[int, Trend] = defaultdict(Trend)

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

    def offered(self, layout: Layout, wanted: Wanted, *, timed: bool) -> dict[str, Offered]:
        planned, nodes = self._planned, layout.nodes
        for dpid in nodes:
            self._at(dpid).follow(planned.get(dpid, {}))
        used = [dpid for dpid in nodes if self._at(dpid).is_used]
        switches = [switch for dpid in used if (switch := self._fabric.known(dpid))]
        if timed:
            read = self._read_at_steps(switches, layout, wanted)
        else:
            read = {switch.id for switch in switches if self._read(switch)}
        found = {dpid: self._at(dpid).offered for dpid in used}
        return {
            nodes[d]: own if d in read else own._replace(fresh=False) for d, own in found.items()
        }

    def _read_at_steps(self, switches: list[Switch], layout: Layout, wanted: Wanted) -> set[int]:
        """Returns the datapath ids of those that answered."""
        read, watches, look_at = set[int](), dict[Switch, Watch](), 0.0
        while switches:
            if time.monotonic() > look_at:
                switches = self._look_at_edges(switches, layout)
                look_at = time.monotonic() + _LOOK_S
            asked_at = time.monotonic()
            totals = read_ingress_totals(switches, self._fabric.lags, _POLL_PATIENCE_S)
            now, switches = time.monotonic(), []
            for switch, packets in totals.items():
                if packets is not None and switch not in watches:
                    watches[switch] = Watch(self._trends[switch.id], packets, now)
                if packets is not None and not watches[switch].is_over(packets, now):
                    switches.append(switch)
                elif self._read(switch, watches.get(switch)):
                    read.add(switch.id)
            pause(max(_POLL_S, now - asked_at) if switches else 0.0, wanted)
        return read

    def _look_at_edges(self, switches: list[Switch], layout: Layout) -> list[Switch]:
        """Note what has come in from the sites. Returns the switches that answer."""
        ports, received = read_ports(switches, self._fabric.lags, _POLL_PATIENCE_S), Counter[int]()
        for node, port in layout.edge_ports:
            if counters := ports.get((layout.dpids[node], port)):
                received[layout.dpids[node]] += counters.received
        for dpid, packets in received.items():
            self._trends[dpid].note_received(packets, time.monotonic())
        answering = {dpid for dpid, _ in ports}
        return [switch for switch in switches if switch.id in answering]

    def _read(self, switch: Switch, watch: Watch | None = None) -> bool:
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
        at = watch.counted_at(total, time.monotonic()) if watch else time.monotonic()
        ingress.finish(at)
        self._trends[switch.id].note_total(total, at)
        return True
