"""OpenFlow switches, as the ``DataPlane`` that the controller's core sees."""

import logging
import queue
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial

from routefw.controller.background import TICK_S, Background
from routefw.controller.dataplane import (
    Change,
    Condition,
    Counters,
    Device,
    Offered,
    Outcome,
    Reported,
    Tally,
)
from routefw.controller.errors import LimitError, NotReadyError, refuse_if_any
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent, Numbering
from routefw.controller.openflow import discovery, fitness
from routefw.controller.openflow.arp import HostWatch
from routefw.controller.openflow.cabling import HOST_MTU, Cabling, Port
from routefw.controller.openflow.change import Apply, ConnectionChange, Reroute
from routefw.controller.openflow.compiler.numbers import Numbers
from routefw.controller.openflow.compiler.pipeline import (
    ENCODINGS,
    compile_connection,
    compile_plan,
    encoding_named,
)
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.counting import Counting
from routefw.controller.openflow.fabric import NOTHING, PATIENCE_S, Fabric
from routefw.controller.openflow.ryu.app import RoutingApp
from routefw.controller.openflow.ryu.reading import read_ports, reread_sizes
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.topology import Topology
from routefw.controller.openflow.upkeep import Upkeep
from routefw.controller.steps.state import State
from routefw.controller.waiting import LONGEST_WAIT_S, Wanted, wait_for
from routefw.model import Inventory, Scenario, Site

_COUNTERS_PATIENCE_S = 0.1


