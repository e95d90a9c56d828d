"""What the page shows, as plain data. Nothing here waits for a change, or holds one up."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.controller import Controller
from routefw.controller.dataplane import Condition, Health, Reported
from routefw.controller.events import Event
from routefw.controller.hooks.worker import Worker
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.record import Intent
from routefw.controller.northbound.policies import judge_connections
from routefw.controller.northbound.status import judged_connection, status_of
from routefw.controller.northbound.web.listing import ROWS, Query
from routefw.controller.steps.sites import end_condition
from routefw.controller.traffic.rates import Rates
from routefw.controller.waiting import holding
from routefw.model import Demand
from routefw.model.arrays import Floats

Document = dict[str, Any]

_DRAWER = "routefw.controller.northbound.web.drawer:Drawer"
_DRAWING_TIMEOUT_S = 300.0
_QUEUE_S = 5.0
_FRESH_S = 0.5
_SHARE = 0.02
"""Of the controller's time, for looking at it. A very large network is looked at less often."""
_EVENTS = 200


class _Look(NamedTuple):
    """The controller at one moment. All viewers share it, so that more of them cost no more."""

    stale_at: float
    intent: Intent | None
    status: pb.Status
    links: list[Condition]
    policies: list[Reported]
    rates: Rates | None
    overview: Document


