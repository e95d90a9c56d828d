"""Runs a call trace on the testbed, and sets what happened beside the model and the simulator."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from routefw.model import InputError, Path, Plan, RoutefwError, Scenario
from routefw.routing import find_method
from routefw.simulation import Departure, Event, FaultChange, Trace, Update, generate_trace, replay
from routefw.teletraffic import predict_blocking
from routefw_emulation.checks.calls import Call, CallPlayer
from routefw_emulation.checks.check import Check, witnessed
from routefw_emulation.checks.policing import check_policing
from routefw_emulation.checks.queueing import check_queues, has_both_classes
from routefw_emulation.result import Comparison, Emulation
from routefw_emulation.scaling import Scaled, scale_for_replay, spread
from routefw_emulation.testbed import Testbed
from routefw_emulation.verification import check_plan, reporting

_WARM_UP = 1 / 3
_POLICING_TRIES = 20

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
        self.plan = plan_for(replace(self._scaled.scenario, faults=faults))
        self._events = replay(self.plan, trace)

    def run(self, bed: Testbed, packets: int) -> Emulation:
        """Check the plan's trunks, and then the calls. The testbed needs a manual clock."""
        with reporting(bed) as result:
            result.notes += self._scaled.notes()
            result.replay = {"size_divisor": self._scaled.size, "time_divisor": self._scaled.time}
            check_plan(bed, result, packets // 2)
            _play(bed, result, self._events)
        return result


def _play(bed: Testbed, result: Emulation, events: Sequence[Event]) -> None:
    events = _until_last_change(events)
    if missed := set(bed.plan.scenario.faults) - {
        e.fault for e in events if type(e) is FaultChange
    }:
        _log.warning("the trace ends before %s", ", ".join(sorted(f.name for f in missed)))
    bed.apply(bed.plan, admitted_only=True)
    player, started = CallPlayer(bed, result), time.monotonic()
    queues: list[Check] = []

    def play() -> Iterator[Check]:
        player.play(events)
        _summarise(result, player, events[-1].time_s, time.monotonic() - started)
        queues.extend(_check_queues(bed, result, player))
        player.release_all()
        yield from player.checks()

    result.checks += [*witnessed(bed.backend, play), *queues]
    admitted = [call.request for call in player.calls.values() if call.decided.admitted]
    requests = admitted[-_POLICING_TRIES:]
    result.checks += witnessed(bed.backend, lambda: [check_policing(bed, requests)])


def _until_last_change(events: Sequence[Event]) -> Sequence[Event]:
    """Leave out the tail in which the network only empties, so that it ends full of calls."""
    end = len(events)
    while isinstance(events[end - 1], Departure | Update):
        end -= 1
    while end < len(events) and isinstance(event := events[end], Departure) and event.dropped:
        end += 1
    return events[:end]


def _check_queues(bed: Testbed, result: Emulation, player: CallPlayer) -> list[Check]:
    if not has_both_classes(bed.plan.scenario):
        return []
    # Best effort must be free to flood a link, even if it has calls.
    plan = bed.controller.plan()
    bed.apply(plan)
    qos = player.qos_traffic()
    checks = witnessed(bed.backend, lambda: check_queues(bed, result, qos))
    bed.apply(plan, admitted_only=True)
    return checks


def _summarise(result: Emulation, player: CallPlayer, trace_s: float, wall_s: float) -> None:
    calls = list(player.calls.values())
    blocked = sum(not call.first_seen for call in calls)
    overflowed = sum(_overflows(call, call.first_seen or ()) for call in calls)
    changes = sum(change.measured for change in player.changes)
    result.comparison += _blocking(result, calls[int(len(calls) * _WARM_UP) :])
    result.comparison += [
        Comparison("blocked calls", None, sum(not c.simulated.admitted for c in calls), blocked),
        Comparison(
            "overflowed calls",
            None,
            sum(_overflows(c, c.simulated.links) for c in calls),
            overflowed,
        ),
        Comparison("plan changes", None, sum(each.simulated for each in player.changes), changes),
    ]
    result.replay = (result.replay or {}) | {
        "calls": len(calls),
        "admitted": len(calls) - blocked,
        "blocked": blocked,
        "overflowed": overflowed,
        "updates": len(player.changes),
        "plan_changes": changes,
        "trace_s": trace_s,
        "wall_s": wall_s,
    }
    result.notes.append(
        f"Played {len(calls):,} calls, {trace_s:,.0f} s of trace, in {wall_s:.1f} s: "
        "the clock jumps from one event to the next."
    )


def _overflows(call: Call, route: Path) -> bool:
    return bool(route) and route not in call.primaries


def _blocking(result: Emulation, calls: Sequence[Call]) -> Iterator[Comparison]:
    """A call counts as blocked in the measurement if its first packet did not arrive."""
    predicted = _predicted(result)
    services = dict.fromkeys(call.request.service for call in calls)
    for service in (None, *(sorted(services) if len(services) > 1 else ())):
        chosen = [call for call in calls if service in (None, call.request.service)]
        yield Comparison(
            "blocking" if service is None else f"blocking of {service}",
            predicted.get(service),
            sum(not call.simulated.admitted for call in chosen) / len(chosen),
            sum(not call.first_seen for call in chosen) / len(chosen),
        )


def _predicted(result: Emulation) -> dict[str | None, float]:
    plan = result.plan
    try:
        prediction = predict_blocking(plan)
    except RoutefwError as error:
        result.notes.append(f"The loss model has no prediction: {error}.")
        return {}
    note = "Blocking omits the first third of the calls; its prediction is for the steady state"
    if set(find_method(plan.method).hooks) - {"compute_plan"}:
        note += " of the first plan's routes, without the method's live decisions"
    result.notes.append(f"{note}.")
    return dict([(None, prediction.blocking), *prediction.services.items()])
