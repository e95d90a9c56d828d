"""Measured traffic as the API reports it."""

import math
import time

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.steps.state import State
from routefw.controller.traffic.rates import Rates
from routefw.controller.waiting import Wanted, in_turns, pause


def traffic_of(rates: Rates) -> pb.Traffic:
    reply = pb.Traffic(time_s=rates.time_s, interval_s=rates.interval_s)
    scenario, add = rates.intent.plan.scenario, reply.demands.add
    reply.services.extend(service.name for service in scenario.services)
    planned = [*scenario.demand_arrays.mbps.tolist(), 0.0]
    columns = (
        rates.trunk_mbps,
        rates.connection_mbps,
        *rates.totals.T,
        rates.demands,
        rates.is_way_back,
    )
    rows = zip(rates.trunks, *(column.tolist() for column in columns), strict=True)
    for (source, target, service, vpn), mbps, held, packets, size, demand, back in in_turns(rows):
        row = add(source=source, target=target, service=service, packets=packets, bytes=size)
        row.planned_mbps = planned[demand]
        if vpn is not None:
            row.vpn = vpn
        if back:
            row.way_back = True
        if not math.isnan(mbps):
            row.mbps, row.connection_mbps = mbps, held
    return reply


def link_statistics(state: State, interval_s: float, wanted: Wanted) -> pb.LinkStatistics:
    layout = state.require_plan().layout
    before = after = state.plane.counters(layout)
    started = time.monotonic()
    if interval_s > 0:
        pause(interval_s, wanted)
        after = state.plane.counters(layout)
    elapsed_s, intent = time.monotonic() - started, state.require_plan()
    if intent.layout.hops != layout.hops:
        return link_statistics(state, interval_s, wanted)
    statistics, network = pb.LinkStatistics(), intent.layout.network
    for link, counters in after.items():
        sent = counters.bytes - before.get(link, counters).bytes
        # A counter that has started again holds only what was sent since.
        mbps = (counters.bytes if sent < 0 else sent) * 8 / elapsed_s / 1e6 if sent else 0.0
        capacity_mbps = network.links[link].capacity_mbps
        statistics.links.add(
            id=link,
            name=network.label(link),
            mbps=mbps,
            capacity_mbps=capacity_mbps,
            utilization=mbps / capacity_mbps,
            planned_utilization=intent.planned_mbps[link] / capacity_mbps,
            **counters._asdict(),
        )
    return statistics
