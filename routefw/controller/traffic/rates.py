"""From readings of the counters to rates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from routefw.controller.dataplane import Counters, Offered
from routefw.controller.intent.record import Intent
from routefw.model import DemandKey
from routefw.model.arrays import Floats, Ints, Mask
from routefw.model.traffic import way_back

_MBIT_PER_BYTE = 8e-6


class Reading(NamedTuple):
    """The counters at one time. ``at`` is by the monotonic clock, and ``time_s`` since 1970."""

    intent: Intent
    at: float
    time_s: float
    links: dict[int, Counters]
    offered: dict[str, Offered]


@dataclass(frozen=True, eq=False)
class Rates:
    """The traffic of the ``interval_s`` before ``time_s``. A rate that is not known is NaN.

    ``trunks`` has an entry for each direction, and the arrays after it go by that.
    """

    intent: Intent
    time_s: float
    interval_s: float
    links: dict[int, Counters]
    link_mbps: Floats
    link_dropped: Floats
    """Packets a second."""
    trunks: list[DemandKey]
    trunk_mbps: Floats
    """What was offered, before policing and with the connections."""
    connection_mbps: Floats
    packets_per_s: Floats
    totals: Ints
    """The packets and the bytes that have been counted so far."""

    @cached_property
    def demands(self) -> Ints:
        """The position of each trunk's demand, or -1 if it has only connections."""
        return np.where(self._own < 0, self._mirrored, self._own)

    @cached_property
    def is_way_back(self) -> Mask:
        """Whether it is the second direction of a duplex demand."""
        return np.asarray((self._own < 0) & (self._mirrored >= 0))

    @cached_property
    def _own(self) -> Ints:
        index = self.intent.applied.scenario.demand_index
        return np.array([index.get(trunk, -1) for trunk in self.trunks], np.int64)

    @cached_property
    def _mirrored(self) -> Ints:
        scenario, found = self.intent.applied.scenario, np.full(len(self.trunks), -1)
        for row in np.flatnonzero(self._own < 0).tolist():
            demand = scenario.demand_index.get(way_back(self.trunks[row]))
            if demand is not None and scenario.demand_arrays.duplex[demand]:
                found[row] = demand
        return found

    def by_demand(self, values: Floats) -> Floats:
        """A value for each demand of the plan: for a duplex one, that of its busier direction."""
        found, known = np.full(len(self.intent.plan.arrays.admitted), np.nan), self.demands >= 0
        np.fmax.at(found, self.demands[known], values[known])
        return found


class Window:
    """Readings in a row. A switch or a link is measured over the part in which it was heard."""

    def __init__(self, first: Reading) -> None:
        self._started_at, self._last, self._first = first.at, first, dict(first.offered)
        self._forget_links()

    def _forget_links(self) -> None:
        self._by_link = np.zeros((len(self._last.intent.layout.hops), 3))
        """Bytes sent, packets dropped, and the seconds in which that was."""

    def add(self, reading: Reading) -> None:
        before, self._last = self._last, reading
        for node, offered in reading.offered.items():
            first = self._first.get(node)
            if first is None or first.trunks is not offered.trunks or not first.fresh:
                self._first[node] = offered
        if before.intent.layout.hops != reading.intent.layout.hops:
            self._forget_links()
            return
        for link, new in reading.links.items():
            if (old := before.links.get(link)) and new.bytes >= old.bytes:
                dropped = max(new.dropped - old.dropped, 0)
                self._by_link[link] += new.bytes - old.bytes, dropped, reading.at - before.at

    @property
    def is_whole(self) -> bool:
        """Whether each switch that now answers has been measured for some time."""
        latest = self._last.offered.items()
        return all(own.seconds > self._first[node].seconds for node, own in latest if own.fresh)

    def rates(self) -> Rates:
        last, trunks = self._last, list[DemandKey]()
        totals, per_s = [np.zeros((0, 3), np.int64)], [np.zeros((0, 3))]
        for node, offered in last.offered.items():
            first, grown = self._first[node], offered.counts.astype(np.float64)
            grown[: len(first.counts)] -= first.counts
            trunks += offered.trunks[: len(grown)]
            totals.append(offered.counts)
            per_s.append(grown / (offered.seconds - first.seconds or np.nan))
        packets, size, of_connections = np.concatenate(per_s).T
        sent, dropped, link_s = self._by_link.T
        link_s = np.where(link_s > 0, link_s, np.nan)
        return Rates(
            *(last.intent, last.time_s, last.at - self._started_at, last.links),
            link_mbps=sent * _MBIT_PER_BYTE / link_s,
            link_dropped=dropped / link_s,
            trunks=trunks,
            trunk_mbps=size * _MBIT_PER_BYTE,
            connection_mbps=of_connections * _MBIT_PER_BYTE,
            packets_per_s=packets,
            totals=np.concatenate(totals)[:, :2],
        )
