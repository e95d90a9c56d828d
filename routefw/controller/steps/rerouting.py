"""Follows links as they fail, drain and return, and runs the method's updates."""

import logging
import threading
import time
from collections.abc import Iterator, Set
from contextlib import contextmanager
from dataclasses import replace

from routefw.controller.openflow.compiler.update import Tally
from routefw.controller.steps.admissions import Admissions
from routefw.controller.steps.state import InForce, Outcome, State
from routefw.controller.waiting import Wanted, always, holding
from routefw.formats import plan_from_json, plan_to_json
from routefw.model import InfeasibleError, Measurements, Plan, PluginError, RoutefwError
from routefw.routing import is_stranded, reroute


class Rerouting:
    def __init__(self, state: State, admissions: Admissions) -> None:
        self.owed = False
        """The topology has changed since the method was last asked."""
        self.planning = threading.Lock()
        """Held while the method is being asked, and until its answer is in force."""
        self._state = state
        self.admissions = admissions
        self._updated_at = 0.0

    def links_changed(self) -> bool:
        in_force = self._state.in_force
        if in_force is None:
            return False
        intent, ledger = in_force.intent, in_force.router.ledger
        return self._failed(in_force) != intent.failed or ledger.down != intent.down

    def _failed(self, in_force: InForce) -> frozenset[int]:
        return self._state.topology.failed(in_force.layout, in_force.intent.failed)

    def follow_links(self, drain: Set[int] = frozenset(), restore: Set[int] = frozenset()) -> Tally:
        """Move trunks and connections to the live routes that they already have. Hold the lock."""
        old = self._state.require_plan()
        drained = old.intent.drained - restore | drain
        intent = replace(old.intent, failed=self._failed(old), drained=drained)
        # Nothing may be admitted on a dead link, even if the switches refuse the move.
        old.close_links(intent.failed | old.intent.drained)
        if intent == old.intent:
            return Tally()
        tally = self._state.install(replace(old, intent=intent))
        old.close_links(intent.down)
        self.owed = self.owed or intent.down != old.intent.down
        self._announce(old, "link-down", intent.failed - old.intent.failed, logging.WARNING)
        self._announce(old, "link-up", old.intent.failed - intent.failed)
        self._announce(old, "link-drained", drained - old.intent.drained)
        self._announce(old, "link-restored", old.intent.drained - drained)
        self.admissions.fail_over(intent.failed)
        return tally

    def _announce(
        self, in_force: InForce, kind: str, links: Set[int], level: int = logging.INFO
    ) -> None:
        for name, cable in in_force.layout.network.cables.items():
            if cable[0] in links:
                self._state.events.add(kind, name, level=level)

    def set_drained(self, name: str, wanted: Wanted, *, drained: bool) -> Outcome:
        with holding(self._state.lock, wanted):
            links = frozenset(self._state.require_plan().layout.network.find_links(name))
            tally = self.follow_links(drain=links) if drained else self.follow_links(restore=links)
        outcome = Outcome()
        try:
            if self.owed or self.planning.locked():
                outcome = self.update(0.0, wanted, topology_changed=True)
        except (InfeasibleError, PluginError) as error:
            outcome.warnings.append(str(error))
        outcome.tally += tally
        in_force = self._state.require_plan()
        stuck = [t for t in in_force.plan.trunks if is_stranded(t, in_force.intent.down)]
        if drained and stuck:
            example = f"such as {stuck[0].name}"
            outcome.warnings.append(f"{len(stuck)} trunks have no other route, {example}")
        return outcome

    @contextmanager
    def interrupted(self, wanted: Wanted) -> Iterator[None]:
        """Take the updating worker from the method in force, which may be hung."""
        old = self._state.in_force
        if old:
            old.method.retired = True
        try:
            with holding(self.planning, wanted):
                yield
        finally:
            if old:
                old.method.retired = False

    def run_if_due(self) -> None:
        """Ask the method after a change of topology, or when its interval is over."""
        in_force = self._state.in_force
        if in_force is None or self._state.topology.in_doubt(in_force.layout):
            return
        interval_s = in_force.method.has("update_paths") and in_force.plan.update_interval_s
        waited_s = time.monotonic() - max(self._updated_at, in_force.applied_at)
        if self.owed:
            self.update(0.0, always, topology_changed=True)
        elif interval_s and waited_s >= interval_s:
            self._updated_at = time.monotonic()
            self.update(0.0, always, topology_changed=False)

    def update(self, time_s: float, wanted: Wanted, *, topology_changed: bool) -> Outcome:
        """Measure, ask the method, and install its answer. Admissions go on while it works."""
        state = self._state
        with holding(self.planning, wanted):
            with state.lock:
                outcome = Outcome(self.follow_links() if topology_changed else Tally())
                self.owed = self.owed and not topology_changed
                asked = state.require_plan()
                now_s = state.time_s(time_s)
                measurements = asked.router.measure(now_s, topology_changed=topology_changed)
            try:
                plan = next_plan(asked, measurements, topology_changed=topology_changed)
                if plan is not None:
                    outcome.tally += self._install(asked, plan)
                    outcome.replanned = True
            except RoutefwError as error:
                if asked.method.retired:
                    self.owed |= topology_changed
                    return outcome
                state.events.add("update-failed", asked.method.name, str(error), logging.ERROR)
                raise
        return outcome

    def _install(self, asked: InForce, plan: Plan) -> Tally:
        state, document = self._state, plan_to_json(plan)
        with state.lock:
            now = state.require_plan()
            if now.router is not asked.router:
                return Tally()
            tally = state.install(
                replace(now, plan=plan, intent=replace(now.intent, current=document))
            )
            now.router.install(plan)
        level = logging.INFO if tally else logging.DEBUG
        state.events.add("plan-updated", now.method.name, f"{tally.total()} messages", level)
        return tally


def next_plan(
    in_force: InForce, measurements: Measurements, *, topology_changed: bool
) -> Plan | None:
    """What the method makes of the network as it is now, or ``None`` to keep the plan."""
    method, plan, down = in_force.method, in_force.plan, measurements.down
    if method.has("update_paths") or not topology_changed:
        return method.update_paths(plan, measurements)
    applied = plan_from_json(in_force.intent.applied.document)
    rerouted = reroute(method, applied, down)
    unchanged = rerouted is applied and in_force.intent.current == in_force.intent.applied.document
    return None if unchanged else rerouted
