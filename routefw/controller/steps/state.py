"""What is in force, and the one place where it changes."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from routefw.controller.errors import NotReadyError
from routefw.controller.events import Events
from routefw.controller.hooks.method import AS_WRITTEN, IsolatedMethod, Workers
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.store import Intent, Store
from routefw.controller.openflow.compiler.pipeline import compile_connection, compile_plan
from routefw.controller.openflow.compiler.ruleset import RuleSet
from routefw.controller.openflow.compiler.update import Tally
from routefw.controller.openflow.fabric import NOTHING, Fabric
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.openflow.topology import Topology
from routefw.controller.settings import Settings
from routefw.formats import plan_from_json
from routefw.model import InputError, Plan, PluginError
from routefw.routing import Router

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InForce:
    """``plan`` is ``intent.current``. ``method`` and ``router`` last until the next apply."""

    intent: Intent
    plan: Plan
    layout: Layout
    method: IsolatedMethod
    router: Router
    rules: RuleSet = NOTHING
    applied_at: float = field(default_factory=time.monotonic)

    def close_links(self, down: frozenset[int]) -> None:
        """Have the Router admit on every link but these."""
        self.router.set_links(range(len(self.layout.hops)), up=True)
        self.router.set_links(down, up=False)


class Installed(NamedTuple):
    connection: Connection
    rules: RuleSet


@dataclass
class Outcome:
    """What a request did to the switches."""

    tally: Tally = field(default_factory=Counter)
    replanned: bool = False
    warnings: list[str] = field(default_factory=list)


class State:
    """Hold ``lock`` to change anything, and to write to a switch. No hook runs under it.

    ``deciding`` comes before it, and keeps the Router in place for the whole of an admission.
    """

    def __init__(self, settings: Settings, store: Store, switches: Mapping[int, Switch]) -> None:
        self.settings = settings
        self.store = store
        self.lock, self.deciding = threading.Lock(), threading.Lock()
        self.events = Events()
        self.fabric = Fabric(switches, settings.settle_s)
        self.topology = Topology(switches)
        self.workers = Workers(settings, self.lock)
        self.in_force: InForce | None = None
        self.connections: dict[str, Installed] = {}

    def require_plan(self) -> InForce:
        if self.in_force is None:
            raise NotReadyError("no plan is in force; apply one first")
        return self.in_force

    def time_s(self, given_s: float) -> float:
        """The time that hooks see: since the apply, or on a manual clock whatever was given."""
        if self.settings.manual_clock:
            return given_s
        return time.monotonic() - self.require_plan().applied_at

    def prepare(self, intent: Intent, plan: Plan, layout: Layout, warnings: list[str]) -> InForce:
        """A plan with a fresh method and Router, ready for ``install``."""
        try:
            method = IsolatedMethod(
                self.workers, plan.method or AS_WRITTEN, plan.options, plan.seed
            )
        except (InputError, PluginError) as error:
            warnings.append(f"the plan is followed as written, and never rerouted: {error}")
            method = IsolatedMethod(self.workers, AS_WRITTEN, {}, plan.seed)
        if method.has("admit_request"):
            self.workers.admitting.start()
        router = Router(plan, method)
        router.set_links(intent.down, up=False)
        return InForce(intent, plan, layout, method, router)

    def compile(self, target: InForce) -> RuleSet:
        intent = target.intent
        return compile_plan(
            *(target.plan, target.layout, intent.applied.encoding, self.fabric.numbers),
            down=intent.down,
            admitted_only=intent.applied.admitted_only,
            macs=intent.macs,
        )

    def install(
        self,
        target: InForce,
        rules: RuleSet | None = None,
        required: Mapping[int, str] | None = None,
    ) -> Tally:
        """Put ``target`` in force, or raise and leave everything as it was.

        It is stored once its paths are laid and before any packet takes them. So a crash leaves
        the old intent with some unused labels, or the new one with all that it needs.
        """
        old, new = self.in_force, replace(target, rules=rules or self.compile(target))
        old_intent, old_rules = (old.intent, old.rules) if old else (None, NOTHING)
        self.fabric.pin(old_rules)
        sent = self.fabric.replace(
            old_rules,
            new.rules,
            commit=lambda: self.store.save_intent(new.intent, new.rules.numbers.by_name),
            undo=lambda: self.store.save_intent(old_intent, old_rules.numbers.by_name),
            required=required or {},
        )
        self.in_force = new
        return Counter(sent)

    def compile_connection(self, connection: Connection) -> RuleSet:
        in_force = self.require_plan()
        encoding = in_force.intent.applied.encoding
        return compile_connection(connection, in_force.layout, encoding, self.fabric.numbers)

    def recover(self) -> None:
        """Take up the stored intent with the numbers that it had, so that no rule has to change."""
        if not (stored := self.store.intent()):
            return
        intent, numbers = stored
        connections = list(self.store.connections())
        held = [numbers, *(numbers for _, numbers in connections)]
        for numbers in held:
            self.fabric.numbers.hold(numbers)
        plan, warnings = plan_from_json(intent.current), list[str]()
        in_force = self.prepare(intent, plan, Layout(plan.scenario), warnings)
        self.in_force = replace(in_force, rules=self.compile(in_force))
        self.fabric.adopt(self.in_force.rules)
        for connection, _ in connections:
            rules = self.compile_connection(connection)
            self.fabric.adopt(rules)
            self.connections[connection.id] = Installed(connection, rules)
            in_force.router.restore(connection.id, connection.request, connection.decision)
        for numbers in held:
            self.fabric.numbers.release(numbers)
        for warning in warnings:
            _log.warning("%s", warning)
        detail = f"{len(plan.trunks)} trunks, {len(connections)} connections"
        self.events.add("recovered", f"revision {intent.revision}", detail)
