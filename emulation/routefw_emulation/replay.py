"""Runs a call trace on the testbed, and sets what happened beside the model and the simulator."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from routefw._default import DEFAULT_METHOD
from routefw.model import InputError, Plan, Scenario
from routefw.routing import find_method
from routefw.simulation import (
    Departure,
    Event,
    FaultChange,
    Restoration,
    Trace,
    Update,
    generate_trace,
    replay,
)
from routefw_emulation.checks.calls import CallPlayer
from routefw_emulation.checks.check import Check, Witness, witnessed
from routefw_emulation.checks.faults import Step, require_playable
from routefw_emulation.checks.policing import check_policing
from routefw_emulation.checks.queueing import check_queues, has_both_classes, queues_not_run
from routefw_emulation.checks.result import Emulation
from routefw_emulation.checks.tally import tally
from routefw_emulation.scaling import Scaled, scale_for_replay, spread
from routefw_emulation.testbed import Testbed
from routefw_emulation.verification import check_plan, reporting

_POLICING_TRIES = 20
_LEAST_INTERVALS = 3

_log = logging.getLogger("routefw.emulation")


class Replay:
    """Fits a trace to the testbed, plans for it, and has the simulator say what should happen.

    A ``trace`` that is given is only cut short. Else one is generated on a scaled scenario.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan_for: Callable[[Scenario], Plan],
        trace: Trace | None = None,
        requests: int | None = None,
        duration_s: float | None = None,
        seed: int = 0,
        *,
        restore: bool = False,
    ) -> None:
        if trace is None:
            self._scaled = scale_for_replay(scenario, requests, duration_s)
            trace = generate_trace(self._scaled.scenario, self._scaled.duration_s, seed=seed)
        else:
            trace = trace[: trace.count_before(duration_s or math.inf)][:requests]
            self._scaled = Scaled(scenario, float(trace.time_s.max(initial=0)))
        if not len(trace):
            raise InputError("the trace has no calls to replay")
        faults = spread(self._scaled.scenario.faults, self._scaled.duration_s)
        self.plan = plan_for(self._scaled.scenario.replace(faults=faults))
        self._notes = list(self._scaled.notes())
        self._hasten_updates()
        self._events = _until_last_change(replay(self.plan, trace, restore=restore))
        changes = [event for event in self._events if isinstance(event, FaultChange)]
        require_playable([Step(change.fault, change.active) for change in changes])
        if missed := {f.name for f in set(faults) - {change.fault for change in changes}}:
            _log.warning("the trace ends before %s", ", ".join(sorted(missed)))

    def _hasten_updates(self) -> None:
        """A trace that ended before the first update would leave ``update_paths`` untested."""
        plan, trace_s = self.plan, self._scaled.duration_s
        if not (plan.update_interval_s and 0 < trace_s <= plan.update_interval_s):
            return
        if "update_paths" in find_method(plan.method or DEFAULT_METHOD).hooks:
            self.plan = plan.replace(update_interval_s=trace_s / _LEAST_INTERVALS)
            self._notes.append(
                f"The trace is shorter than the update interval of {plan.update_interval_s:g} s, "
                f"so the first update comes after {self.plan.update_interval_s:.3g} s."
            )

    def run(self, bed: Testbed, packets: int) -> Emulation:
        """Check the plan's trunks, and then the calls. The testbed needs a manual clock."""
        with reporting(bed) as result:
            result.notes += self._notes
            check_plan(bed, result, packets // 2)
            divisors = {"size_divisor": self._scaled.size, "time_divisor": self._scaled.time}
            result.replay = _play(bed, result, self._events) | divisors
        return result


def _play(bed: Testbed, result: Emulation, events: Sequence[Event]) -> dict[str, float]:
    """Add the checks of the calls to ``result``, and return their counts."""
    bed.apply(bed.plan, admitted_only=True)
    player, started = CallPlayer(bed, result), time.monotonic()
    with Witness(bed.backend) as playing:
        player.play(events)
    trace_s, wall_s = events[-1].time_s, time.monotonic() - started
    calls = list(player.calls.values())
    counts = tally(result, calls, player.changes)
    result.notes.append(
        f"Played {len(calls):,} calls, {trace_s:,.0f} s of trace, in {wall_s:.1f} s: "
        "the clock jumps from one event to the next."
    )
    queues = _check_queues(bed, result, player)
    with playing:
        player.release_all()
    admitted = [call.request for call in calls if call.decided.admitted][-_POLICING_TRIES:]
    policing = witnessed(bed.backend, lambda: [check_policing(bed, admitted)])
    result.checks += [*playing.judge(player.checks()), *queues, *policing]
    return counts | {"trace_s": trace_s, "wall_s": wall_s}


def _until_last_change(events: Sequence[Event]) -> Sequence[Event]:
    """Leave out the tail in which the network only empties, so that it ends full of calls."""
    end = len(events)
    while isinstance(events[end - 1], Departure | Restoration | Update):
        end -= 1
    while end < len(events) and isinstance(event := events[end], Departure) and event.dropped:
        end += 1
    if end < len(events) and isinstance(events[end], Restoration):
        end += 1
    return events[:end]


def _check_queues(bed: Testbed, result: Emulation, player: CallPlayer) -> list[Check]:
    if not has_both_classes(bed.plan.scenario):
        return []
    if not bed.backend.has_queues:
        return queues_not_run(f"backend {bed.backend.name} has no queues on its links")
    if any(fault.kind == "switch" for fault in bed.faults):
        return queues_not_run("a switch is off at the end of the trace")
    # Best effort must be free to flood a link, even if it has calls.
    plan = bed.controller.plan()
    bed.apply(plan)
    qos = player.qos_traffic()
    checks = witnessed(bed.backend, lambda: check_queues(bed, result, qos))
    bed.apply(plan, admitted_only=True)
    return checks
