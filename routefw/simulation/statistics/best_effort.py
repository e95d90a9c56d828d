"""The delay of connectionless traffic in the capacity that calls leave.

Each link is an M/M/1 queue, as in equations (10) and (12) of Spitler and Lee.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from routefw.model import Plan, RouteArrays
from routefw.model.arrays import Mask
from routefw.routing import Ledger, RoutesInForce, routes_in_force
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


def _connectionless(plan: Plan) -> Mask:
    flows = np.array([service.connectionless for service in plan.scenario.services], np.bool_)
    return flows[plan.scenario.demand_arrays.services]


def warn_of_unrouted(plan: Plan) -> None:
    left_out = plan.scenario.demand_arrays.mbps * (1 - plan.arrays.admitted)
    if mbps := left_out[_connectionless(plan)].sum():
        _log.warning(
            'method "%s" leaves %g Mbit/s of best effort unrouted, which the delay does not cover',
            *(plan.method, mbps),
        )


class BestEffortFlows:
    """The routes in force of a plan's connectionless demands."""

    def __init__(self, in_force: RoutesInForce) -> None:
        plan, scenario = in_force.plan, in_force.plan.scenario
        demands, flowing = scenario.demand_arrays, _connectionless(plan)
        # A trunk that is cut off still sends on its planned routes, and meets a dead link there.
        cut_off = routes_in_force(plan).routes(np.flatnonzero(flowing & (in_force.carried == 0)))
        there = RouteArrays.join([in_force.routes(np.flatnonzero(flowing)), cut_off])
        back = there.take(demands.duplex[there.demands])
        reverses = scenario.network.reverses.astype(np.int32)
        flows = RouteArrays.join([there, replace(back, links=reverses[back.links])])
        self.in_force = in_force
        senders, self._demands = np.unique(flows.demands, return_inverse=True)
        self._profiles = Profiles(demands.take(senders))
        self._mbps = (demands.mbps * plan.arrays.admitted)[flows.demands] * flows.shares
        self._links, self._flow = flows.links, np.repeat(np.arange(len(flows)), flows.lengths)

    def read(self, ledger: Ledger, time_s: float) -> Reading | None:
        """The mean queueing delay of a packet from end to end, or ``None`` without traffic."""
        mbps = self._mbps * self._profiles.factors(self._demands, time_s)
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
