"""Finds, from the packets' own times, when the machine held the traffic up."""

import numpy as np

from routefw.model.arrays import Floats, Mask
from routefw_emulation.backends.shaping.queues import BURST_S
from routefw_emulation.load.forecast import has_priority, shapes_of
from routefw_emulation.load.playing import Run


def late_packets(run: Run) -> Mask:
    """By packet, whether it was due while the sender, a switch or a link had stalled.

    A stall that fits in a link's burst costs no packet, and does not count.
    """
    record = run.record
    waits = (
        (record.due_s, record.sent_s),
        (record.arrived_s - record.switching_s(), record.arrived_s),
    )
    from_s, until_s = map(np.concatenate, zip(*waits, _idle_waits(run), strict=True))
    stalls = until_s - from_s > BURST_S
    begun, ended = (
        np.sort(x[stalls]).searchsorted(record.due_s, "right") for x in (from_s, until_s)
    )
    return np.asarray(begun > ended)


def _idle_waits(run: Run) -> tuple[Floats, Floats]:
    """For each hop, the time in which the packet should have come, and its link passed nothing."""
    hops, routing = run.record.hops, run.routing
    left_s = run.record.hop_starts_s()
    order = np.lexsort((hops.times_s, hops.links))
    links, times_s = hops.links[order], hops.times_s[order]
    # After a burst of QoS traffic, best effort rightly waits until the link has paid for it.
    has_debts, shapes = has_priority(routing.scenario).any(), shapes_of(routing.scenario.network)
    pauses_s = np.array([(2 + has_debts * s.burst_frames) / s.frames_per_s for s in shapes])
    free_s = np.roll(times_s, 1) + pauses_s[links]
    free_s[np.diff(links, prepend=-1) > 0] = -np.inf
    return np.maximum(left_s[order] + routing.delays_s[links], free_s), times_s
