"""Routers that speak PCEP, as the ``DataPlane`` that the controller's core sees."""

import json
import socket
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress

from routefw.controller.background import TICK_S, Background
from routefw.controller.dataplane import (
    UNREPORTED,
    Change,
    Condition,
    Counters,
    Device,
    Offered,
    Outcome,
    Reported,
    Tally,
)
from routefw.controller.errors import NotReadyError, refuse_if_any
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent, Numbering
from routefw.controller.pcep import reporting
from routefw.controller.pcep.bookings import Bookings
from routefw.controller.pcep.change import absences
from routefw.controller.pcep.deployment import Deployment, head_ends
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.listener import Listener
from routefw.controller.steps.admissions import Admissions
from routefw.controller.steps.state import State
from routefw.controller.waiting import LONGEST_WAIT_S, Wanted, holding, wait_for
from routefw.formats import scenario_from_json
from routefw.model import InputError, Inventory, Plan, Scenario, Site
from routefw.routing.policies import EXACT, FIT

_FOLLOWERS = "pcep-followers"
"""The stored document that names the routers' own policies to which we gave a path."""


class Pcep:
    classifies = False
    uncounted = "PCEP routers report no counters"

    def __init__(self, state: State, admissions: Admissions, background: Background) -> None:
        self._fleet = Fleet(min(state.settings.switch_timeout_s, LONGEST_WAIT_S))
        self._state, self._background = state, background
        self._bookings = Bookings(state, admissions, self._fleet, self._is_running)
        self._deployment = Deployment(self._fleet)
        self._followers = state.store.document(_FOLLOWERS) or b"{}"

    def start(self, listener: socket.socket) -> Listener:
        if self._state.intent is None and (loaded := self._state.store.document("scenario")):
            with suppress(InputError):
                scenario = scenario_from_json(loaded)
                self._state.plane_for(scenario).expect(scenario)
        self._background.repeat(self._record, TICK_S)
        self._background.repeat(self._book, 0.0)
        return Listener(self._fleet, listener)

    def _is_running(self) -> bool:
        return not self._background.stopping.is_set()

    def _record(self) -> None:
        while self._fleet.news:
            self._state.events.add(*self._fleet.news.popleft())
            self._state.healing_owed.set()
        with self._fleet.lock:
            own = {a: head.holdings.followers for a, head in self._fleet.heads.items()}
            followers = json.dumps({a: names for a, names in own.items() if names}).encode()
        if followers != self._followers:
            self._state.store.save_documents(**{_FOLLOWERS: followers})
            self._followers = followers

    def _book(self) -> None:
        if not (due := self._bookings.due()):
            self._background.stopping.wait(TICK_S / 2)
        for work in due:
            work()

    @property
    def encodings(self) -> Mapping[str, str]:
        return {"mpls": EXACT, "sr": EXACT, EXACT: EXACT, FIT: FIT}

    @property
    def labels(self) -> int:
        return 0  # The IGP allocates them all.

    @property
    def edits(self) -> Tally:
        return self._fleet.edits

    def devices(self, layout: Layout | None) -> list[Device]:
        dpids = layout.dpids if layout else {}
        with self._fleet.lock:
            heads = self._fleet.heads.values()
            return [reporting.device(head, dpids.get(head.identity.node, 0)) for head in heads]

    def policies(self) -> list[Reported]:
        with self._fleet.lock:
            heads = self._fleet.heads.values()
            nodes = {head.identity.router_id: head.identity.node for head in heads}
            return [policy for head in heads for policy in reporting.policies(head, nodes)]

    def links(self, layout: Layout, only: Iterable[int] | None = None) -> list[Condition]:
        """A lost session does not mean a lost link, and PCEP says nothing else of links."""
        return [UNREPORTED for _ in (layout.hops if only is None else only)]

    def site(self, layout: Layout, site: Site) -> Condition:
        return UNREPORTED

    def in_doubt(self, layout: Layout) -> frozenset[str]:
        return frozenset()

    def settled(self) -> bool:
        with self._fleet.lock:
            busy = any(head.busy or head.holdings.answers for head in self._fleet.heads.values())
            return not (
                busy or self._fleet.opening or self._bookings.asking or self._bookings.due()
            )

    def counters(self, layout: Layout) -> dict[int, Counters]:
        return {}

    def offered(self, layout: Layout, wanted: Wanted, *, timed: bool) -> dict[str, Offered]:
        return {}

    def absent(self, dpids: Mapping[str, int]) -> list[str]:
        """Only head ends need a session, so ``caveats`` names those."""
        return []

    def expect(self, scenario: Scenario) -> None:
        self._deployment.expect(scenario)

    def _absences(self, addresses: Iterable[str]) -> list[str]:
        with self._fleet.lock:
            heads = self._fleet.heads
            return list(absences({heads[each]: each for each in addresses if each in heads}))

    def check(self, intent: Intent, wait_s: float, wanted: Wanted, *, is_new: bool) -> list[str]:
        needed = head_ends(intent, self._deployment.drafted(intent))
        if not wait_for(lambda: not self._absences(needed), wait_s, wanted):
            refuse_if_any(self._absences(needed))
        self._deployment.drafted(intent)
        return self.caveats(intent)

    def caveats(self, intent: Intent) -> list[str]:
        stacks, applied = self._deployment.stacks_for(intent), intent.applied
        before = (self._state.intent or intent).applied
        warnings = [*stacks.of_trunks(intent.routes, fit=True)[1]]
        if _sets_weights(applied) or _sets_weights(before):
            warnings.append(
                "the plan relies on its IGP weights, which PCEP cannot set: "
                "configure those that `routefw rules PLAN --for frr` prints"
            )
        warnings += self._absences(head_ends(intent, stacks))
        return warnings + self._unconfirmed() if intent is self._state.intent else warnings

    def _unconfirmed(self) -> list[str]:
        with self._fleet.lock:
            return [
                f'router "{head.identity.node}" has not confirmed {len(head.pending)} policies, '
                f"such as {name}: {head.refused.get(name, ((), 'it does not answer'))[1]}"
                for head in self._fleet.heads.values()
                if head.pending and (name := head.pending[0].name)
            ]

    def check_ingress(self, layout: Layout, node: str) -> None:
        """Any router may be a head end."""

    def discover(self, scenario: Scenario, wait_s: float, wanted: Wanted) -> Inventory:
        raise NotReadyError(
            "PCEP does not discover routers: give their traffic-engineering database as the input"
        )

    def audit(self, wanted: Wanted) -> Outcome:
        """Routers report every change unasked, so only what they refused is left to repair."""
        with holding(self._state.lock, wanted), self._fleet.lock:
            before, heads = self._fleet.edits, list(self._fleet.heads.values())
            for head in heads:
                head.retry()
                head.advance(time.monotonic())
            tally = self._fleet.edits - before

        def is_done() -> bool:
            with self._fleet.lock:
                return not any(head.busy and not head.slow for head in heads)

        wait_for(is_done, LONGEST_WAIT_S, lambda: wanted() and self._is_running())
        return Outcome(tally, warnings=self._unconfirmed())

    def tidy(self) -> None:
        """A head end switches paths at once, so nothing is left to drain."""

    def hurry(self) -> AbstractContextManager[None]:
        return nullcontext()

    def compile(self, intent: Intent, *, applying: bool = False) -> Change:
        return self._deployment.compile(intent, applying=applying)

    def compile_connection(self, intent: Intent, connection: Connection) -> Change:
        asked = connection.id == self._bookings.asking
        return self._deployment.compile_connection(intent, connection, asked=asked)

    def remove_connection(self, name: str) -> None:
        self._deployment.remove_connection(name)

    def adopt(
        self,
        intent: Intent,
        numbers: Numbering,
        connections: Sequence[tuple[Connection, Numbering]],
    ) -> None:
        self._deployment.adopt(intent, numbers, connections, json.loads(self._followers))


def _sets_weights(plan: Plan) -> bool:
    return bool((plan.igp_weights != plan.scenario.network.weights).any())
