"""Sends the load, brings about each fault at its time, and notes which routes held when."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from routefw.model import Plan
from routefw.model.arrays import Floats, Ints
from routefw_emulation.backends.shaping.counters import DROPPED
from routefw_emulation.backends.shaping.links import ShapedLinks
from routefw_emulation.checks.expectation import Expectation
from routefw_emulation.checks.faults import Step, timeline
from routefw_emulation.checks.queueing import has_both_classes, priority_classes
from routefw_emulation.checks.recovery import event_name
from routefw_emulation.checks.traffic import Adaptation
from routefw_emulation.load.forecast import Routing, shapes_of
from routefw_emulation.load.schedule import LEAD_S, Schedule, draw_schedule
from routefw_emulation.load.timetable import Timetable
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.offering import Offering, Record

_TICK_S = 0.1
_LEAST_CALM_S = 2.0
_ADAPTING_AFTERMATH_S, _LONGEST_AFTERMATH_S = 0.5, 1.5
_EVENTS_READ = 50
_OUTCOMES = {"plan-adapted": "adapted", "plan-kept": "kept", "update-failed": "failed"}

ADAPTATION = "adaptation"


class Change(NamedTuple):
    """A fault, a repair or a new plan: when it began and was dealt with, and the routes since.

    Trunks that cross ``links`` may lose packets meanwhile.
    """

    name: str
    at_s: float
    settled_s: float
    links: tuple[int, ...]
    routing: Routing


class Drops(NamedTuple):
    """What each link's queues had dropped, by [reading, link]."""

    times_s: Floats
    counts: Ints

    def between(self, start_s: float, end_s: float) -> Floats:
        ends = np.array([np.interp([start_s, end_s], self.times_s, n) for n in self.counts.T])
        return np.diff(ends).ravel()


class Run(NamedTuple):
    """All that happened. ``routing`` held until the first change."""

    timetable: Timetable
    schedule: Schedule
    routing: Routing
    changes: list[Change]
    decisions: list[Adaptation]
    end_s: float
    is_complete: bool
    record: Record
    drops: Drops
    on_delay_line: bool
    shortened_s: float
    """How much was taken out of each link's delay, because a hop took that much longer."""