class Views:
    """Each answer names the ``plan`` that it is about, so that a viewer mixes no two."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._state = controller, controller.state
        self._run, self._networks = uuid4().hex, 0
        self._latest: _Look | None = None
        self._looking, self._drawing = threading.Lock(), threading.Lock()
        self._drawer = Worker(_DRAWER)
        controller.measuring.watch()

    def close(self) -> None:
        self._drawer.close()

    def overview(self, query: Query) -> Document:
        look = self._look()
        return look.overview | {"timeline": self._timeline(look, query.link)}

    def map(self, _: Query) -> Document:
        return self._draw(self._look(), "map")

    def trunks(self, query: Query) -> Document:
        look = self._look()
        intent, rates = self._intent_of(look), look.rates
        measured_mbps = np.full(len(intent.plan.arrays.admitted), np.nan)
        if rates and rates.intent.applied is intent.applied:
            measured_mbps = rates.by_demand(rates.trunk_mbps)
        return self._draw(look, "trunks", query, measured_mbps)

    def connections(self, query: Query) -> Document:
        """Those that a fault has cut come first, and then the newest."""
        look, state = self._look(), self._state
        intent, snapshot = self._intent_of(look), state.snapshot(connections=True)
        held = snapshot.connections if snapshot and snapshot.intent.layout is intent.layout else []
        found = held[::-1]
        if query.words:
            found = [each for each in found if query.finds(f"{each.id} {_title(each)}")]
        if query.link is not None and query.link < len(look.links):
            back = intent.layout.network.reverses[query.link]
            found = [each for each in found if _crosses(each, query.link, back)]
        if intent.down:
            found.sort(key=lambda each: intent.down.isdisjoint(each.decision.links))

        policies = defaultdict[str, list[Reported]](list)
        for policy in look.policies:
            policies[policy.connection].append(policy)

        def row(connection: Connection) -> Document:
            reason = self._controller.rerouting.healing.reasons.get(connection.id, "")
            status = judged_connection(state, intent, connection, look.links, reason)
            judge_connections([status], policies.get(connection.id, ()))
            routes = [("primary", 1.0, connection.decision.links)]
            routes += [("backup", 0.0, connection.backup)] * bool(connection.backup)
            return {
                "name": connection.id,
                "ends": _title(connection),
                "state": status.state,
                "problem": status.problem,
                "mbps": connection.request.effective_mbps,
                "way": {"routes": routes},
            }

        window, chosen = query.window(len(found)), state.connections.get(query.chosen)
        return {
            "plan": look.overview["plan"],
            "total": len(held),
            "found": len(found),
            "first": window.start,
            "step": ROWS,
            "rows": list(map(row, found[window])),
            "chosen": row(chosen) if chosen and held else None,
        }

    def _look(self) -> _Look:
        with self._looking:
            look, intent, started_s = self._latest, self._state.intent, time.thread_time()
            if look and look.intent is intent and time.monotonic() < look.stale_at:
                return look
            status = status_of(self._controller, brief=True)
            while self._state.intent is not intent:
                intent, status = self._state.intent, status_of(self._controller, brief=True)
            links = [Condition(_health(link.state), link.problem) for link in status.links]
            network = intent and intent.layout.network
            self._networks += network != (look and look.intent and look.intent.layout.network)
            rates = self._controller.measuring.latest
            if rates and (rates.intent.layout.network != network or self._state.plane.uncounted):
                rates = None
            overview, policies = self._overview(status, rates), self._state.plane.policies()
            stale_at = time.monotonic() + max(_FRESH_S, (time.thread_time() - started_s) / _SHARE)
            self._latest = _Look(stale_at, intent, status, links, policies, rates, overview)
            return self._latest

    def _overview(self, status: pb.Status, rates: Rates | None) -> Document:
        store = self._state.store
        utilization = dropped = np.full(len(status.links), np.nan)
        if rates:
            utilization = rates.link_mbps / rates.intent.layout.network.capacities_mbps
            dropped = rates.link_dropped
        return {
            "network": f"{self._run}-{self._networks}",
            "plan": f"{self._run}-{status.revision}" if status.revision else None,
            "time_s": time.time(),
            "revision": status.revision,
            "method": status.method,
            "scenario": status.scenario,
            "encoding": status.encoding,
            "uncounted": self._state.plane.uncounted,
            "adapt_s": status.adapt_s,
            "offered_mbps": rates and float(np.nansum(rates.trunk_mbps)),
            "on_routers": self._state.plane is self._state.routers,
            "switches": len(status.switches),
            "ready": sum(switch.ready for switch in status.switches),
            "connections": len(self._state.connections),
            "problems": list(_problems(status)),
            "links": {
                "utilization": _rounded(utilization),
                "dropped_per_s": _rounded(dropped),
                "states": [link.state for link in status.links],
                "problems": [link.problem for link in status.links],
                "reserved_mbps": [link.reserved_mbps for link in status.links],
            },
            "events": list(_newest_first(store.events(_EVENTS))),
            "revisions": [revision._asdict() for revision in reversed(store.revisions())],
        }

    def _timeline(self, look: _Look, link: int | None) -> Document:
        """The utilization of one link, or else of whichever was busiest."""
        loads = self._controller.measuring.history if look.rates else ()
        loads = tuple(load for load in loads if len(load.link_mbps) == len(look.links))
        if not (loads and look.links):
            return {"times_s": [], "utilization": []}
        capacities = self._intent_of(look).layout.network.capacities_mbps
        filled = np.array([load.link_mbps for load in loads]) / capacities
        is_chosen = link is not None and link < len(capacities)
        values = filled[:, link] if is_chosen else np.fmax.reduce(filled, axis=1)
        return {"times_s": [load.time_s for load in loads], "utilization": _rounded(values)}

    def _intent_of(self, look: _Look) -> Intent:
        return look.intent or self._state.require_plan()

    def _draw(self, look: _Look, name: str, *arguments: Any) -> Document:
        intent, drawer, deadline = self._intent_of(look), self._drawer, time.monotonic() + _QUEUE_S

        def call(*what: Any) -> Any:
            return drawer.call(*what, what="drawing the page", timeout_s=_DRAWING_TIMEOUT_S)

        with holding(self._drawing, lambda: time.monotonic() < deadline):
            if drawer.loaded.get("plan") is not intent.plan:
                drawer.loaded.clear()
                call("follow", intent.plan)
                drawer.loaded["plan"] = intent.plan
            faults = (
                intent.down,
                look.links,
                [site.state for site in look.status.sites],
                look.policies,
            )
            if drawer.loaded.get("faults") != faults:
                call("judge", intent.down, look.links, self._faulty_ends(intent), look.policies)
                drawer.loaded["faults"] = faults
            return {"plan": look.overview["plan"], **call(name, *arguments)}

    def _faulty_ends(self, intent: Intent) -> dict[tuple[str, str | None], Condition]:
        plane, layout = self._state.plane, intent.layout
        ends = ((end, end_condition(plane, layout, *end)) for end in layout.sites)
        return {end: condition for end, condition in ends if condition.health != "up"}


def _rounded(values: Floats) -> list[Any]:
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]


def _newest_first(events: list[Event]) -> Iterator[Document]:
    """A controller that adapts keeps its plan again and again. The last of a run says it all."""
    for kind, run in groupby(reversed(events), lambda event: event.kind):
        yield from (event._asdict() for event in islice(run, 1 if kind == "plan-kept" else None))


def _health(state: str) -> Health:
    return "down" if state == "down" else "unknown" if state == "unknown" else "up"


def _title(connection: Connection) -> str:
    request = connection.request
    ends = request.source, request.target, request.effective_mbps
    return Demand(*ends, request.service, request.vpn, request.duplex).name


def _crosses(connection: Connection, link: int, reverse: int) -> bool:
    links = connection.decision.links
    return link in links or (connection.request.duplex and reverse in links)


def _problems(status: pb.Status) -> Iterator[str]:
    for switch in status.switches:
        absent = "" if switch.connected else "it is not connected"
        silent = "it does not answer" if switch.suspect else ""
        if problem := absent or silent or switch.problem or switch.warning:
            kind = "Router" if switch.router_id else "Switch"
            yield f"{kind} {switch.name or switch.router_id or f'{switch.dpid:016x}'}: {problem}"
    for site in status.sites:
        if site.state == "down":
            yield f"Edge port {site.port} of {site.node}: {site.problem}"
