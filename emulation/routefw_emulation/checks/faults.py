"""Plays a timeline of faults against a plan's trunks."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from random import Random
from typing import NamedTuple

from routefw.model import DemandKey, Fault, InputError, Network, Plan
from routefw_emulation.backends.frr.control import has_policies
from routefw_emulation.checks import routes, statistics
from routefw_emulation.checks.check import Check, show_fate, show_path
from routefw_emulation.checks.expectation import Expectation
from routefw_emulation.checks.recovery import PACKETS_PER_S, Watched, disturb, event_name
from routefw_emulation.checks.resolution import check_resolution
from routefw_emulation.checks.result import Emulation
from routefw_emulation.checks.routers import check_kernel_routes, forwarding_not_run
from routefw_emulation.checks.survey import Survey, allot, survey
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane, lanes_of, sample_lanes
from routefw_emulation.traffic.probing import Flow, Journey

_MOST_LANES = 2000
_STALL_MARGIN = 4  # After a stall, a stream reaches its meter in a burst.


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

    def __init__(
        self, bed: Testbed, result: Emulation, plans: Mapping[str, Plan], packets: int
    ) -> None:
        self._bed, self._result, self._plans, self._packets = bed, result, plans, packets
        self._network = bed.wiring.network
        self._first_plan = bed.plan
        self._expected = Expectation(bed)
        self._probed: routes.Probed = {}
        self._events: Counter[str] = Counter()

    def play(self, step: Step) -> Iterator[Check]:
        event = event_name(*step)
        self._events[event] += 1
        if self._events[event] > 1:
            event += f" ({self._events[event]})"
        if (routers := self._bed.routers) and has_policies(routers.configured):
            self._act(step)
            yield check_kernel_routes(routers, f"kernel routes: {event}")
            yield forwarding_not_run(f"forwarding: {event}")
            return
        self._probed = self._probed or routes.probe(self._bed, allot(self._lanes(), 0))
        watched = self._candidates(step)

        def cause() -> Collection[Flow]:
            self._act(step)
            after = {lane.key: lane for lane in lanes_of(self._expected.read_controller())}
            return {each.flow for key, each in watched if key in after and _fits(each, after[key])}

        outcome = disturb(self._bed, event, [each for _, each in watched], cause)
        self._result.faults.append(outcome.summary())
        yield from outcome.check_no_loss()
        yield from outcome.check_recovery()
        if self._bed.routers:
            yield check_kernel_routes(self._bed.routers, f"kernel routes: {event}")
        yield self._check_routes(event)
        if step.fault.kind == "controller" and step.begins:
            yield check_resolution(self._bed, f"ARP: {event}", list(self._probed))

    def _next_plan(self, step: Step) -> Plan:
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

    def _lanes(self) -> list[Lane]:
        return sample_lanes(lanes_of(self._expected.force), _MOST_LANES, self._bed.plan.seed)

    def _candidates(self, step: Step) -> list[tuple[DemandKey, Watched]]:
        """Flows that were seen to work or to be cut, those with most at stake first."""
        changing = set(step.fault.links(self._network))
        replanned = lanes_of(self._next_plan(step)) if step.fault.kind == "replan" else []
        following = {lane.key: lane.routes for lane in replanned}
        # Routers change one by one, so a flow may loop for a moment unless its routes stay.
        others = set(self._bed.faults) - {step.fault}
        may_loop = bool(self._bed.routers and (replanned or others))
        ranked = []
        for lane, journeys in self._probed.items():
            journey = next((j for j in journeys if changing.intersection(j.links)), journeys[0])
            # A repair, too, moves a trunk in the data plane.
            used = [*lane.primaries, *(j.links for j in journeys)]
            hit = may_loop or not journey.delivered or any(map(changing.intersection, used))
            moves = following.get(lane.key, lane.routes) != lane.routes
            at_stake = moves or changing.intersection(journey.links)
            rate = min(lane.most_probes_per_s / _STALL_MARGIN, PACKETS_PER_S)
            ranked.append((not at_stake, lane.key, Watched(lane.name, journey.flow, hit, rate)))
        Random(self._bed.plan.seed).shuffle(ranked)
        return [(key, each) for _, key, each in sorted(ranked, key=lambda each: each[0])]

    def _check_routes(self, event: str) -> Check:
        """Hold every trunk's routes and shares, and every link's load, to the rule for failure."""
        expected, network = self._expected, self._network
        expected.update()
        reaction = expected.reaction
        seen = survey(self._bed, self._lanes(), self._packets)
        self._probed = seen.first
        if reaction == "none":
            seen = Survey(*map(routes.without_turning_back, seen))
        loads = statistics.measure_loads(expected.force.link_loads(), seen.first)
        self._result.comparison += statistics.compare(network, loads, seen.first, f" after {event}")
        if expected.trusted:
            self._result.notes.append(
                f"After {event}, packets are held to the controller's own plan: its method may "
                "answer differently each time that it is asked."
            )
        splits = statistics.share_verdicts(network, seen.latest)
        verdicts = [
            _left_down(network, lane, sent)
            or routes.lane_problem(self._bed, lane, sent)
            or splits.get(lane)
            for lane, sent in seen.both.items()
        ]
        what = f"trunk directions and link loads as reaction {reaction} has them"
        verdicts += [*expected.problems, *loads.verdicts(network)]
        return Check.counting(f"routes: {event}", what, verdicts)


def _fits(watched: Watched, lane: Lane) -> bool:
    """Whether all of a stream should pass on a lane."""
    return lane.is_whole and watched.most_packets_per_s <= lane.most_probes_per_s


def _left_down(network: Network, lane: Lane, journeys: Sequence[Journey]) -> str | None:
    if not lane.is_whole or any(journey.delivered or journey.strays for journey in journeys):
        return None
    route, fate = show_path(network, lane.routes[0].links), show_fate(network, journeys[0])
    return f"{lane.name} is left down, though it has the route {route}; a probe {fate}"
