"""The state of each trunk: its routes in force, judged by the links and ports as they are now."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.dataplane import Condition, worst
from routefw.model import Path
from routefw.model.arrays import Ints
from routefw.model.route_arrays import PRIMARY
from routefw.routing import RoutesInForce, routes_in_force


def trunk_statuses(
    force: RoutesInForce,
    links: Sequence[Condition],
    end: Callable[[str, str | None], Condition],
    only: Ints | None = None,
) -> Iterator[pb.TrunkStatus]:
    """A trunk with no route in force shows those of the plan, which its switches keep.

    ``end`` gives the condition of a node's sites in a VPN. ``only`` picks some routed demands.
    """
    plan = force.plan
    trunks, admitted = plan.arrays.trunks if only is None else only, plan.arrays.admitted.tolist()
    unrouted = plan.arrays.unrouted.tolist() if only is None else []
    dark = force.carried[trunks] == 0
    routes = _routes(force, trunks[~dark], links)
    if dark.any():
        routes |= _routes(routes_in_force(plan), trunks[dark], links)
    lists = _segment_lists(force)
    for position in [*trunks.tolist(), *unrouted]:
        demand = plan.scenario.demand(position)
        source, target, service, vpn = demand.key
        status = pb.TrunkStatus(
            name=demand.name, source=source, target=target, service=service, vpn=vpn
        )
        if position in routes:
            ends = end(source, vpn), end(target, vpn)
            status.state = at_ends(_overall({route.state for route in routes[position]}), ends)
            status.problem = next((problem for health, problem in ends if health == "down"), "")
            status.admitted = admitted[position]
            status.routes.extend(routes[position])
            status.segment_lists.extend(lists.get(position, ()))
        else:
            status.state = "unrouted"
        yield status


def _routes(
    force: RoutesInForce, demands: Ints, links: Sequence[Condition]
) -> dict[int, list[pb.RouteStatus]]:
    scenario, explicit = force.plan.scenario, force.explicit
    backups = {
        (int(explicit.demands[row]), explicit.path(row)): force.planned.path(force.standby[row])
        for row in np.flatnonzero(force.standby >= 0).tolist()
    }
    routes, found = force.routes(demands), defaultdict(list)
    for (demand, path, share), role in zip(routes.rows(), routes.roles.tolist(), strict=True):
        backup = backups.get((demand, path), ())
        state = route_state(path, backup, links)
        if state == "up" and scenario.demand_arrays.duplex[demand]:
            mirror = scenario.network.mirror
            state = route_state(mirror(path), mirror(backup), links)
        if state == "up" and role != PRIMARY:
            state = "backup"
        found[demand].append(pb.RouteStatus(links=path, share=share, state=state))
    return dict(found)


def _segment_lists(force: RoutesInForce) -> dict[int, list[pb.SegmentList]]:
    nodes, found = force.plan.scenario.network.nodes, defaultdict(list)
    for demand, segments, share in force.segment_lists.rows():
        steps = [pb.Segment(link=~s) if s < 0 else pb.Segment(node=nodes[s].name) for s in segments]
        found[demand].append(pb.SegmentList(segments=steps, share=share))
    return found


def route_state(route: Path, backup: Path, links: Sequence[Condition]) -> str:
    """``backup`` is the route that the switches fall back on by themselves, or ``()``."""
    health = worst(*(links[link].health for link in route))
    if health != "down" or not backup:
        return health
    health = worst(*(links[link].health for link in backup))
    return "backup" if health == "up" else health


def at_ends(state: str, ends: Sequence[Condition]) -> str:
    """No route is any use between edge ports that are dead."""
    health = worst(*(end.health for end in ends))
    return state if health == "up" or state == "down" else health


def _overall(states: set[str]) -> str:
    if "down" in states:
        return "degraded" if states & {"up", "backup"} else "down"
    return next(state for state in ("unknown", "backup", "up") if state in states)
