"""Keeps traffic flowing through a fault, and measures what each flow loses."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from routefw.model import Fault
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.result import Disturbance
from routefw_emulation.sandbox import EmulationError, wait_until
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.frames import SMALLEST_BYTES
from routefw_emulation.traffic.probing import Flow, Stream

PACKETS_PER_S = 1000
RECOVERY_S = 5.0
"""How long a flow may stay silent once the controller has settled, or is dead."""

_MOST_FLOWS = 8, 24
_LEAD_PACKETS = 100


class Watched(NamedTuple):
    """A flow to keep going. ``hit`` if the fault cuts its route; else it must lose nothing."""

    name: str
    flow: Flow
    hit: bool
    most_packets_per_s: float = PACKETS_PER_S


class Outcome(NamedTuple):
    """The streams through one event, and the flows that should have come back after it."""

    event: str
    at_s: float
    settled_s: float
    streams: list[tuple[Watched, Stream]]
    due: Collection[Flow]

    def _gaps_s(self) -> Iterator[float]:
        """The time between the arrivals on either side of each run of lost packets."""
        for _, stream in self.streams:
            last_s, missing = self.at_s, False
            for journey in stream.journeys:
                if journey.arrived_s is not None:
                    if missing:
                        yield journey.arrived_s - last_s
                    last_s = journey.arrived_s
                missing = not journey.delivered

    def summary(self) -> Disturbance:
        """Flows that were dark before and after the event have nothing to say about it."""
        felt = [s.journeys for _, s in self.streams if any(j.delivered for j in s.journeys)]
        lost = sum(not journey.delivered for journeys in felt for journey in journeys)
        recovery_s = max(self._gaps_s(), default=None if lost else 0.0)
        return Disturbance(self.event, sum(map(len, felt)), lost, recovery_s, self.settled_s)

    def check_no_loss(self) -> Iterator[Check]:
        spared = [
            (watched, stream)
            for watched, stream in self.streams
            if not watched.hit and watched.flow in self.due
        ]
        losses = [(w.name, sum(not j.delivered for j in s.journeys)) for w, s in spared]
        sent = sum(len(stream.journeys) for _, stream in spared)
        if spared:
            yield Check.of(
                f"no loss: {self.event}",
                "packets delivered, of flows whose route was not cut",
                sent,
                sent - sum(lost for _, lost in losses),
                (f"{name} lost {lost} packets" for name, lost in losses if lost),
            )

    def check_recovery(self) -> Iterator[Check]:
        due = [(w, stream) for w, stream in self.streams if w.hit and w.flow in self.due]
        silent = [watched.name for watched, stream in due if not stream.journeys[-1].delivered]
        if due:
            yield Check.of(
                f"recovery: {self.event}",
                f"longest silence of the {len(due)} cut flows that have another route",
                "they come back",
                "never" if silent else f"{max(self._gaps_s(), default=0.0):.3f} s",
                (f"{name} did not come back" for name in silent),
            )
        elif any(watched.hit for watched, _ in self.streams):
            yield Check.not_run(f"recovery: {self.event}", "no cut flow has another route")


def event_name(fault: Fault, begins: bool) -> str:
    if fault.kind == "controller":
        return "controller killed" if begins else "controller restarted"
    ending = "undone" if fault.kind == "replan" else "repaired"
    return fault.name if begins else f"{fault.name} {ending}"


def disturb(
    bed: Testbed,
    event: str,
    candidates: Sequence[Watched],
    cause: Callable[[], Collection[Flow]],
) -> Outcome:
    """Stream the first few candidates while ``cause`` runs. It returns the flows due back."""
    streams = _streams(candidates)

    def sent() -> int:
        return sum(len(stream.journeys) for _, stream in streams)

    def let_flow() -> None:
        rate = sum(stream.packets_per_s for _, stream in streams)
        goal = sent() + min(_LEAD_PACKETS, rate)
        wait_until(lambda: sent() >= goal, "traffic to flow")

    bed.progress(event)
    with bed.prober.streaming([stream for _, stream in streams]):
        let_flow()
        at_s = time.time()
        due = cause()
        settled_s = time.time() - at_s
        _await_return([stream for watched, stream in streams if watched.flow in due])
        let_flow()
    return Outcome(event, at_s, settled_s, streams, due)


def _streams(candidates: Sequence[Watched]) -> list[tuple[Watched, Stream]]:
    """Cut flows get most of the packets, since their rate sets the precision of the timing."""
    hit = [watched for watched in candidates if watched.hit][: _MOST_FLOWS[0]]
    spared = [watched for watched in candidates if not watched.hit][: _MOST_FLOWS[1]]
    streams = []
    for group, part in ((hit, 0.75 if spared else 1), (spared, 0.25 if hit else 1)):
        for watched in group:
            rate = min(PACKETS_PER_S * part / len(group), watched.most_packets_per_s)
            streams.append((watched, Stream(watched.flow, rate, SMALLEST_BYTES, [])))
    return streams


def _await_return(streams: Sequence[Stream]) -> None:
    since_s = time.time()

    def is_back(stream: Stream) -> bool:
        return any(j.delivered and j.sent_s > since_s for j in stream.journeys[-200:])

    # A flow that stays silent is for the checks to report.
    with contextlib.suppress(EmulationError):
        wait_until(lambda: all(map(is_back, streams)), "flows to return", RECOVERY_S)
