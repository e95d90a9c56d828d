"""Sends at set rates, and measures the rates that arrive."""

import time
from collections.abc import Sequence
from itertools import pairwise

from routefw_emulation.checks.check import Check
from routefw_emulation.sandbox import wait_until
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.probing import Flow, Stream

LEAD_S = 0.5
"""Time for a flood to use up the bursts that meters and queues allow."""

_MEASURED_S = 1.5
_STALL_S = 0.1


def frame_bytes(mbps: float) -> int:
    """A size that makes a rate about 500 packets a second."""
    return min(max(round(mbps * 1e6 / 8 / 500), 100), 1400)


def stream(flow: Flow, mbps: float, size: int) -> Stream:
    return Stream(flow, mbps * 1e6 / 8 / size, size, [])


def play(bed: Testbed, streams: Sequence[Stream], lead_s: float = LEAD_S) -> float:
    """Send for long enough to measure the first stream.

    Returns the part of that time for which the machine stalled the sender or the switch.
    """
    enough = streams[0].packets_per_s * (lead_s + _MEASURED_S)
    answers_s = [time.monotonic()]

    def has_sent_enough() -> bool:
        bed.backend.await_turn()
        answers_s.append(time.monotonic())
        return len(streams[0].journeys) >= enough

    with bed.prober.streaming(streams):
        wait_until(has_sent_enough, "traffic to flow")
    silences_s = (later - earlier for earlier, later in pairwise(answers_s))
    return max(bed.prober.slipped_s, sum(s for s in silences_s if s > _STALL_S)) / _MEASURED_S


def delivered_mbps(sent: Stream, lead_s: float = LEAD_S) -> float:
    """The rate of arrivals, from the end of the lead until the sender stops."""
    start_s, end_s = sent.journeys[0].sent_s + lead_s, sent.journeys[-1].sent_s
    arrivals = sum(start_s < (journey.arrived_s or 0) <= end_s for journey in sent.journeys)
    return arrivals * sent.size * 8 / 1e6 / (end_s - start_s)


def unless_stalled(check: Check, shortfall: float, stalled: float) -> Check:
    """A failure says nothing about the network if a stall explains the part that is missing."""
    if check.ok or shortfall > stalled:
        return check
    stalled_s = stalled * _MEASURED_S
    return check.doubted(f"the machine was too busy: it held the traffic up for {stalled_s:.2f} s")
