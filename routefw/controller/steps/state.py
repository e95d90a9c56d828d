"""What is in force, and the ways in which it is replaced."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from routefw.controller.dataplane import Change, DataPlane, Tally
from routefw.controller.errors import NotReadyError
from routefw.controller.events import Events
from routefw.controller.hooks.method import AS_WRITTEN, IsolatedMethod, Workers
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.record import Intent
from routefw.controller.intent.store import Store
from routefw.controller.settings import Settings
from routefw.model import InputError, Plan, PluginError, Scenario
from routefw.routing import Router


class Snapshot(NamedTuple):
    intent: Intent
    connections: list[Connection]
    reserved_bps: list[int]


class State:
    """Hold ``lock`` to change anything, and to write to a switch. No hook or read runs under it.

    ``deciding`` comes before it, and keeps the Router in place for the whole of a decision.
    """

    router: Router
    """Books the connections. It comes with the first intent, and lasts until the next apply."""
    method: IsolatedMethod

    def __init__(
        self, settings: Settings, store: Store, protocol: Callable[["State"], DataPlane]
    ) -> None:
        self.settings = settings
        self.store = store
        self.lock, self.deciding = threading.Lock(), threading.Lock()
        self.planning = threading.Lock()
        """Held while the method is being asked, and until its answer is in force."""
        self.draining = threading.Lock()
        """Held by a drain, which makes its own moves so that it can report them."""
        self.events = Events(store.save_event)
        self.workers = Workers(settings, self.lock)
        self.intent: Intent | None = None
        self.connections: dict[str, Connection] = {}
        self.applied_at = time.monotonic()
        self.stirred = threading.Event()
        """A link or a site may have changed."""
        self.replan_owed = threading.Event()
        """The topology has changed since the method was last asked."""
        self.healing_owed = threading.Event()
        """A connection that is cut may now find a route."""
        self.recovering = False
        """Some switches have not been heard since the restart."""
        self._swapping = threading.Lock()
        self.switches = self.plane = protocol(self)
        self.routers: DataPlane | None = None
        """With these too, ``plane`` is the one that the first plan was for."""

    @property
    def switch_intent(self) -> Intent | None:
        """The intent, unless it is for routers."""
        return self.intent if self.plane is self.switches else None

    def plane_for(self, scenario: Scenario, encoding: str = "mpls") -> DataPlane:
        """That of the plan in force. With none, the encoding decides, or else the inventory."""
        if self.intent:
            return self.plane
        has_routers = scenario.inventory and scenario.inventory.routers
        if self.routers and encoding in self.routers.encodings:
            is_theirs = has_routers or encoding not in self.switches.encodings
            return self.routers if is_theirs else self.switches
        return self.switches

    def require_plan(self) -> Intent:
        if self.intent is None:
            raise NotReadyError("no plan is in force; apply one first")
        return self.intent

    def snapshot(self, *, connections: bool) -> Snapshot | None:
        """Parts that belong together, without waiting for a change that is under way."""
        with self._swapping:
            if self.intent is None:
                return None
            held = list(self.connections.values()) if connections else []
            return Snapshot(self.intent, held, self.router.state.reserved_bps.tolist())

    def time_s(self, given_s: float) -> float:
        """The time that hooks see: since the apply, or on a manual clock whatever was given."""
        return given_s if self.settings.manual_clock else time.monotonic() - self.applied_at

    def bind(self, plan: Plan, warnings: list[str]) -> IsolatedMethod:
        """A fresh instance of a plan's method."""
        try:
            method = IsolatedMethod(
                self.workers, plan.method or AS_WRITTEN, plan.options, plan.seed
            )
        except (InputError, PluginError) as error:
            warnings.append(f"the plan is followed as written, and never rerouted: {error}")
            method = IsolatedMethod(self.workers, AS_WRITTEN, {}, plan.seed)
        if method.has("admit_request"):
            self.workers.admitting.start()
        return method

    def begin(
        self,
        intent: Intent,
        method: IsolatedMethod,
        router: Router,
        connections: dict[str, Connection],
    ) -> None:
        """Take up a revision whose rules are in place, and whose Router has the connections."""
        if self.intent:
            self.method.retired = True
        close_links(router, intent.down)
        with self._swapping:
            self.method, self.router, self.connections = method, router, connections
            self.intent, self.applied_at = intent, time.monotonic()
        self.healing_owed.set()

    def install(self, intent: Intent) -> Tally:
        """Put a variant of the revision in force, or raise and leave everything as it was."""
        old = self.require_plan()
        with self.plane.compile(intent) as change:
            change.make()
            with self.store.saving(intent, change.numbers):
                change.move()
        if (intent.down, intent.failed) != (old.down, old.failed):
            self.replan_owed.set()
        if intent.plan is not old.plan:
            self.router.install(intent.plan)
        close_links(self.router, intent.down)
        self.healing_owed.set()
        self.intent = intent
        return change.sent

    def install_connection(self, connection: Connection, change: Change) -> Tally:
        """Put a connection on its route, or raise and leave it as it was."""
        old = self.connections.get(connection.id)
        with change:
            change.make()
            self.store.save_connection(connection, change.numbers)
            try:
                change.move()
            except BaseException:
                if old:
                    self.store.save_connection(old, change.old_numbers)
                else:
                    self.store.delete_connection(connection.id)
                raise
        self.connections[connection.id] = connection
        return change.sent

    def recover(self) -> list[str]:
        """Take up the stored intent. Returns warnings."""
        if not (stored := self.store.intent()):
            return []
        intent, numbers = stored
        if intent.encoding not in self.switches.encodings:
            if self.routers is None:
                raise InputError("its plan is in force on routers, so it needs --pcep")
            self.plane = self.routers
        connections, warnings = list(self.store.connections()), list[str]()
        method = self.bind(intent.plan, warnings)
        router = Router(intent.plan, method)
        for connection, _ in connections:
            router.restore(connection.id, connection.request, connection.decision)
        self.plane.adopt(intent, numbers, connections)
        self.recovering = True
        self.begin(intent, method, router, {held.id: held for held, _ in connections})
        detail = f"{len(intent.plan.arrays.trunks)} trunks, {len(connections)} connections"
        self.events.add("recovered", f"revision {intent.revision.number}", detail)
        return warnings


def close_links(router: Router, down: frozenset[int]) -> None:
    """Have a Router admit on every link but these."""
    closed = router.ledger.down
    if closed - down:
        router.set_links(closed - down, up=True)
    if down - closed:
        router.set_links(down - closed, up=False)
