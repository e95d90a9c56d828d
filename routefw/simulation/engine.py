"""One run: calls, faults and updates, in order of time."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush, merge
from itertools import count
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from routefw.model import Fault, InputError, Plan
from routefw.routing import BoundMethod, Method, Router
from routefw.simulation.events import Arrival, Departure, Event, Failover, FaultChange, Update
from routefw.simulation.hook_loop import HookLoop
from routefw.simulation.trace import Trace
from routefw.simulation.window import DROPPED, REFUSED, Stretch, Window

if TYPE_CHECKING:
    from routefw.simulation.compiled_loop import CompiledLoop

FIRST, _FAULT, _UPDATE, _LAST = range(4)
"""The order of things due at one time. Departures go before them all, and arrivals after."""


def replay(
    plan: Plan,
    trace: Trace,
    *,
    method: BoundMethod | None = None,
    faults: Sequence[Fault] = (),
    compiled: bool = True,
) -> list[Event]:
    """Simulate a trace until its last call has left, and list every event in order.

    ``method`` defaults to the plan's, as for a ``Router``, and ``faults`` add to the scenario's.
    With ``compiled=False``, even a method that follows its plan goes through the Router.
    """
    require_same_demands(plan, trace)
    engine = Engine(Router(plan, method), (*plan.scenario.faults, *faults), compiled=compiled)
    engine.events = []
    for _ in engine.play(trace.blocks()):
        pass
    engine.drain()
    return engine.events


class Engine:
    """Plays calls through a Router or its compiled twin, stopping for whatever is due."""

    def __init__(self, router: Router, faults: Sequence[Fault], *, compiled: bool = True) -> None:
        self.router = router
        self.now_s = 0.0
        self.events: list[Event] | None = None
        """Set this to a list to have every event recorded."""
        self.counts: Counter[str] = Counter()
        """How many calls were ``dropped`` and ``rerouted``, and how many ``plan_changes`` came."""
        self._window = Window.empty(router.plan.scenario)
        self._agenda: list[tuple[float, int, int, Callable[[], None]]] = []
        self._serial = count()
        self._update_due = False
        self._first_method = router.method
        self._outages = np.zeros(len(router.ledger.up), np.int64)
        self.loop: HookLoop | CompiledLoop = HookLoop(router)
        if compiled and follows_plan(router.method.method, faults):
            from routefw.simulation import compiled_loop

            self.loop = compiled_loop.CompiledLoop(router)
        for fault in faults:
            self.at(fault.at_s, partial(self._change, fault, True), _FAULT)
            if fault.duration_s is not None:
                self.at(fault.at_s + fault.duration_s, partial(self._change, fault, False), _FAULT)
        self._schedule_update()

    def at(self, time_s: float, action: Callable[[], None], rank: int = _LAST) -> None:
        heappush(self._agenda, (time_s, rank, next(self._serial), action))

    def play(self, blocks: Iterable[Trace]) -> Iterator[tuple[Trace, NDArray[np.bool_]]]:
        """Decide each block of calls, and yield it with a mask of those that were refused."""
        for block in filter(len, blocks):
            window = self._window = self._window.followed_by(block)
            self.run_until(float(block.time_s[-1]))
            yield block, window.route[window.carried :] == REFUSED

    def run_until(self, time_s: float) -> None:
        while self._agenda and self._agenda[0][0] <= time_s:
            self.now_s, _, _, action = heappop(self._agenda)
            self._play(self._window.advance(self.now_s))
            action()
        self._play(self._window.advance(time_s, inclusive=True))
        self.now_s = time_s

    def drain(self) -> None:
        """Run on until the last call has left."""
        self.run_until(self._window.end_s[self._window.in_progress()].max(initial=self.now_s))

    def _play(self, stretch: Stretch) -> None:
        self.loop.play(self._window, stretch)
        if self.events is not None:
            self.events += self._events_of(stretch)

    def _events_of(self, stretch: Stretch) -> Iterable[Event]:
        window, decisions = self._window, self.loop.decisions(self._window, stretch)
        departures: list[Event] = sorted(
            Departure(float(window.end_s[call]), int(window.number[call]))
            for call in stretch.departures
            if window.route[call] >= 0
        )
        arrivals: list[Event] = [
            Arrival(request.time_s, int(window.number[call]), request, decision)
            for call, decision in zip(stretch.arrivals, decisions, strict=True)
            for request in [window.calls.request(call)]
        ]
        return merge(departures, arrivals, key=attrgetter("time_s"))

    def _schedule_update(self) -> None:
        interval_s = self.router.plan.update_interval_s
        if interval_s and self.router.method.has("update_paths") and not self._update_due:
            self._update_due = True
            due_s = max(self.now_s + interval_s, math.nextafter(self.now_s, math.inf))
            self.at(due_s, self._update, _UPDATE)

    def _update(self) -> None:
        self._update_due = False
        changed = self.router.update(self.now_s)
        self._record([Update(self.now_s, self._answer(changed))])

    def _change(self, fault: Fault, active: bool) -> None:
        links = self._flipped_links(fault, active)
        self.router.set_links(links, up=not active)
        consequences = self._fail_over() if links and active else []
        if fault.kind == "replan":
            self._replan(
                BoundMethod(fault.target, seed=self.router.method.seed) if active else None
            )
        elif fault.kind == "controller" and active:
            self.router.restart(self.router.plan, _afresh(self.router.method))
        changed = bool(links) and self.router.update(self.now_s, topology_changed=True)
        plan = self._answer(changed or fault.kind == "replan")
        self._record([FaultChange(self.now_s, fault, active, links, plan), *consequences])

    def _flipped_links(self, fault: Fault, active: bool) -> tuple[int, ...]:
        """A link under several faults comes back when the last of them is repaired."""
        were_down = self._outages > 0
        self._outages[list(fault.links(self.router.plan.scenario.network))] += 1 if active else -1
        return tuple(np.flatnonzero(were_down != (self._outages > 0)).tolist())

    def _fail_over(self) -> list[Event]:
        window, events = self._window, list[Event]()
        for call in self.loop.release_cut(window).tolist():
            number = int(window.number[call])
            decision = self.router.backup_for(window.calls.request(call))
            if decision.admitted:
                self.loop.hold(window, call, decision)
                events.append(Failover(self.now_s, number, decision))
            else:
                window.route[call] = DROPPED
                events.append(Departure(self.now_s, number, dropped=True))
            self.counts["rerouted" if decision.admitted else "dropped"] += 1
        return events

    def _replan(self, method: BoundMethod | None) -> None:
        """Change to another method, or with ``None`` back to the first."""
        router, method = self.router, method or self._first_method
        plan = _afresh(method).compute_plan_without(router.plan.scenario, router.ledger.down)
        router.restart(plan, _afresh(method))

    def _answer(self, changed: bool) -> Plan | None:
        self.counts["plan_changes"] += changed
        self._schedule_update()
        return self.router.plan if changed else None

    def _record(self, events: list[Event]) -> None:
        if self.events is not None:
            self.events += events


def require_same_demands(plan: Plan, trace: Trace) -> None:
    planned, traced = ([(d.key, d.duplex) for d in x.scenario.demands] for x in (plan, trace))
    if planned != traced:
        raise InputError("the trace's demands are not the plan's; make the plan for trace.scenario")


def follows_plan(method: Method, faults: Sequence[Fault]) -> bool:
    """Whether the compiled loop can serve a whole run."""
    return "admit_request" not in method.hooks and all(f.kind in ("link", "switch") for f in faults)


def _afresh(method: BoundMethod) -> BoundMethod:
    """The same method with new generators and an empty memory."""
    return BoundMethod(method.method, dict(method.options), method.seed)
