"""Constrained shortest path first: prune the links without room, then widest-shortest."""

from typing import Literal

import numpy as np

from routefw import (
    Decision,
    Demand,
    LinkState,
    MethodOptions,
    Plan,
    Progress,
    Request,
    Route,
    Scenario,
    SizeLimit,
    Trunk,
    Unrouted,
    hookimpl,
)
from routefw.paths import Limits, ShortestPaths, widest_shortest_path

SIZE_LIMIT = SizeLimit(nodes=300, demands=100_000)


class Options(MethodOptions):
    order: Literal["largest-first", "as-listed"] = "largest-first"
    """The order in which the demands of one service are placed."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options, progress: Progress) -> Plan:
    """Place each demand whole, highest service first, in the room that the earlier ones left."""
    network, reachable = scenario.network, ShortestPaths(scenario)
    free_mbps = network.capacities_mbps.copy()
    trunks, unrouted = [], []
    for placed, demand in enumerate(_in_order(scenario, options)):
        if placed % 1000 == 0:
            progress(f"placed {placed:,} of {len(scenario.demand_arrays):,} demands")
        service = scenario.service(demand.service)
        needed_mbps = demand.mbps / service.overbooking
        room = free_mbps
        if demand.duplex:
            room = np.minimum(room, network.of_reverses(room, -np.inf))
        weights = np.where(room >= needed_mbps * (1 - 1e-9), network.weights, np.inf)
        limits = Limits.of(network, service, demand.duplex)
        path = widest_shortest_path(
            network, demand.source, demand.target, room, weights, limits=limits
        )
        if path is None:
            reason = "no path with room" if reachable.of(demand) else "no path"
            unrouted.append(Unrouted(demand, reason))
            continue
        free_mbps[list(path + network.mirror(path) if demand.duplex else path)] -= needed_mbps
        trunks.append(Trunk(demand, (Route(path),)))
    return Plan(scenario, tuple(trunks), tuple(unrouted))


@hookimpl
def admit_request(request: Request, plan: Plan, state: LinkState) -> Decision:
    """Apply the same rule to one connection, on the links as they are now."""
    network = plan.scenario.network
    path = widest_shortest_path(
        network,
        request.source,
        request.target,
        state.free_mbps(duplex=request.duplex),
        np.where(state.room_for(request), network.weights, np.inf),
        limits=Limits.of(network, plan.scenario.service(request.service), request.duplex),
    )
    return Decision.accept(path) if path else Decision.refuse("no path with room")


def _in_order(scenario: Scenario, options: Options) -> list[Demand]:
    rank = {service.name: position for position, service in enumerate(scenario.services)}
    by_size = options.order == "largest-first"
    return sorted(scenario.demands, key=lambda d: (rank[d.service], -d.mbps if by_size else 0))
