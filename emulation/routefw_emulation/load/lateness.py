"""Finds, from the packets' own times, when the machine held the traffic up."""

import numpy as np

from routefw.model.arrays import Floats, Mask
from routefw_emulation.load.forecast import shapes_of
from routefw_emulation.load.playing import Run

LATE_S = 0.02
"""A shorter stall fits in the burst that a link allows, and costs no packet."""


def late_packets(run: Run) -> Mask:
    """By packet, whether it was due while the sender, a switch or a link had stalled."""
    record = run.record
    waits = (
        (record.due_s, record.sent_s),
        (record.arrived_s - record.switching_s(), record.arrived_s),
    )
    from_s, until_s = map(np.concatenate, zip(*waits, _idle_waits(run), strict=True))
    stalls = until_s - from_s > LATE_S
    begun, ended = (
        np.sort(x[stalls]).searchsorted(record.due_s, "right") for x in (from_s, until_s)
    )
    return np.asarray(begun > ended)


def _idle_waits(run: Run) -> tuple[Floats, Floats]:
    """For each hop, the time in which the packet should have come, and its link passed nothing."""
    hops, routing = run.record.hops, run.routing
    is_first = np.diff(hops.packets, prepend=-1) > 0
    left_s = np.where(is_first, run.record.sent_s[hops.packets], np.roll(hops.times_s, 1))
    order = np.lexsort((hops.times_s, hops.links))
    links, times_s = hops.links[order], hops.times_s[order]
    spacing_s = np.array([1 / shape.frames_per_s for shape in shapes_of(routing.scenario.network)])
    free_s = np.roll(times_s, 1) + 2 * spacing_s[links]
    free_s[np.diff(links, prepend=-1) > 0] = -np.inf
    return np.maximum(left_s[order] + routing.delays_s[links], free_s), times_s
