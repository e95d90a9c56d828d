"""Applies, previews and rolls back plans."""

import threading
import time
from collections.abc import Set
from dataclasses import replace

from routefw.controller.dataplane import Outcome
from routefw.controller.errors import NotReadyError, refuse_if_any
from routefw.controller.hooks.method import AS_WRITTEN, IsolatedMethod
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent, Revision
from routefw.controller.steps.handover import hand_over
from routefw.controller.steps.rerouting import Rerouting, document_of, failed_links, next_plan
from routefw.controller.steps.state import State, close_links
from routefw.controller.waiting import Wanted, holding
from routefw.formats import plan_from_json
from routefw.model import InfeasibleError, InputError, PluginError, unknown
from routefw.model.route_arrays import ALTERNATE
from routefw.routing import BoundMethod, Router
from routefw.routing.policies import EXACT, FIT


class Deployments:
    def __init__(self, state: State, rerouting: Rerouting) -> None:
        self.applying = threading.Lock()
        self._state = state
        self._rerouting = rerouting

    def apply(self, asked: Revision, request_id: str, wait_s: float, wanted: Wanted) -> Outcome:
        with holding(self.applying, wanted):
            return self._apply(asked, request_id, wait_s, wanted)

    def roll_back(self, number: int | None, request_id: str, wanted: Wanted) -> Outcome:
        """Apply a revision of the history again; by default, the last but one."""
        with holding(self.applying, wanted):
            intent = self._state.require_plan()
            if request_id and intent.request_id == request_id:
                return Outcome()
            if number is None and not (number := intent.revision.number - 1):
                raise NotReadyError("there is no earlier plan to roll back to")
            earlier = self._state.store.revision(number)
            return self._apply(earlier._replace(rolled_back_to=number), request_id, 0.0, wanted)

    def _apply(self, asked: Revision, request_id: str, wait_s: float, wanted: Wanted) -> Outcome:
        state, outcome = self._state, Outcome()

        # Check.
        old = state.intent
        intent = self._with_links_as_they_are(self._intended(asked, request_id))
        plane = state.plane
        is_new = old is None or old.revision is not intent.revision
        method = state.bind(intent.plan, outcome.warnings)
        outcome.warnings += self._check_adaptation(intent, method)
        outcome.warnings += plane.check(intent, wait_s, wanted, is_new=is_new)

        # Have the method go round what is down, so that no trunk moves onto it.
        intent, router = self._with_links_as_they_are(intent), Router(intent.plan, method)
        if is_new and intent.down and not state.settings.manual_clock:
            intent = self._replanned(intent, method, router, wanted, outcome)
        planned_without = intent.down

        with holding(state.deciding, wanted), state.lock:
            intent = self._with_links_as_they_are(intent)
            handover = hand_over(state, intent, router)
            refuse_if_any(handover.problems)

            # Work out the routes in force and compile them; make, store, move. A crash leaves
            # the old intent with some unused labels, or the new one with all that it needs.
            with plane.compile(intent, applying=True) as change:
                outcome.tally = change.preview()
                change.make()
                with state.store.saving(intent, change.numbers, handover.renumbered):
                    change.move()
            overtaken = state.intent is not old and not is_new and bool(intent.down)
            state.begin(intent, method, router, handover.connections)
            if overtaken or intent.down != planned_without:
                state.replan_owed.set()
            self._rerouting.healing.unprotect(handover.unprotected)
            self._rerouting.healing.fail_over()
        detail = f"{intent.plan.method or 'a plan'}, {outcome.tally.total()} messages"
        state.events.add("plan-applied", f"revision {intent.revision.number}", detail)

        # Break, once the last packet has left the old routes.
        if outcome.tally["change"] or outcome.tally["remove"]:
            time.sleep(state.settings.settle_s)
        plane.tidy()
        return outcome

    def preview(self, asked: Revision, wanted: Wanted) -> Outcome:
        state, outcome = self._state, Outcome()
        with holding(self.applying, wanted):
            intent = self._with_links_as_they_are(self._intended(asked, ""))
            router = Router(intent.plan, state.bind(intent.plan, outcome.warnings))
            outcome.warnings += self._check_adaptation(intent, router.method)
            outcome.warnings += state.plane.absent(intent.needed)
            with holding(state.lock, wanted):
                handover = hand_over(state, intent, router)
                outcome.warnings += handover.problems
                outcome.tally = state.plane.compile(intent).preview()
            outcome.warnings += state.plane.caveats(intent)
        return outcome

    def _intended(self, asked: Revision, request_id: str) -> Intent:
        old = self._state.intent
        asked = asked._replace(document=asked.document or self._state.store.document("candidate"))
        if not asked.document:
            raise NotReadyError("no plan is given, and none has been computed")
        if old and old.revision.asks_the_same_as(self._encoded(asked)):
            # The same plan keeps the routes that go round what is down, and those it adapted to.
            same = replace(old, request_id=request_id)
            if old.down or asked.adapt_s:
                return same
            return replace(same, plan=old.applied, document=asked.document)
        plan, number = plan_from_json(asked.document), old.revision.number + 1 if old else 1
        self._state.plane = self._state.plane_for(plan.scenario, asked.encoding)
        revision = self._encoded(asked)._replace(number=number, time_s=time.time())
        return Intent(revision, plan, Layout(plan.scenario), plan, revision.document, request_id)

    def _check_adaptation(self, intent: Intent, method: BoundMethod) -> list[str]:
        """Raise if the plan is to adapt and cannot. Returns warnings."""
        if not intent.revision.adapt_s:
            return []
        name, plan = intent.plan.method, intent.plan
        if reason := self._state.plane.uncounted:
            raise NotReadyError(f"the plan cannot adapt: {reason}")
        if self._state.settings.manual_clock:
            raise NotReadyError("the plan cannot adapt: the controller's clock is manual")
        if method.method is AS_WRITTEN:
            why = f'the controller cannot load method "{name}"' if name else "it names no method"
            raise InputError(f"the plan cannot adapt: {why}")
        if method.method.ignores_load and not method.has("update_paths"):
            return [f'method "{name}" takes no notice of load, so adapting will change nothing']
        if method.has("update_paths") and (plan.arrays.routes.roles == ALTERNATE).any():
            return [
                f'adapting judges a plan by its primary routes, so method "{name}" will not revise '
                "its alternates. Without adapting, it follows the calls that arrive"
            ]
        return []

    def _encoded(self, asked: Revision) -> Revision:
        state, name = self._state, asked.encoding
        if name in state.plane.encodings:
            return asked._replace(encoding=state.plane.encodings[name])
        if name in (EXACT, FIT):
            why = "the plan in force is on switches" if state.routers else "there is no --pcep"
            raise InputError(f'the encoding "{name}" is for routers, and {why}')
        if name in state.switches.encodings:
            raise InputError(f'the encoding "{name}" is for switches, and the plan is on routers')
        raise InputError(unknown("encoding", name, state.plane.encodings))

    def _with_links_as_they_are(self, intent: Intent) -> Intent:
        """Drains and failures follow the cables, whatever ids the new scenario gives them."""
        old, layout = self._state.intent or intent, intent.layout

        def carried(links: Set[int]) -> frozenset[int]:
            hops = {old.layout.hops[link] for link in links}
            return frozenset(link for link, hop in enumerate(layout.hops) if hop in hops)

        failed = failed_links(self._state.plane.links(layout), carried(old.failed))
        drained = carried(old.drained)
        return replace(intent, drained=drained, failed=failed, avoided=frozenset(), macs=old.macs)

    def _replanned(
        self,
        intent: Intent,
        method: IsolatedMethod,
        router: Router,
        wanted: Wanted,
        outcome: Outcome,
    ) -> Intent:
        close_links(router, intent.down)
        try:
            with self._rerouting.interrupted(wanted):
                measurements = router.measure(0.0, topology_changed=True)
                plan = next_plan(intent, method, measurements, topology_changed=True)
        except (InfeasibleError, PluginError) as error:
            outcome.warnings.append(f"links are down, and the plan was not rerouted: {error}")
            return intent
        if plan is None:
            return intent
        outcome.replanned = True
        router.install(plan)
        return replace(intent, plan=plan, document=document_of(plan))