class Player:
    """``plans`` are those of the replans, by method, for the scenario at its own size."""

    def __init__(self, bed: Testbed, timetable: Timetable, plans: Mapping[str, Plan]) -> None:
        self._bed, self._timetable, self._plans = bed, timetable, plans
        self._changes: list[Change] = []
        self._decisions: list[Adaptation] = []
        self._calm_s = self._decided_s = -LEAD_S
        self._events_read = 0

    def play(self) -> Run:
        """The testbed is left as it was found."""
        bed, timetable, found = self._bed, self._timetable, self._bed.plan
        steps, faults_found = timeline(timetable.faults), len(bed.faults)
        while steps and not steps[-1].begins and steps[-1].fault.duration_s is None:
            steps.pop()  # It lasts as long as the load.
        bed.apply(timetable.plan)
        bed.settle()
        run = self._under_load(steps)
        for fault in reversed(bed.faults[faults_found:]):
            bed.repair(fault)
        bed.settle()
        bed.apply(found)
        return run

    def _under_load(self, steps: Sequence[Step]) -> Run:
        bed, timetable, scenario = self._bed, self._timetable, self._timetable.plan.scenario
        bed.progress("shaping the links")
        self._expected = Expectation(bed)
        routing, schedule = Routing(self._expected.force), draw_schedule(timetable, bed.flow)
        priority = priority_classes(bed) if has_both_classes(scenario) else ()
        self._offering = Offering(bed.backend, schedule.flows, schedule.chosen, schedule.due_s)
        with (
            bed.backend.shaped(dict(enumerate(shapes_of(scenario.network))), priority) as links,
            self._offering as offering,
        ):
            with self._counting(links) as readings:
                if timetable.adapt_s:
                    # Only now, or the first interval would begin before the traffic.
                    self._apply(timetable.plan)
                links.shorten(shortened_s := self._time_a_hop(routing))
                for step, at_s in zip(steps, _times_s(steps), strict=True):
                    if self._wait_until(at_s):
                        self._bring_about(step)
                is_complete = self._wait_until(timetable.duration_s)
                end_s = offering.now_s()
                self._wait_until(end_s + self._aftermath_s())
                offering.stop()
            links.drain()
            record = offering.finish()
        drops = Drops(*map(np.array, zip(*readings, strict=True)))
        happened = self._changes, self._decisions, end_s, is_complete, record, drops
        return Run(timetable, schedule, routing, *happened, bool(links.on_delay_line), shortened_s)

    def _wait_until(self, time_s: float) -> bool:
        """Longer, if the last change has had no time to show. False if the sender has stopped."""
        offering, total_s = self._offering, self._timetable.duration_s
        while offering.sending and (left_s := max(time_s, self._calm_s) - offering.now_s()) > 0:
            now_s = min(max(offering.now_s(), 0), total_s)
            self._bed.progress(f"under load, {now_s:.0f} of {total_s:.0f} s")
            time.sleep(min(left_s, _TICK_S))
            if self._timetable.adapt_s and self._bed.controller_running:
                self._read_decisions(self._timetable.adapt_s)
        return offering.sending

    def _aftermath_s(self) -> float:
        """How long to go on sending, so that the last packets fare in the queues as the rest did.

        A new plan that was on its way in is also told of only afterwards.
        """
        shapes = shapes_of(self._timetable.plan.scenario.network)
        queued_s = _TICK_S + max(shape.queue_frames / shape.frames_per_s for shape in shapes)
        least_s = _ADAPTING_AFTERMATH_S if self._timetable.adapt_s else 0.0
        return min(max(queued_s, least_s), _LONGEST_AFTERMATH_S)

    def _time_a_hop(self, routing: Routing) -> float:
        """In the first half of the lead. A real switch would take microseconds."""
        time.sleep(max(-LEAD_S / 2 - self._offering.now_s(), 0))
        return self._offering.record().hop_overhead_s(routing.delays_s)

    def _read_decisions(self, interval_s: float) -> None:
        for event in self._bed.controller.history(_EVENTS_READ).events:
            time_s = event.time_s - self._offering.zero_s
            if event.sequence <= self._events_read or time_s < -LEAD_S:
                continue
            self._events_read = event.sequence
            if outcome := _OUTCOMES.get(event.kind):
                self._decisions.append(Adaptation(time_s, outcome, event.detail))
                # The event comes when the plan is in. It may have been begun as its interval ended.
                begun_s, self._decided_s = min(time_s, self._decided_s + interval_s), time_s
                if outcome == "adapted":
                    self._note(ADAPTATION, begun_s, time_s)

    def _apply(self, plan: Plan) -> None:
        self._bed.apply(plan, adapt_s=self._timetable.adapt_s or 0.0)
        self._decided_s = self._offering.now_s()

    def _note(self, name: str, at_s: float, settled_s: float, links: tuple[int, ...] = ()) -> None:
        settled_s = max([settled_s, *(change.settled_s for change in self._changes[-1:])])
        routing = Routing(self._expected.read_controller())
        self._changes.append(Change(name, at_s, settled_s, links, routing))

    def _bring_about(self, step: Step) -> None:
        bed, (fault, begins), at_s = self._bed, step, self._offering.now_s()
        bed.progress(name := event_name(*step))
        if fault.kind == "replan":
            first = self._timetable.plan
            self._apply(self._plans[fault.target].carried_over(first.scenario) if begins else first)
        else:
            (bed.fail if begins else bed.repair)(fault)
        bed.settle()
        settled_s = self._offering.now_s()
        links = fault.links(bed.wiring.network)
        if bed.routers and (fault.kind == "replan" or set(bed.faults) - {fault}):
            # Routers change one by one, so any flow may loop for a moment.
            links = tuple(range(len(bed.wiring.network.links)))
        self._note(name, at_s, settled_s, links)
        self._calm_s = settled_s + _LEAST_CALM_S

    @contextmanager
    def _counting(self, links: ShapedLinks) -> Iterator[list[tuple[float, Ints]]]:
        readings, stop = [], threading.Event()

        def count() -> None:
            while True:
                readings.append((self._offering.now_s(), links.counts()[:, DROPPED]))
                if stop.wait(_TICK_S):
                    return

        with ThreadPoolExecutor(1, "routefw-counter") as counter:
            counting = counter.submit(count)
            try:
                yield readings
            finally:
                stop.set()
            counting.result()


def _times_s(steps: Sequence[Step]) -> list[float]:
    """A controller that is started again for a replan has no time of its own, but the replan's."""
    times_s: list[float] = []
    for fault, begins in reversed(steps):
        if begins or fault.duration_s:
            times_s.append(fault.at_s + (0 if begins else fault.duration_s or 0))
        else:
            times_s.append(times_s[-1])
    return times_s[::-1]
