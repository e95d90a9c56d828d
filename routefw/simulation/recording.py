"""A run of the simulator as a list of events, which another program can play."""

from collections.abc import Sequence
from heapq import merge
from operator import attrgetter

from routefw.model import Decision, Fault, Plan
from routefw.routing import BoundMethod, Router
from routefw.simulation.loops.events import Arrival, Departure, Event
from routefw.simulation.loops.timeline import Timeline
from routefw.simulation.traces.trace import Trace


def replay(
    plan: Plan,
    trace: Trace,
    *,
    method: BoundMethod | None = None,
    faults: Sequence[Fault] = (),
    compiled: bool = True,
    restore: bool = False,
) -> list[Event]:
    """Simulate a trace until its last call has left, and list every event in order.

    ``method`` defaults to the plan's, as for a ``Router``, and ``faults`` add to the scenario's.
    With ``compiled=False``, even a method that follows its plan goes through the Router.
    ``restore`` is as for ``simulate``.
    """
    trace.require_playable(plan)
    timeline = Timeline(
        Router(plan, method), (*plan.scenario.faults, *faults), compiled=compiled, restore=restore
    )
    changes: list[Event] = []
    decisions: list[Decision] = []
    timeline.events, timeline.loop.decisions = changes, decisions
    timeline.run_until(trace.time_s.max(initial=0), trace)
    end_s = trace.end_s.tolist()
    admitted = [call for call, decision in enumerate(decisions) if decision.admitted]
    timeline.run_until(max([timeline.now_s, *(end_s[call] for call in admitted)]))
    dropped = {event.call for event in changes if isinstance(event, Departure)}
    departures: list[Event] = [
        Departure(end_s[call], call) for call in admitted if call not in dropped
    ]
    arrivals: list[Event] = [
        Arrival(float(trace.time_s[call]), call, trace.request(call), decision)
        for call, decision in enumerate(decisions)
    ]
    return list(merge(sorted(departures), changes, arrivals, key=attrgetter("time_s")))
