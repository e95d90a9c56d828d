"""A router's request with a bandwidth is a connection, which the method admits or refuses."""

import math
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from routefw.controller.errors import NotFoundError
from routefw.controller.intent.connection import Match
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.head import Head
from routefw.controller.pcep.holdings import PLAN, Wishes, mbps_of
from routefw.controller.pcep.stacks import OUR_NAME, Entry
from routefw.controller.pcep.wire import messages as m
from routefw.controller.steps.admissions import Admissions
from routefw.controller.steps.state import State
from routefw.controller.waiting import Wanted
from routefw.model import Request, RoutefwError

_REFUSED = "refused"
"""As a follower's key it names no entry, so that the policy stays without a path."""


class Bookings:
    def __init__(self, state: State, admissions: Admissions, fleet: Fleet, wanted: Wanted) -> None:
        self.asking: str | None = None
        """The id of the connection that is being admitted for a router."""
        self._state, self._admissions, self._fleet = state, admissions, fleet
        self._wanted = wanted

    def due(self) -> list[Callable[[], None]]:
        """The next piece of work for each router, so that none can keep the others waiting."""
        with self._fleet.lock:
            heads = self._fleet.heads.values() if self._state.intent else ()
            return [work for head in heads if (work := self._next(head))]

    def _next(self, head: Head) -> Callable[[], None] | None:
        holdings, session = head.holdings, head.session
        if not (head.ready and head.wishes and session):
            return None
        for request in session.requests.values():
            if request.constraints.bytes_per_s:
                return partial(self._answer, head, request)
        for name, report in holdings.reports.items():
            if report.constraints.bytes_per_s and _needs_booking(head, head.wishes, name, report):
                return partial(self._adopt, head, name, report)
        if entry := next(holdings.unclaimed(head.wishes), None):
            return partial(self._release, entry.connection)
        return None

    def _answer(self, head: Head, request: m.Request) -> None:
        found = self._book(head, request)
        with self._fleet.lock:
            head.answer(request, found, _REFUSED if isinstance(found, str) else found.key)

    def _adopt(self, head: Head, name: str, report: m.Report) -> None:
        with self._fleet.lock:
            key = head.holdings.followers.pop(name, PLAN)
            old = head.wishes.entries.get(key) if head.wishes else None
        if old:
            self._release(old.connection)
        found = self._book(head, report)
        with self._fleet.lock:
            head.holdings.followers[name] = _REFUSED if isinstance(found, str) else found.key
            head.stale = True

    def _book(self, head: Head, asking: m.Request | m.Report) -> Entry | str:
        """A router that has restarted gets back the connection that it had."""
        scenario = self._state.require_plan().plan.scenario
        with self._fleet.lock:
            wishes = head.wishes or Wishes({})
            if held := next(head.holdings.unclaimed(wishes, asking), None):
                return held
            nodes = {h.identity.router_id: h.identity.node for h in self._fleet.heads.values()}
        if asking.endpoint not in nodes:
            return "no router of the inventory has that id"
        # A request names no service, so it has that of the trunk that would carry it.
        service, vpn, trunk = scenario.services[0].name, None, wishes.trunks.get(asking.endpoint)
        if trunk and trunk.policy.demand < len(scenario.demand_arrays):
            _, _, service, vpn = scenario.demand(trunk.policy.demand).key
        mbps, ends = mbps_of(asking), (head.identity.node, nodes[asking.endpoint])
        self.asking = name = f"pcep-{uuid.uuid4().hex[:12]}"
        try:
            request = Request(*ends, mbps, mbps, service, vpn)
            answer = self._admissions.admit(name, request, Match(), self._wanted)
        except RoutefwError as error:
            return str(error)
        finally:
            self.asking = None
        if isinstance(answer, str):
            return answer
        with self._fleet.lock:
            entries = head.wishes.entries.values() if head.wishes else ()
            return next((e for e in entries if e.connection == name), "it has been released")

    def _release(self, name: str) -> None:
        with suppress(NotFoundError):
            self._admissions.release(name, self._wanted)


def _needs_booking(head: Head, wishes: Wishes, name: str, report: m.Report) -> bool:
    """A policy whose bandwidth has changed; or one whose router tired of waiting for our reply."""
    if not report.delegated or OUR_NAME.fullmatch(name):
        return False
    if (key := head.holdings.followers.get(name)) is None:
        return not report.labels
    booked = wishes.entries.get(key)
    return key == PLAN or bool(booked and not math.isclose(booked.mbps, mbps_of(report)))
