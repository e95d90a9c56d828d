"""The delay of connectionless traffic in the capacity that calls leave.

Each link is an M/M/1 queue, as in equations (10) and (12) of Spitler and Lee.
"""

import logging
from typing import NamedTuple

import numpy as np

from routefw.model import Plan
from routefw.routing import Ledger
from routefw.simulation.traces.arrivals import Profiles

_log = logging.getLogger(__name__)

PACKET_BITS = 3200
BUFFER_S = 0.5
"""The delay at a link whose queue is full. Both figures are the paper's."""


class Reading(NamedTuple):
    """``overloaded`` is the part of the traffic that crosses a link whose queue is full."""

    delay_s: float
    overloaded: float
    least_available_mbps: float


def warn_of_unrouted(plan: Plan) -> None:
    service = plan.scenario.service
    left_out = [u.demand for u in plan.unrouted if service(u.demand.service).connectionless]
    if mbps := sum(demand.mbps for demand in left_out):
        _log.warning(
            'method "%s" leaves %g Mbit/s of best effort unrouted, which the delay does not cover',
            *(plan.method, mbps),
        )


class BestEffortFlows:
    """The primary routes of a plan's connectionless demands."""

    def __init__(self, plan: Plan) -> None:
        scenario = plan.scenario
        flows = [
            (trunk.demand, path, trunk.demand.mbps * route.share)
            for trunk in plan.trunks
            if scenario.service(trunk.service).connectionless
            for route in trunk.primaries
            for path in (
                route.links,
                scenario.network.mirror(route.links if trunk.demand.duplex else ()),
            )
            if path
        ]
        self.plan = plan
        self._profiles = Profiles([demand for demand, _, _ in flows])
        self._mbps = np.array([mbps for _, _, mbps in flows], float)
        self._links = np.array([link for _, path, _ in flows for link in path], np.int64)
        self._flow = np.repeat(np.arange(len(flows)), [len(path) for _, path, _ in flows])

    def read(self, ledger: Ledger, time_s: float) -> Reading | None:
        """The mean queueing delay of a packet from end to end, or ``None`` without traffic."""
        mbps = self._mbps * self._profiles.factors(np.arange(len(self._mbps)), time_s)
        if not mbps.any():
            return None
        load_mbps = np.bincount(self._links, mbps[self._flow], len(ledger.up))
        available_mbps = (ledger.capacity_bps - ledger.mean_bps) * ledger.up / 1e6
        packets_per_s = (available_mbps - load_mbps) * 1e6 / PACKET_BITS
        delay_s = 1 / np.maximum(packets_per_s, 1 / BUFFER_S)
        full = packets_per_s <= 1 / BUFFER_S
        meets_full = np.bincount(self._flow, full[self._links], len(mbps)) > 0
        return Reading(
            float(load_mbps @ delay_s / mbps.sum()),
            float(mbps[meets_full].sum() / mbps.sum()),
            float(available_mbps[load_mbps > 0].min()),
        )
