"""Replaces the rules of the plan, or of one connection: make before break."""

from collections import Counter
from collections.abc import Callable
from typing import Self

from routefw.controller.dataplane import Tally
from routefw.controller.errors import SilentError, SwitchError
from routefw.controller.intent.record import Intent, Numbering
from routefw.controller.openflow.compiler.entries import Flow
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.fabric import Fabric
from routefw.controller.openflow.topology import Topology


class _Change:
    """``keep`` is given the new rules once they are in force."""

    def __init__(
        self,
        fabric: Fabric,
        topology: Topology,
        intent: Intent,
        old: RuleSet,
        new: RuleSet,
        keep: Callable[[RuleSet], None],
    ) -> None:
        self.sent: Tally = Counter()
        self._fabric, self._topology, self._intent = fabric, topology, intent
        self._old, self._new, self._keep = old, new, keep

    @property
    def numbers(self) -> Numbering:
        return self._new.numbers.by_name

    @property
    def old_numbers(self) -> Numbering:
        return self._old.numbers.by_name

    def __enter__(self) -> Self:
        self._fabric.hold(self._new)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._fabric.retire(self._new if kind else self._old)
        if kind is None:
            self._keep(self._new)

    def preview(self) -> Tally:
        return self._fabric.preview(self._old, self._new)

    def clashes(self) -> bool:
        return any(
            isinstance(entry, Flow) and key in self._fabric.wanted[dpid]
            for dpid, entries in self._new.edges.items()
            for key, entry in entries.items()
        )

    def _make_or_go_round(self, *, atomic: bool) -> None:
        """A switch that is avoided or down already has no route but for want of a better one."""
        old, nodes, avoided = self._old.paths, self._intent.layout.nodes, self._intent.avoided
        gaining = {
            dpid: nodes[dpid]
            for dpid, entries in self._new.paths.items()
            if not entries.keys() <= old.get(dpid, {}).keys()
            and nodes[dpid] not in avoided
            and self._topology.switch_health(dpid) != "down"
        }
        try:
            self.sent += self._fabric.push(self._new.paths, gaining, atomic=atomic)
        except SwitchError:
            if silent := [node for dpid, node in gaining.items() if not self._fabric.known(dpid)]:
                raise SilentError(frozenset(silent)) from None
            raise

    def _move(self, required: dict[int, str], *, atomic: bool, patient: bool = False) -> None:
        fabric, old, new = self._fabric, self._old, self._new
        try:
            self.sent += fabric.move_edges(old, new, required, atomic=atomic, patient=patient)
        except BaseException:
            fabric.move_back(new, old)
            raise


class Reroute(_Change):
    """Waits for no switch. The ingress of one that is silent moves when it is repaired."""

    def make(self) -> None:
        self._make_or_go_round(atomic=True)

    def move(self) -> None:
        self._move_and_pin({}, patient=False)

    def _move_and_pin(self, required: dict[int, str], *, patient: bool) -> None:
        fabric = self._fabric
        reached = {dpid for dpid in self._old.edges if fabric.known(dpid)}
        try:
            self._move(required, atomic=True, patient=patient)
        finally:
            for dpid in self._old.edges:
                if not fabric.known(dpid):
                    fabric.pin(dpid, self._old, *([self._new] if dpid in reached else []))


class Apply(Reroute):
    """Needs every switch, and waits for a slow one unless a reroute is in a hurry."""

    def _required(self) -> dict[int, str]:
        return {dpid: node for node, dpid in self._intent.needed.items()}

    def make(self) -> None:
        self.sent += self._fabric.push(self._new.paths, self._required(), atomic=True, patient=True)

    def move(self) -> None:
        self._move_and_pin(self._required(), patient=True)


class ConnectionChange(_Change):
    """So few rules are quicker without a bundle."""

    def make(self) -> None:
        self._make_or_go_round(atomic=False)

    def move(self) -> None:
        self._move(self._intent.layout.nodes, atomic=False)
