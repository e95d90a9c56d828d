"""Follows links as they fail, drain and return, and runs the method's updates."""

import logging
import time
from collections.abc import Iterator, Sequence, Set
from contextlib import contextmanager, nullcontext
from dataclasses import replace

from routefw.controller.dataplane import Condition, Outcome, Tally
from routefw.controller.errors import SilentError
from routefw.controller.hooks.method import IsolatedMethod
from routefw.controller.intent.record import Intent
from routefw.controller.steps.healing import Healing
from routefw.controller.steps.state import State, close_links
from routefw.controller.waiting import POLL_S, Wanted, always, holding
from routefw.formats import plan_to_json
from routefw.model import InfeasibleError, Measurements, Plan, PluginError, RoutefwError
from routefw.routing import reroute
from routefw.routing.measured import with_loads_of
from routefw.routing.rerouting import with_last_resorts


class Rerouting:
    def __init__(self, state: State) -> None:
        self.healing = Healing(state, self.go_round)
        self._state = state
        self._updated_at = 0.0
        self._losing = False
        """A link has failed, and the method's answer is not yet in force."""

    def links_changed(self) -> bool:
        state = self._state
        if (intent := state.intent) is None:
            return False
        seen = self._as_seen(intent)
        changed = (seen.failed, seen.avoided) != (intent.failed, intent.avoided)
        return changed or state.router.ledger.down != intent.down

    def _as_seen(self, intent: Intent) -> Intent:
        plane = self._state.plane
        # In this order, a switch that is given up meanwhile is still avoided or already failed.
        avoided = intent.avoided and intent.avoided & plane.in_doubt(intent.layout)
        failed = failed_links(plane.links(intent.layout), intent.failed)
        return replace(intent, failed=failed, avoided=avoided)

    def react(self) -> None:
        """Follow the links at once. If one has failed, whoever holds the lock must hurry too."""
        state, intent = self._state, self._state.require_plan()
        losing = bool(self._as_seen(intent).failed - intent.failed)
        if losing:  # Nothing waits any longer for switches that a restart has not yet heard.
            self._losing, state.recovering = True, False
        with state.plane.hurry() if losing else nullcontext(), state.lock:
            self.follow_links()

    def go_round(self, silent: SilentError) -> Tally:
        """Take traffic off switches that cannot be given new routes. Hold the lock."""
        return self.follow_links(avoid=silent.nodes)

    def follow_links(
        self,
        drain: Set[int] = frozenset(),
        restore: Set[int] = frozenset(),
        avoid: Set[str] = frozenset(),
    ) -> Tally:
        """Move trunks and connections to the live routes that they already have. Hold the lock."""
        state, old = self._state, self._state.require_plan()
        seen = self._as_seen(old)
        new = replace(seen, drained=old.drained - restore | drain, avoided=seen.avoided | avoid)
        # Nothing may be admitted on a dead link, even if the switches refuse the move.
        close_links(state.router, seen.down)
        if (new.failed, new.drained, new.avoided) == (old.failed, old.drained, old.avoided):
            return Tally()
        try:
            tally = state.install(new)
        except SilentError as silent:
            return self.follow_links(drain, restore, avoid | silent.nodes)
        self._announce(old, new)
        self.healing.fail_over()
        return tally

    def _announce(self, old: Intent, new: Intent) -> None:
        events, conditions = self._state.events, self._state.plane.links(new.layout)
        for name, (link, *_) in new.layout.network.cables.items():
            if link in new.failed and link not in old.failed:
                events.add("link-down", name, conditions[link].problem, logging.WARNING)
            elif link in old.failed and link not in new.failed:
                events.add("link-up", name)
            if (link in new.drained) != (link in old.drained):
                events.add("link-drained" if link in new.drained else "link-restored", name)
        for node in sorted(new.avoided - old.avoided):
            events.add("switch-avoided", f'"{node}"', "it cannot take new routes", logging.WARNING)

    def set_drained(self, name: str, wanted: Wanted, *, drained: bool) -> Outcome:
        """When a drain returns without a warning, the link carries nothing."""
        with holding(self._state.draining, wanted):
            try:
                outcome = self._set_drained(name, wanted, drained=drained)
            finally:
                self._state.healing_owed.set()
        if drained:
            time.sleep(self._state.settings.settle_s)
        return outcome

    def _set_drained(self, name: str, wanted: Wanted, *, drained: bool) -> Outcome:
        state = self._state
        with holding(state.lock, wanted):
            links = frozenset(state.require_plan().layout.network.find_links(name))
            tally = self.follow_links(drain=links) if drained else self.follow_links(restore=links)
        outcome = Outcome()
        try:
            if state.replan_owed.is_set() or self._state.planning.locked():
                outcome = self.update(0.0, wanted, topology_changed=True)
        except (InfeasibleError, PluginError) as error:
            outcome.warnings.append(str(error))
        outcome.tally += tally
        if drained:
            outcome.warnings += _stranded(state.require_plan())
            outcome.tally += self.healing.restore(None, wanted, on=links)
            outcome.warnings += self.healing.left_on(links)
            outcome.warnings += state.plane.caveats(state.require_plan())
        return outcome

    @contextmanager
    def interrupted(self, wanted: Wanted) -> Iterator[None]:
        """Take the updating worker from the method in force, which may be hung."""
        old = self._state.method if self._state.intent else None
        if old:
            old.retired = True
        try:
            with holding(self._state.planning, wanted):
                yield
        finally:
            if old:
                old.retired = False

    def run_if_due(self) -> None:
        """Ask the method after a change of topology, or when its interval is over."""
        state = self._state
        if (intent := state.intent) is None:
            return
        if state.recovering and not state.plane.in_doubt(intent.layout):
            # A crash may have come between a change of topology and the method's answer to it.
            if intent.down or intent.plan is not intent.base:
                state.replan_owed.set()
            state.recovering = False
        periodic = state.method.has("update_paths") and not intent.revision.adapt_s
        interval_s = periodic and intent.plan.update_interval_s
        waited_s = time.monotonic() - max(self._updated_at, state.applied_at)
        if state.draining.locked():
            time.sleep(POLL_S / 5)
        elif state.replan_owed.is_set():
            self.update(0.0, always, topology_changed=True)
        elif interval_s and waited_s >= interval_s and not state.recovering:
            self._updated_at = time.monotonic()
            self.update(0.0, always, topology_changed=False)

    def update(self, time_s: float, wanted: Wanted, *, topology_changed: bool) -> Outcome:
        """Measure, ask the method, and install its answer. Admissions go on while it works."""
        outcome = Outcome()
        with holding(self._state.planning, wanted):
            losing, self._losing = self._losing, False
            while not self._ask(time_s, outcome, topology_changed=topology_changed, losing=losing):
                topology_changed = True
            self._state.healing_owed.set()
        return outcome

    def _ask(
        self, time_s: float, outcome: Outcome, *, topology_changed: bool, losing: bool
    ) -> bool:
        """False if the answer leads through a silent switch, and must be asked for again."""
        state = self._state
        with state.lock:
            if topology_changed:
                outcome.tally += self.follow_links()
                state.replan_owed.clear()
            asked, method, now_s = state.require_plan(), state.method, state.time_s(time_s)
            measurements = state.router.measure(now_s, topology_changed=topology_changed)
        try:
            plan = next_plan(asked, method, measurements, topology_changed=topology_changed)
            if plan is None:
                return True
            document = asked.base_document if plan is asked.base else document_of(plan)
            with state.plane.hurry() if losing else nullcontext(), state.lock:
                if state.method is not method:
                    return True
                try:
                    tally = state.install(
                        replace(state.require_plan(), plan=plan, document=document)
                    )
                except SilentError as silent:
                    outcome.tally += self.go_round(silent)
                    return False
        except RoutefwError as error:
            if not method.retired:
                state.events.add("update-failed", method.name, str(error), logging.ERROR)
                raise
            if topology_changed:
                state.replan_owed.set()
            return True
        outcome.tally += tally
        outcome.replanned = True
        level = logging.INFO if tally else logging.DEBUG
        state.events.add("plan-updated", method.name, f"{tally.total()} messages", level)
        return True


