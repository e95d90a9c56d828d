"""One run: calls, faults and updates, in order of time."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from routefw.model import Demand, Fault, Network, Plan, Scenario
from routefw.routing import BoundMethod, Method, Router
from routefw.routing.router import RESTORE_AGAIN_S
from routefw.simulation.loops.events import (
    Departure,
    Event,
    Failover,
    FaultChange,
    Restoration,
    Update,
)
from routefw.simulation.loops.hook_loop import HookLoop
from routefw.simulation.traces.arrivals import generate_trace
from routefw.simulation.traces.trace import Trace

if TYPE_CHECKING:
    from routefw.simulation.loops.compiled_loop import CompiledLoop

FIRST, _FAULT, _UPDATE, _LAST = range(4)
"""The order of things due at one time. Departures go before them all, and arrivals after."""


class Timeline:
    """Plays calls through a Router or its compiled twin, stopping for whatever is due.

    A cut call without a backup is dropped, or with ``restore`` waits for a route until it ends.
    """

    def __init__(
        self,
        router: Router,
        faults: Sequence[Fault],
        *,
        compiled: bool = True,
        restore: bool = False,
    ) -> None:
        self.router = router
        self.now_s = 0.0
        self.events: list[Event] | None = None
        """Set this to a list to have the updates, the faults and their consequences appended."""
        self.counts: Counter[str] = Counter()
        """The calls ``dropped``, ``rerouted`` and ``restored``, and the ``plan_changes``."""
        self._restoring, self._retry_due = restore, False
        self._waiting: set[int] = set()
        self._agenda: list[tuple[float, int, int, Callable[[], None]]] = []
        self._serial = count()
        self._update_due = False
        self._first_method = router.method
        self._outages = np.zeros(len(router.ledger.up), np.int64)
        self.loop: HookLoop | CompiledLoop = HookLoop(router)
        if compiled and follows_plan(router.method.method, faults, restore=restore):
            from routefw.simulation.loops import compiled_loop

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
            yield block, self.run_until(float(block.time_s[-1]), block)

    def run_until(self, time_s: float, calls: Trace | None = None) -> NDArray[np.bool_]:
        """Play some calls that arrive by a time, and all that falls due. Returns the refused."""
        calls, refused = calls or Trace.join(self.router.plan.scenario, []), []
        while self._agenda and self._agenda[0][0] <= time_s:
            due_s, _, _, action = heappop(self._agenda)
            earlier = calls.count_before(due_s)
            refused.append(self._decide(calls[:earlier], due_s))
            calls = calls[earlier:]
            action()
        return np.concatenate([*refused, self._decide(calls, time_s)])

    def _decide(self, calls: Trace, until_s: float) -> NDArray[np.bool_]:
        self.now_s = until_s
        return self.loop.play(calls, until_s)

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
        self._restore()

    def _change(self, fault: Fault, active: bool) -> None:
        links = self._flipped_links(fault, active)
        self.router.set_links(links, up=not active)
        consequences = self._fail_over() if links and (active or self._waiting) else []
        if fault.kind == "replan":
            self._replan(fault.target if active else None)
            consequences = self._fail_over() if self._waiting else []
        elif fault.kind == "controller" and active:
            self.router.restart(self.router.plan, _afresh(self.router.method))
        changed = bool(links) and self.router.update(self.now_s, topology_changed=True)
        plan = self._answer(changed or fault.kind == "replan")
        self._record([FaultChange(self.now_s, fault, active, links, plan), *consequences])
        self._restore()

    def _flipped_links(self, fault: Fault, active: bool) -> tuple[int, ...]:
        """A link under several faults comes back when the last of them is repaired."""
        were_down = self._outages > 0
        self._outages[list(fault.links(self.router.plan.scenario.network))] += 1 if active else -1
        return tuple(np.flatnonzero(were_down != (self._outages > 0)).tolist())

    def _fail_over(self) -> list[Event]:
        """Move cut calls to their backups one by one, as the controller does.

        The rest are dropped, or wait to be restored.
        """
        moved: list[Event] = []
        dropped = []
        for number, request in self.loop.cut_calls():
            self.loop.book(number, -1)
            decision = self.router.backup_for(request)
            self.loop.book(number, 1)
            if decision.admitted:
                self.loop.move(number, request, decision)
                moved.append(Failover(self.now_s, number, decision))
                self._waiting.discard(number)
            elif self._restoring:
                self._waiting.add(number)
            else:
                dropped.append((number, request, decision))
        for call in dropped:
            self.loop.move(*call)
        self.counts.update(rerouted=len(moved), dropped=len(dropped))
        return [*moved, *(Departure(self.now_s, number, dropped=True) for number, _, _ in dropped)]

    def _restore(self) -> None:
        """Offer the waiting calls to the method, oldest first. One that has ended was dropped."""
        if not self._waiting:
            return
        router, moved, still_cut = self.router, [], set()
        cut = self.loop.cut_calls()
        for number, request in cut:
            decision = router.move(number, request._replace(time_s=self.now_s))
            if decision.admitted:
                moved.append(Failover(self.now_s, number, decision))
            else:
                still_cut.add(number)
        ended = self._waiting - router.bookings.keys()
        self.counts.update(dropped=len(ended), restored=len(self._waiting - ended - still_cut))
        self._waiting = still_cut
        if cut:
            self._record([Restoration(self.now_s, tuple(moved))])
        if still_cut and not self._retry_due:
            self._retry_due = True
            self.at(self.now_s + RESTORE_AGAIN_S, self._retry, _UPDATE)

    def _retry(self) -> None:
        self._retry_due = False
        self._restore()

    def _replan(self, name: str | None) -> None:
        """Change to another method, or with ``None`` back to the first."""
        router, first = self.router, self._first_method
        method = BoundMethod(name, seed=first.seed) if name else first
        plan = _afresh(method).compute_plan_without(router.plan.scenario, router.ledger.down)
        router.applied = plan
        router.restart(plan, _afresh(method))

    def _answer(self, changed: bool) -> Plan | None:
        self.counts["plan_changes"] += changed
        self._schedule_update()
        return self.router.plan if changed else None

    def _record(self, events: list[Event]) -> None:
        if self.events is not None:
            self.events += events


def follows_plan(method: Method, faults: Sequence[Fault], *, restore: bool = False) -> bool:
    """Whether the compiled loop can serve a whole run."""
    kinds = () if restore else ("link", "switch")
    return "admit_request" not in method.hooks and all(fault.kind in kinds for fault in faults)


def compile_loop() -> None:
    """Compile before workers start, so that it is announced in time and done only once."""
    scenario = Scenario(Network.duplex([("A", "B", 1.0)]), (Demand("A", "B", 1.0),))
    calls = generate_trace(scenario, requests=1)
    list(Timeline(Router(Plan(scenario, ())), ()).play([calls]))


def _afresh(method: BoundMethod) -> BoundMethod:
    """The same method with new generators and an empty memory."""
    return BoundMethod(method.method, dict(method.options), method.seed)
