"""Cuts a run into stretches of one matrix and one routing, and counts the packets of each."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from routefw.model.arrays import Floats, Ints, sums
from routefw_emulation.load.forecast import Forecast, Routing, ratio, shapes_of
from routefw_emulation.load.playing import Run
from routefw_emulation.traffic.offering import FRAME_MBIT, Hops

SETTLING_S = 0.25
"""Queues take this long to fill or empty, and a packet to cross them."""

_LEAST_S = 0.45


class Packets:
    """Those that were due between two times."""

    def __init__(self, run: Run, start_s: float, end_s: float) -> None:
        record, self._size = run.record, len(run.timetable.mbps[0])
        first, end = record.due_s.searchsorted([start_s, end_s])
        self.serials = slice(first, end)
        self.demands: Ints = run.schedule.demands[record.flows[first:end]]
        self.sent_s: Floats = record.sent_s[first:end]
        self.latencies_s: Floats = record.arrived_s[first:end] - self.sent_s
        self.arrived = ~np.isnan(self.latencies_s)
        packets, links, times_s = record.hops
        seen = slice(*packets.searchsorted([first, end]))
        self.hops = Hops(packets[seen] - first, links[seen], times_s[seen])

    @cached_property
    def sent(self) -> Floats:
        """By demand, as is ``lost``."""
        return sums(self.demands, np.ones(len(self.demands)), self._size)

    @cached_property
    def lost(self) -> Floats:
        return sums(self.demands, ~self.arrived * 1.0, self._size)

    def along(self, by_hop: Floats) -> Floats:
        """For each packet, the sum over the links that it crossed."""
        return sums(self.hops.packets, by_hop, len(self.demands))


class Stretch:
    """What was measured from ``start_s`` to ``end_s``, less the time that queues took to settle.

    Rates are at the testbed's scale. ``after`` names the change that brought its routes.
    """

    def __init__(
        self, run: Run, start_s: float, end_s: float, step: int, routing: Routing, after: str
    ) -> None:
        self.start_s, self.end_s, self.step = start_s, end_s, step
        self.routing, self.after = routing, after
        counted_from_s = start_s + SETTLING_S * (start_s > 0)
        length_s, network = end_s - counted_from_s, routing.scenario.network
        self.frame_mbps = FRAME_MBIT / length_s
        self.packets = packets = Packets(run, counted_from_s, end_s)
        self.offered_mbps: Floats = run.timetable.mbps[step]
        ways = 1 + routing.scenario.demand_arrays.duplex
        flows = np.bincount(run.schedule.demands, minlength=len(ways)) // ways
        self.forecast = Forecast(routing, self.offered_mbps, length_s, flows, shapes_of(network))
        crossed = sums(packets.hops.links, np.ones(len(packets.hops.links)), len(network.links))
        self.carried_mbps: Floats = crossed * self.frame_mbps
        self.dropped_mbps = run.drops.between(counted_from_s, end_s) * self.frame_mbps

    @property
    def predicted_mbps(self) -> Floats:
        return self.offered_mbps * self.forecast.shares.value

    @cached_property
    def delivered_mbps(self) -> Floats:
        """By demand. Those too small to have had a packet fare as the packets of the small did."""
        sent, lost = self.packets.sent, self.packets.lost
        shares, unsent = ratio(sent - lost, sent), sent == 0
        if unsent.any() and not unsent.all():
            few = sent == sent[~unsent].min()
            shares[unsent] = shares[few].mean()
        return self.offered_mbps * shares


def stretches_of(run: Run) -> Iterator[Stretch]:
    starts_s = [0.0, *(change.settled_s for change in run.changes)]
    ends_s = [*(change.at_s - SETTLING_S for change in run.changes), run.end_s]
    routings = [("", run.routing), *((change.name, change.routing) for change in run.changes)]
    steps_s = [*run.timetable.starts_s.tolist(), math.inf]
    for from_s, until_s, (after, routing) in zip(starts_s, ends_s, routings, strict=True):
        for step in range(len(steps_s) - 1):
            start_s, end_s = max(from_s, steps_s[step]), min(until_s, steps_s[step + 1])
            if end_s - start_s - SETTLING_S >= _LEAST_S:
                yield Stretch(run, start_s, end_s, step, routing, after)