class OpenFlow:
    uncounted = ""
    classifies = True

    def __init__(self, state: State, background: Background) -> None:
        self.app = RoutingApp(self, min(state.settings.switch_timeout_s, LONGEST_WAIT_S))
        self._state = state
        self._background = background
        self._switches = self.app.switches
        self._fabric = Fabric(self._switches, state.settings.settle_s)
        self._topology = Topology(self._switches)
        self._cabling = Cabling(self._switches, state.stirred.set)
        self._upkeep = Upkeep(state, self._fabric, self._topology)
        self._counting = Counting(self._fabric)
        self._hosts = HostWatch(state, self._switches)
        self._rules: dict[str | None, RuleSet] = {}
        """In force: each connection's by its id, and the plan's under ``None``."""

    def start(self) -> None:
        self._background.repeat(self._follow_hosts, 0.0)
        self._background.repeat(self._follow_cables, 0.0)
        self._background.repeat(self._upkeep.beat, TICK_S)
        self._background.repeat(self._upkeep.tidy, TICK_S)

    def switch_connected(self, switch: Switch) -> None:
        self._upkeep.take_on(switch, "switch-connected")

    def switch_disconnected(self, switch: Switch) -> None:
        self._topology.note_departure(switch.id)
        if not self._background.stopping.is_set():
            self._state.events.add("switch-disconnected", switch.name, level=logging.WARNING)

    def switch_duplicated(self, switch: Switch) -> None:
        self._state.events.add("switch-duplicated", switch.name, switch.warning, logging.ERROR)

    def port_changed(self) -> None:
        self._state.stirred.set()
        self._cabling.stirred.set()

    def flow_removed(self, dpid: int, body: bytes) -> None:
        self._counting.hear_removal(dpid, body)

    def probe_heard(self, token: bytes, size: int, at: Port) -> None:
        self._cabling.hear(token, size, at)

    def _follow_hosts(self) -> None:
        with suppress(queue.Empty):
            self._hosts.hear(self.app.packets.get(timeout=TICK_S))
        self._hosts.follow()

    def _follow_cables(self) -> None:
        self._cabling.stirred.wait(TICK_S)
        self._cabling.stirred.clear()
        if intent := self._state.switch_intent:
            self._cabling.follow(intent.layout, _mtu(intent))

    @property
    def encodings(self) -> Mapping[str, str]:
        return {name: name for name in ENCODINGS}

    @property
    def labels(self) -> int:
        return self._fabric.numbers.count("label", "segment", "vlan")

    @property
    def edits(self) -> Tally:
        return self._fabric.sent

    def devices(self, layout: Layout | None) -> list[Device]:
        nodes, switches = layout.nodes if layout else {}, dict(self._switches)
        return [
            _device(nodes.get(dpid, ""), dpid, switches.get(dpid))
            for dpid in [*nodes, *sorted(switches.keys() - nodes.keys())]
        ]

    def policies(self) -> list[Reported]:
        return []

    def links(self, layout: Layout, only: Iterable[int] | None = None) -> list[Condition]:
        hops = layout.hops if only is None else [layout.hops[link] for link in only]
        by_ports = ((hop, self._topology.hop_condition(layout, hop)) for hop in hops)
        return [
            self._cabling.condition(layout, hop) if ports.health == "up" else ports
            for hop, ports in by_ports
        ]

    def site(self, layout: Layout, site: Site) -> Condition:
        return self._topology.port_condition(layout, layout.dpids[site.node], site.port)

    def in_doubt(self, layout: Layout) -> frozenset[str]:
        return self._topology.in_doubt(layout)

    def settled(self) -> bool:
        unread = any(switch.tables is None for switch in list(self._switches.values()))
        checking = (intent := self._state.intent) and self._cabling.is_busy(intent.layout)
        return not (unread or checking or self._upkeep.busy)

    def counters(self, layout: Layout) -> dict[int, Counters]:
        switches = [switch for dpid in layout.nodes if (switch := self._fabric.known(dpid))]
        ports = read_ports(switches, self._fabric.lags, _COUNTERS_PATIENCE_S)
        return {
            link: ports[hop[:2]].sent for link, hop in enumerate(layout.hops) if hop[:2] in ports
        }

    def offered(self, layout: Layout, wanted: Wanted, *, timed: bool) -> dict[str, Offered]:
        return self._counting.offered(layout, wanted, timed=timed)

    def absent(self, dpids: Mapping[str, int]) -> list[str]:
        def why(dpid: int) -> str:
            silent = (switch := self._switches.get(dpid)) and switch.suspect
            return "does not answer" if silent else "is not connected by OpenFlow 1.3"

        return [
            f'switch "{node}" (datapath id {dpid:016x}) {why(dpid)}'
            for node, dpid in dpids.items()
            if not self._fabric.known(dpid)
        ]

    def check(self, intent: Intent, wait_s: float, wanted: Wanted, *, is_new: bool) -> list[str]:
        layout, needed, warnings = intent.layout, intent.needed, list[str]()
        if is_new:
            encoding_named(intent.encoding).check(intent.applied, layout)
        if self.absent(needed):
            # A plan that cannot be compiled is the better thing to report, and needs no wait.
            _compiled(intent, None)
            self._await(lambda: needed, wait_s, wanted)
        if is_new:
            switches = [s for dpid in needed.values() if (s := self._fabric.known(dpid))]
            given = intent.plan.scenario.inventory
            sites = given.sites if given else ()
            refuse_if_any(list(fitness.missing_ports(layout, switches, sites, warnings)))
            self._check_cabling(intent, wanted)
        known = {node: self._fabric.known(dpid) for node, dpid in needed.items()}
        warnings += fitness.missing_extensions({n: s.features for n, s in known.items() if s})
        return warnings + self._cabling.warnings(layout) + self._duplicates()

    def _await(self, dpids: Callable[[], Mapping[str, int]], wait_s: float, wanted: Wanted) -> None:
        if not wait_for(lambda: not self.absent(dpids()), wait_s, wanted):
            refuse_if_any(self._duplicates() + self.absent(dpids()))

    def _duplicates(self) -> list[str]:
        return [switch.warning for switch in list(self._switches.values()) if switch.warning]

    def _check_cabling(self, intent: Intent, wanted: Wanted) -> None:
        """A cable that the plan in force relies on too is down, and no reason to refuse."""
        layout, old = intent.layout, self._state.intent
        links = [link for link in range(len(layout.hops)) if link not in intent.drained]
        self._cabling.survey(layout, links, _mtu(intent), wanted)
        # A probe is also lost if somebody has deleted the rule that hears it.
        if (faults := self._cabling.faults(layout, links)) and self._upkeep.audit(wanted).tally:
            self._cabling.survey(layout, faults, _mtu(intent), wanted)
        relied_on = set(old.layout.hops if old else ())
        fresh = [link for link in links if layout.hops[link] not in relied_on]
        refuse_if_any(self.absent(intent.needed) or [*self._cabling.faults(layout, fresh).values()])

    def caveats(self, intent: Intent) -> list[str]:
        return []

    def expect(self, scenario: Scenario) -> None:
        """Any switch may connect at any time."""

    def check_ingress(self, layout: Layout, node: str) -> None:
        switch = self._fabric.known(layout.dpids[node])
        if switch and not switch.features.meters:
            raise NotReadyError(f'switch "{node}" has no meters, which a connection needs')

    def discover(self, scenario: Scenario, wait_s: float, wanted: Wanted) -> Inventory:
        self._await(lambda: discovery.identify(scenario, self._switches), wait_s, wanted)
        return discovery.discover(scenario, self._switches, self._cabling, wanted)

    def audit(self, wanted: Wanted) -> Outcome:
        outcome = self._upkeep.audit(wanted)
        if intent := self._state.intent:
            layout = intent.layout
            self._cabling.survey(layout, range(len(layout.hops)), _mtu(intent), wanted)
            outcome.warnings += self._cabling.warnings(layout)
        outcome.warnings += self._duplicates()
        return outcome

    def tidy(self) -> None:
        self._upkeep.tidy()
        self._upkeep.retry_repairs()

    def hurry(self) -> AbstractContextManager[None]:
        return self._fabric.hurry()

    def compile(self, intent: Intent, *, applying: bool = False) -> Change:
        old = self._state.intent
        if not applying and (old is None or old.revision is not intent.revision):  # A preview.
            encoding_named(intent.encoding).check(intent.applied, intent.layout)
        rules = _compiled(intent, self._fabric.numbers)
        if applying:
            self._check_features(intent, rules)
            self._check_room(rules)
        return self._change(Apply if applying else Reroute, intent, None, rules)

    def _check_features(self, intent: Intent, rules: RuleSet) -> None:
        problems, mpls = [], encoding_named(intent.encoding).uses_mpls
        for node, dpid in intent.layout.dpids.items():
            if switch := self._fabric.known(dpid):
                switch.name = f'"{node}"'
                problems += fitness.missing_features(node, switch.features, rules, dpid, mpls)
        refuse_if_any(problems)

    def _check_room(self, rules: RuleSet) -> None:
        problems = []
        for dpid in sorted(rules.switches()):
            if (switch := self._fabric.known(dpid)) and fitness.missing_room(switch, rules):
                reread_sizes(switch, self._fabric.lags, PATIENCE_S)
                problems += fitness.missing_room(switch, rules)
        refuse_if_any(problems, LimitError)

    def compile_connection(self, intent: Intent, connection: Connection) -> Change:
        rules = compile_connection(connection, intent.layout, intent.encoding, self._fabric.numbers)
        self._check_room(rules)
        return self._change(ConnectionChange, intent, connection.id, rules)

    def _change(
        self,
        kind: type[Reroute | ConnectionChange],
        intent: Intent,
        owner: str | None,
        rules: RuleSet,
    ) -> Change:
        old, keep = self._rules.get(owner, NOTHING), partial(self._keep, owner)
        return kind(self._fabric, self._topology, intent, old, rules, keep)

    def _keep(self, owner: str | None, rules: RuleSet) -> None:
        self._rules[owner] = rules
        if owner is None:
            self._counting.follow_plan(rules)
        else:
            self._counting.add_connection(rules)

    def remove_connection(self, name: str) -> None:
        rules = self._rules.pop(name)
        self._counting.remove_connection(rules)
        self._fabric.remove(rules)

    def adopt(
        self,
        intent: Intent,
        numbers: Numbering,
        connections: Sequence[tuple[Connection, Numbering]],
    ) -> None:
        fabric, layout = self._fabric, intent.layout
        held = [numbers, *(own for _, own in connections)]
        for own in held:
            fabric.numbers.hold(own)
        self._keep(None, _compiled(intent, fabric.numbers))
        fabric.adopt(self._rules[None])
        for connection, _ in connections:
            rules = compile_connection(connection, layout, intent.encoding, fabric.numbers)
            self._keep(connection.id, rules)
            fabric.adopt(rules)
        for own in held:
            fabric.numbers.release(own)


def _compiled(intent: Intent, in_use: Numbers | None) -> RuleSet:
    return compile_plan(
        *(intent.routes, intent.layout, intent.encoding, in_use),
        admitted_only=intent.admitted_only,
        macs=intent.macs,
    )


def _mtu(intent: Intent) -> int:
    return HOST_MTU + encoding_named(intent.encoding).headroom(intent.layout)


def _device(name: str, dpid: int, switch: Switch | None) -> Device:
    if switch is None:
        return Device(name, dpid)
    tables = switch.tables
    kinds = Counter(key[0] for key in list(tables or ()))
    groups, meters = kinds.pop("group", 0), kinds.pop("meter", 0)
    ready = tables is not None and not switch.problem
    counts = kinds.total(), groups, meters
    return Device(name, dpid, True, ready, switch.suspect, *counts, switch.problem, switch.warning)