def _stranded(intent: Intent) -> list[str]:
    trunks = intent.plan.arrays.trunks
    if not len(stuck := trunks[intent.routes.carried[trunks] == 0]):
        return []
    example = intent.plan.scenario.demand(int(stuck[0])).name
    return [f"{len(stuck)} trunks have no other route, such as {example}"]


def document_of(plan: Plan) -> bytes:
    """The store has no use for the routes of segment lists, which may be millions."""
    return plan_to_json(plan.replace(max_listed_routes=0))


def failed_links(conditions: Sequence[Condition], before: Set[int]) -> frozenset[int]:
    """The links to route round. One that is unknown counts as it did ``before``."""
    return frozenset(
        link
        for link, (health, _) in enumerate(conditions)
        if health == "down" or (health == "unknown" and link in before)
    )


def next_plan(
    intent: Intent, method: IsolatedMethod, measurements: Measurements, *, topology_changed: bool
) -> Plan | None:
    """What the method makes of the network as it is now, or ``None`` to keep the plan."""
    if intent.revision.adapt_s:  # The Router counts calls, and knows nothing of these loads.
        measurements = with_loads_of(intent.plan.scenario, measurements)
    if method.has("update_paths") or not topology_changed:
        return method.update_paths(intent.plan, measurements)
    base, down = intent.base, measurements.down
    rerouted = with_last_resorts(method, base, reroute(method, base, down), down, intent.failed)
    return None if rerouted is intent.plan else rerouted
