"""Moves connections off links that have failed or are drained, make before break."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Set
from contextlib import nullcontext

from routefw.controller.dataplane import Tally
from routefw.controller.errors import AbandonedError, SilentError, quoted, shortened
from routefw.controller.intent.connection import Connection
from routefw.controller.steps.protection import routed
from routefw.controller.steps.state import State
from routefw.controller.waiting import Wanted, holding
from routefw.model import RoutefwError

_TURN_S = 1e-4
"""Locks are not fair: without a pause, no reroute or admission would get in between two moves."""
_MAX_REASON_BYTES = 1000


class Healing:
    """A connection that finds no route keeps its own, and works again when the link does."""

    def __init__(self, state: State, go_round: Callable[[SilentError], Tally]) -> None:
        self.restoring = threading.Lock()
        self.moving: str | None = None
        """The connection that the method is deciding on. Meanwhile it is off the ledger."""
        self.reasons: dict[str, str] = {}
        """Why each connection that should move has not."""
        self._told: set[tuple[str, str]] = set()
        self._state = state
        self._go_round = go_round

    def _on(self, links: Set[int]) -> list[str]:
        held = list(self._state.connections.values()) if links else []
        return [c.id for c in held if not links.isdisjoint(c.decision.links)]

    def fail_over(self) -> None:
        """Move each cut connection to its trunk's backup, if that has room. Hold the lock."""
        state = self._state
        if self.moving:  # Its room must not be given away. ``restore`` comes round again.
            return
        for name in self._on(state.require_plan().failed):
            try:
                self._move(state.connections[name], None)
            except RoutefwError as error:
                self._note(name, str(error), logging.WARNING)

    def unprotect(self, names: Iterable[str]) -> None:
        """Stop the switches falling back on routes that no longer exist. Hold the lock."""
        for name in names:
            try:
                self._install(self._state.connections[name])
            except RoutefwError as error:
                self._state.events.add("failover-failed", name, str(error), logging.WARNING)

    def restore(self, time_s: float | None, wanted: Wanted, on: Set[int] | None = None) -> Tally:
        """Ask the method for a route for each connection that needs one, oldest first."""
        state, tally = self._state, Tally()
        with holding(self.restoring, wanted):
            if on is None:
                state.healing_owed.clear()
            intent = state.require_plan()
            names = self._on(intent.failed | intent.drained if on is None else on)
            if on is None and state.draining.locked():
                names = self._on(intent.failed)
            elif on is None:
                self.reasons = {name: self.reasons[name] for name in self.reasons.keys() & names}
                self._told.intersection_update(self.reasons.items())
            for name in names:
                with holding(state.deciding, wanted), state.lock:
                    tally += self._restore(name, time_s)
                time.sleep(_TURN_S)
        return tally

    def _restore(self, name: str, time_s: float | None) -> Tally:
        state, intent = self._state, self._state.require_plan()
        connection = state.connections.get(name)
        if not connection or (intent.failed | intent.drained).isdisjoint(connection.decision.links):
            return Tally()
        now_s = state.time_s(connection.request.time_s if time_s is None else time_s)
        try:
            self.moving = name
            try:
                return self._move(connection, now_s)
            except SilentError as silent:
                return self._go_round(silent) + self._restore(name, time_s)
        except AbandonedError:
            raise
        except RoutefwError as error:
            self._note(name, str(error), logging.WARNING)
            return Tally()
        finally:
            self.moving = None

    def _move(self, old: Connection, time_s: float | None) -> Tally:
        """With a time, the method is asked if the backup will not do."""
        state, router = self._state, self._state.router
        request = old.request if time_s is None else old.request._replace(time_s=time_s)
        decision = router.move(old.id, request, restore=time_s is not None)
        intent = state.require_plan()
        is_cut = not intent.failed.isdisjoint(old.decision.links)
        if not decision.admitted:
            if time_s is not None:
                self._note(old.id, decision.reason, logging.INFO)
            # With no room on the backup, the switches must not use it either.
            return self._install(old._replace(backup=())) if is_cut and old.backup else Tally()
        try:
            with state.plane.hurry() if is_cut else nullcontext():
                tally = self._install(routed(old, decision, intent))
        except BaseException:
            router.release(old.id)
            router.restore(old.id, old.request, old.decision)
            raise
        self.reasons.pop(old.id, None)
        route = "→".join(intent.layout.network.nodes_on(decision.links))
        state.events.add("connection-moved", old.id, route)
        return tally

    def _install(self, connection: Connection) -> Tally:
        change = self._state.plane.compile_connection(self._state.require_plan(), connection)
        return self._state.install_connection(connection, change)

    def _note(self, name: str, reason: str, level: int) -> None:
        """An event tells of each reason once, unless a new plan may be about to remove it."""
        state, reason = self._state, shortened(str(reason), _MAX_REASON_BYTES)
        self.reasons[name] = reason
        replanning = state.replan_owed.is_set() or state.planning.locked()
        if (name, reason) not in self._told and not (replanning and level < logging.WARNING):
            self._told.add((name, reason))
            state.events.add("failover-failed", name, reason, level)

    def left_on(self, links: Set[int]) -> list[str]:
        """Warnings that name every connection still on these links."""
        by_reason: dict[str, list[str]] = {}
        for name in self._on(links):
            by_reason.setdefault(self.reasons.get(name, "it was not tried"), []).append(name)
        return [
            f"{len(names)} connections could not be moved ({reason}): {quoted(names, len(names))}"
            for reason, names in by_reason.items()
        ]
