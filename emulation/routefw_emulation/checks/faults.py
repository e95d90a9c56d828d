"""Plays a timeline of faults against a plan's trunks."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from random import Random
from typing import NamedTuple

from routefw.model import DemandKey, Fault, InputError, Path, Plan
from routefw.routing import Router
from routefw_emulation.checks import routes
from routefw_emulation.checks.check import Check, show_path
from routefw_emulation.checks.recovery import Watched, disturb, event_name
from routefw_emulation.checks.result import Emulation
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane, lanes_of, sample_lanes
from routefw_emulation.traffic.probing import Flow, Journey

_MOST_LANES = 2000


class Step(NamedTuple):
    fault: Fault
    begins: bool


def timeline(faults: Sequence[Fault]) -> list[Step]:
    """Beginnings and repairs in order of time, and else as listed.

    A failure with no duration is repaired at the end, in reverse order. A dead controller is
    started again earlier if a replan needs it.
    """
    timed = []
    for order, fault in enumerate(faults):
        timed.append(((fault.at_s, order), Step(fault, True)))
        if fault.duration_s is not None:
            timed.append(((fault.at_s + fault.duration_s, -1), Step(fault, False)))
        elif fault.kind != "replan":
            timed.append(((math.inf, -order), Step(fault, False)))
    steps: list[Step] = []
    killed: list[Fault] = []
    for _, step in sorted(timed, key=lambda each: each[0]):
        if step.fault.kind == "replan" or (step.fault.kind == "controller" and step.begins):
            steps += [Step(fault, False) for fault in killed]
            killed = [step.fault] if step.fault.kind == "controller" else []
        elif step.fault.kind == "controller":
            if step.fault not in killed:
                continue
            killed = []
        steps.append(step)
    return steps


def require_playable(steps: Sequence[Step]) -> None:
    """The controller applies a plan only if every switch confirms it."""
    off: list[Fault] = []
    for fault, begins in steps:
        if fault.kind == "switch":
            (off.append if begins else off.remove)(fault)
        elif fault.kind == "replan" and off:
            raise InputError(f"{fault.name} cannot be applied while {off[0].name} is off")


class FaultPlayer:
    """Each event happens under continuous traffic. When it has settled, every trunk is probed."""

    def __init__(self, bed: Testbed, result: Emulation, plans: Mapping[str, Plan]) -> None:
        self._bed, self._result, self._plans = bed, result, plans
        self._network = bed.wiring.network
        self._first_plan = self._in_force = bed.plan
        self._probed: routes.Probed = {}
        self._events: Counter[str] = Counter()

    def play(self, step: Step) -> Iterator[Check]:
        event = event_name(*step)
        self._events[event] += 1
        if self._events[event] > 1:
            event += f" ({self._events[event]})"
        self._probed = self._probed or self._sweep()
        before = self._in_force
        watched = self._candidates(step)

        def cause() -> Collection[Flow]:
            self._act(step)
            carried = {lane.key for lane in lanes_of(self._in_force) if self._is_due(lane)}
            return {each.flow for key, each in watched if key in carried}

        outcome = disturb(self._bed, event, [each for _, each in watched], cause)
        self._result.faults.append(outcome.summary())
        yield from outcome.check_no_loss()
        yield from outcome.check_recovery()
        self._probed = self._sweep()
        verdicts = [self._problem(lane, journeys) for lane, journeys in self._probed.items()]
        verdicts += self._abandoned(before)
        yield Check.counting(
            f"routes: {event}", "trunk directions on a live route, or rightly down", verdicts
        )

    def _next_plan(self, step: Step) -> Plan:
        if step.fault.kind != "replan":
            return self._in_force
        return self._plans[step.fault.target] if step.begins else self._first_plan

    def _act(self, step: Step) -> None:
        bed = self._bed
        if step.fault.kind == "replan":
            bed.apply(self._next_plan(step))
        elif step.begins:
            bed.fail(step.fault)
        else:
            bed.repair(step.fault)
        bed.settle()
        if bed.controller_running:
            self._in_force = bed.controller.plan()

    def _candidates(self, step: Step) -> list[tuple[DemandKey, Watched]]:
        """Flows that were seen to work or to be cut, those with most at stake first."""
        cut = set(step.fault.links(self._network)) if step.begins else set()
        following = {lane.key: lane for lane in lanes_of(self._next_plan(step))}
        ranked = []
        for lane, journeys in self._probed.items():
            if lane.key not in following:
                continue
            journey = next((j for j in journeys if cut.intersection(j.links)), journeys[0])
            hit = not journey.delivered or self._is_hit(lane, step)
            at_stake = cut.intersection(journey.links) or following[lane.key].routes != lane.routes
            ranked.append((not at_stake, lane.key, Watched(lane.name, journey.flow, hit)))
        Random(self._in_force.seed).shuffle(ranked)
        return [(key, each) for _, key, each in sorted(ranked, key=lambda each: each[0])]

    def _is_hit(self, lane: Lane, step: Step) -> bool:
        """Whether a link of its routes changes state. A repair, too, moves it in the data plane."""
        changing = step.fault.links(self._network)
        used = [*lane.live("primary", ()), *(j.links for j in self._probed[lane])]
        return any(link in changing for path in used for link in path)

    def _sweep(self) -> routes.Probed:
        lanes = sample_lanes(lanes_of(self._in_force), _MOST_LANES, self._in_force.seed)
        return routes.probe(self._bed, {lane: 2 * len(lane.shares) - 1 for lane in lanes})

    def _is_due(self, lane: Lane) -> bool:
        """Whether all of a lane's traffic should arrive. Only the controller can move a share."""
        down = self._bed.down
        primaries, every = lane.live("primary", down), lane.live("primary", ())
        enough = primaries if self._bed.controller_running else primaries == every
        return bool(enough or lane.live("backup", down))

    def _problem(self, lane: Lane, journeys: Sequence[Journey]) -> str | None:
        if not self._is_due(lane):
            return None
        if problem := routes.delivery_problem(self._network, lane.name, journeys):
            return problem
        for journey in journeys:
            if not self._is_allowed(lane, journey.links):
                walk = show_path(self._network, journey.links)
                return f"{lane.name}: probes crossed {walk}, which is none of its live routes"
        return None

    def _is_allowed(self, lane: Lane, walk: Path) -> bool:
        """A live primary; or a backup, perhaps after turning back on a failed primary."""
        down = self._bed.down
        if walk in (live := lane.live("primary", down)):
            return True
        return any(
            walk == primary[:hops] + self._network.mirror(primary[:hops]) + backup
            for primary in lane.shares
            if primary not in live
            for backup in lane.live("backup", down)
            for hops in range(len(primary))
        )

    def _abandoned(self, before: Plan) -> list[str]:
        """Trunks that the controller left dark, though the method has a route for them."""
        bed = self._bed
        carried = {lane.key for lane in lanes_of(self._in_force) if self._is_due(lane)}
        dark = [lane for lane in lanes_of(bed.plan) if lane.key not in carried]
        if not (dark and bed.controller_running):
            return []
        if bed.down:
            router = Router(before if before.method == bed.plan.method else bed.plan)
            router.set_links(bed.down, up=False)
            router.update(0.0, topology_changed=True)
            routable = {lane.key for lane in lanes_of(router.plan) if self._is_due(lane)}
            dark = [lane for lane in dark if lane.key in routable]
        return [f"{lane.name} is left down, though its method has a route" for lane in dark]
