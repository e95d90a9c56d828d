"""Plays the simulator's events through the controller, and probes every call."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from routefw.model import Decision, Path, Plan, Request
from routefw.simulation import Arrival, Departure, Event, Failover, FaultChange, Restoration, Update
from routefw_emulation.checks import routes
from routefw_emulation.checks.check import Check, show_fate, show_path
from routefw_emulation.checks.queueing import Carried
from routefw_emulation.checks.recovery import Watched, disturb, event_name
from routefw_emulation.checks.result import Emulation
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.frames import SMALLEST_BYTES
from routefw_emulation.traffic.probing import Flow, Journey

_BATCH = 40
_PROGRESS_EVERY = 200

_Consequence = Departure | Failover | Restoration


@dataclass(slots=True, eq=False)
class Call:
    """``route`` is where its packets should go now: nowhere, if it is refused or released."""

    number: int
    request: Request
    simulated: Decision
    decided: Decision
    primaries: Collection[Path]
    route: Path
    first_seen: Path | None = None
    """The links of its first probe, or none if that did not arrive."""

    @property
    def name(self) -> str:
        request = self.request
        return f"call {self.number} ({request.source}→{request.target}, {request.service})"


class PlanChange(NamedTuple):
    """Whether the routes changed at one update, and whether both ended with the same."""

    time_s: float
    simulated: bool
    measured: bool
    same: bool


class CallPlayer:
    """Time jumps from one event to the next. Calls are probed after every change to them."""

    def __init__(self, bed: Testbed, result: Emulation) -> None:
        self._bed, self._result = bed, result
        self._network = bed.wiring.network
        self._simulated = self._in_force = bed.plan
        self._unprobed: dict[Call, None] = {}
        self._route_problems: dict[Call, str | None] = {}
        self._leaks: dict[Call, str | None] = {}
        self._restored: Restoration | None = None
        self._fault_checks: list[Check] = []
        self.calls: dict[int, Call] = {}
        self.changes: list[PlanChange] = []

    @property
    def in_progress(self) -> list[Call]:
        return [call for call in self.calls.values() if call.route]

    @property
    def connected(self) -> list[Call]:
        """The calls in progress, but for those that are cut and wait to be restored."""
        down = self._bed.down
        return [call for call in self.in_progress if down.isdisjoint(call.route)]

    def play(self, events: Sequence[Event]) -> None:
        for position, event in enumerate(events):
            if position % _PROGRESS_EVERY == 0:
                self._bed.progress(f"played {position:,} of {len(events):,} events")
            match event:
                case Arrival():
                    self._arrive(event)
                case Departure():
                    self._release(self.calls[event.call])
                case Update():
                    self._update(event)
                case FaultChange():
                    self._suffer(event, list(_consequences(events, position)))
                case Restoration() if event is not self._restored:
                    self._probe()
                    self._restore(event)
            if len(self._unprobed) >= _BATCH:
                self._probe()
        self._probe_all()

    def release_all(self) -> None:
        for call in self.in_progress:
            self._release(call)
        self._probe()

    def qos_traffic(self) -> list[Carried]:
        """The QoS calls in progress, at their mean rates."""
        service = self._in_force.scenario.service
        return [
            Carried(call.name, flow, route, call.request.mean_mbps)
            for call in self.connected
            if not service(call.request.service).best_effort
            for flow, route in self._directions(call)
        ]

    def _arrive(self, event: Arrival) -> None:
        decided = self._bed.admit(event.call, event.request)
        trunk = self._simulated.trunk_index.get(event.request.key)
        primaries = [route.links for route in trunk.primaries] if trunk else []
        call = Call(event.call, event.request, event.decision, decided, primaries, decided.links)
        self.calls[event.call] = call
        self._unprobed[call] = None

    def _release(self, call: Call) -> None:
        if not call.route:
            return
        if call in self._unprobed:
            self._probe()
        self._bed.release(call.number)
        call.route = ()
        self._unprobed[call] = None

    def _update(self, event: Update) -> None:
        replanned = self._bed.controller.update_paths(event.time_s).replanned
        if self._compare_plans(event.time_s, event.plan, replanned):
            self._probe_all()

    def _restore(self, event: Restoration) -> None:
        """The probes will show whether the controller moved the same calls to the same routes."""
        self._restored = event
        self._bed.controller.heal(event.time_s)
        if event.moved:
            self._bed.settle()
        for _, number, decision in event.moved:
            if (call := self.calls[number]).route:
                call.route = decision.links
                self._unprobed[call] = None

    def _compare_plans(self, time_s: float, simulated: Plan | None, replanned: bool) -> bool:
        before = _routes(self._simulated), _routes(self._in_force)
        self._simulated = simulated or self._simulated
        if replanned:
            self._in_force = self._bed.controller.plan()
        theirs, ours = _routes(self._simulated), _routes(self._in_force)
        self.changes.append(
            PlanChange(time_s, theirs != before[0], ours != before[1], theirs == ours)
        )
        return self.changes[-1].measured

    def _suffer(self, change: FaultChange, consequences: Sequence[_Consequence]) -> None:
        if change.fault.kind == "controller" and not change.active:
            return
        self._probe()
        cut = {call for call in self.connected if not set(change.links).isdisjoint(call.route)}
        watched = [
            Watched(call.name, self._bed.calls[call.number], call in cut, _safe_rate(call.request))
            for call in sorted(self.connected, key=lambda call: -call.request.effective_mbps)
        ]
        name = f"{event_name(change.fault, change.active)} at {change.time_s:.4g} s"
        outcome = disturb(self._bed, name, watched, lambda: self._cause(change, consequences))
        self._result.faults.append(outcome.summary())
        self._fault_checks += [*outcome.check_no_loss(), *outcome.check_recovery()]
        self._compare_plans(change.time_s, change.plan, replanned=True)
        self._probe_all()

    def _cause(self, change: FaultChange, consequences: Sequence[_Consequence]) -> list[Flow]:
        bed, fault = self._bed, change.fault
        if fault.kind == "replan":
            bed.apply(change.plan or self._in_force, admitted_only=True)
        elif change.active:
            bed.fail(fault)
        else:
            bed.repair(fault)
        if fault.kind == "controller":
            # Trace time stands still while the controller is away, so no request is missed.
            bed.repair(fault)
        bed.settle()
        for event in consequences:
            if isinstance(event, Departure):
                self._release(self.calls[event.call])
            elif isinstance(event, Failover) and self.calls[event.call].route:
                self.calls[event.call].route = event.decision.links
        if change.links:
            bed.controller.update_paths(change.time_s, topology_changed=True)
            bed.settle()
        if consequences and isinstance(consequences[-1], Restoration):
            self._restore(consequences[-1])
        return [bed.calls[call.number] for call in self.connected]

    def _directions(self, call: Call) -> list[tuple[Flow, Path]]:
        flow = self._bed.calls[call.number]
        back = [(flow.mirror(), self._network.mirror(call.route))] if call.request.duplex else []
        return [(flow, call.route), *back]

    def _probe_all(self) -> None:
        self._unprobed |= dict.fromkeys(self.connected)
        self._probe()

    def _probe(self) -> None:
        probes = [(call, *each) for call in self._unprobed for each in self._directions(call)]
        self._unprobed = {}
        journeys = self._bed.prober.burst(flow for _, flow, _ in probes)
        for (call, _, route), journey in zip(probes, journeys, strict=True):
            if call.first_seen is None:
                call.first_seen = journey.links if journey.delivered else ()
            verdicts = self._route_problems if route else self._leaks
            verdicts[call] = verdicts.get(call) or self._problem(call, route, journey)

    def _problem(self, call: Call, route: Path, journey: Journey) -> str | None:
        fate = show_fate(self._network, journey)
        if not route:
            state = "released" if call.decided.admitted else "refused"
            served = journey.links or journey.delivered
            return f"{call.name} was {state}, yet a probe {fate}" if served else None
        if journey.links != route or journey.strays or not journey.delivered:
            return f"{call.name} has route {show_path(self._network, route)}, but a probe {fate}"
        return routes.label_problem(self._bed, call.name, journey)

    def checks(self) -> Iterator[Check]:
        decisions = [self._disagreement(call) for call in self.calls.values()]
        yield Check.counting("decisions", "calls decided as in the simulator", decisions)
        if self.changes:
            plans = [
                None if change.same else f"at {change.time_s:g} s, the two plans differ"
                for change in self.changes
            ]
            yield Check.counting("plan updates", "updates that end in the simulator's plan", plans)
        on_route, leaks = list(self._route_problems.values()), list(self._leaks.values())
        yield Check.counting("call routes", "admitted calls seen on their own route", on_route)
        yield Check.counting("no service", "refused and released calls that get no link", leaks)
        yield from self._fault_checks

    def _disagreement(self, call: Call) -> str | None:
        if call.decided.links == call.simulated.links:
            return None
        ours, theirs = (
            f"admitted it on {show_path(self._network, d.links)}" if d.admitted else "refused it"
            for d in (call.decided, call.simulated)
        )
        return f"{call.name}: the controller {ours}; the simulator {theirs}"


def _consequences(events: Sequence[Event], position: int) -> Iterator[_Consequence]:
    """The calls that the fault at ``position`` moves or drops, and their restoration."""
    for event in events[position + 1 :]:
        if isinstance(event, Restoration) and event.time_s == events[position].time_s:
            yield event
        if not (isinstance(event, Failover) or (isinstance(event, Departure) and event.dropped)):
            return
        yield event


def _routes(plan: Plan) -> object:
    return {trunk.demand.key: [(r.links, r.role) for r in trunk.routes] for trunk in plan.trunks}


def _safe_rate(request: Request) -> float:
    """Probes a second that stay far enough below a call's meter to outlast a stalled switch."""
    return request.effective_mbps * 1e6 / 8 / SMALLEST_BYTES / 8
