"""The controller's state as the API reports it. Health is read from the ports each time."""

import time
from collections.abc import Iterator
from functools import cache, partial

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.controller import Controller
from routefw.controller.dataplane import Condition, Device, Health, worst
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent
from routefw.controller.openflow.compiler.legs import Leg, legs_of
from routefw.controller.steps.sites import end_condition, ends_of
from routefw.controller.steps.state import Snapshot, State
from routefw.controller.waiting import Wanted, wait_for
from routefw.model import Demand, Trunk


def status_of(controller: Controller, *, brief: bool) -> pb.Status:
    """It waits for no change. ``settled`` is claimed only if it held from start to end."""
    state, plane, settled = controller.state, controller.state.plane, controller.settled
    snapshot = state.snapshot(connections=not brief)
    devices = plane.devices(snapshot.intent.layout if snapshot else None)
    status = pb.Status(labels=plane.labels)
    status.switches.extend(pb.SwitchStatus(**device._asdict()) for device in devices)
    if snapshot:
        intent, layout = snapshot.intent, snapshot.intent.layout
        status.revision, status.method = intent.revision.number, intent.plan.method
        status.scenario = intent.plan.scenario.name
        status.encoding, status.admitted_only = intent.encoding, intent.admitted_only
        conditions = _link_conditions(state, layout, devices)
        status.links.extend(_links(snapshot, conditions))
        status.sites.extend(_sites(state, layout))
        if not brief:
            status.trunks.extend(_trunks(state, intent, [health for health, _ in conditions]))
        reasons = controller.rerouting.healing.reasons
        status.connections.extend(
            _connection(state, intent, connection, conditions, reasons.get(connection.id, ""))
            for connection in snapshot.connections
        )
        settled = settled and state.intent is intent
    status.settled = settled and controller.settled
    return status


def _connection(
    state: State, intent: Intent, connection: Connection, links: list[Condition], unmoved: str
) -> pb.Connection:
    route, backup = connection.decision.links, connection.backup
    ends = ends_of(state.plane, intent.layout, connection.request, connection.match)
    own, spare = (worst(*(links[link].health for link in path)) for path in (route, backup))
    health = _at_ends(_on_route(own, spare if backup else "down"), ends)
    status = connection_status(connection, health)
    problems = [c.problem for c in (*ends, *(links[link] for link in route)) if c.health != "up"]
    if unmoved and not intent.down.isdisjoint(route):
        problems = [*problems[:1], f"it could not be moved: {unmoved}"]
    status.problem = "; ".join(dict.fromkeys(problems))
    return status


def admitted_status(state: State, connection: Connection) -> pb.Connection:
    layout, links = state.require_plan().layout, connection.decision.links
    conditions = state.plane.links(layout, links)
    return connection_status(connection, worst(*(health for health, _ in conditions)))


def connection_status(connection: Connection, state: str) -> pb.Connection:
    request, (protocol, source_port, target_port, source, target) = connection[1:3]
    return pb.Connection(
        id=connection.id,
        source=request.source,
        target=request.target,
        service=request.service,
        vpn=request.vpn,
        effective_mbps=request.effective_mbps,
        duplex=request.duplex,
        match=pb.Match(
            protocol=protocol,
            source_port=source_port,
            target_port=target_port,
            source_address=source,
            target_address=target,
        ),
        links=connection.decision.links,
        state=state,
    )


def _link_conditions(state: State, layout: Layout, devices: list[Device]) -> list[Condition]:
    """A switch that refused its repair may lack any rule, so nothing through it is sure."""
    unsure = {device.dpid: device.name for device in devices if device.problem}
    conditions = state.plane.links(layout)
    for link, hop in enumerate(layout.hops if unsure else ()):
        if (name := unsure.get(hop.dpid) or unsure.get(hop.peer)) and conditions[link][0] == "up":
            conditions[link] = Condition("unknown", f'switch "{name}" refused its repair')
    return conditions


def _links(snapshot: Snapshot, conditions: list[Condition]) -> Iterator[pb.LinkStatus]:
    network, drained = snapshot.intent.layout.network, snapshot.intent.drained
    for link, (health, problem) in zip(network.links, conditions, strict=True):
        yield pb.LinkStatus(
            id=link.id,
            name=network.label(link.id),
            state="drained" if link.id in drained and health == "up" else health,
            capacity_mbps=link.capacity_mbps,
            reserved_mbps=snapshot.reserved_bps[link.id] / 1e6,
            problem=problem,
        )


def _sites(state: State, layout: Layout) -> Iterator[pb.SiteStatus]:
    for (node, port), sites in layout.edge_ports.items():
        health, problem = state.plane.site(layout, sites[0])
        prefixes = dict.fromkeys(site.prefix for site in sites)
        yield pb.SiteStatus(node=node, port=port, prefixes=prefixes, state=health, problem=problem)


def _on_route(own: Health, backup: Health) -> str:
    if own != "down":
        return own
    return "backup" if backup == "up" else backup


def _at_ends(state: str, ends: list[Condition]) -> str:
    health = worst(*(end.health for end in ends))
    return state if health == "up" or state in ("down", "unrouted") else health


def _trunks(state: State, intent: Intent, health: list[Health]) -> Iterator[pb.TrunkStatus]:
    end = cache(partial(end_condition, state.plane, intent.layout))
    for trunk in intent.plan.trunks:
        status, demand = _trunk(trunk, intent.down, health), trunk.demand
        ends = [end(demand.source, demand.vpn), end(demand.target, demand.vpn)]
        status.state = _at_ends(status.state, ends)
        status.problem = next((problem for health, problem in ends if health == "down"), "")
        yield status
    for entry in intent.plan.unrouted:
        yield _trunk_status(entry.demand, "unrouted")


def _leg_state(leg: Leg, health: list[Health]) -> str:
    own, spare = (worst(*(health[link] for link in path)) for path in (leg.links, leg.backup))
    return _on_route(own, spare if leg.backup else "down")


def _trunk(trunk: Trunk, down: frozenset[int], health: list[Health]) -> pb.TrunkStatus:
    primaries = {route.links for route in trunk.primaries}
    routes = []
    for leg in legs_of(trunk, down):
        state = _leg_state(leg, health)
        if state == "up" and leg.links not in primaries:
            state = "backup"
        routes.append(pb.RouteStatus(links=leg.links, share=leg.share, state=state))
    states = {route.state for route in routes}
    if "down" in states:
        overall = "degraded" if states & {"up", "backup"} else "down"
    else:
        overall = next(state for state in ("unknown", "backup", "up") if state in states)
    status = _trunk_status(trunk.demand, overall)
    status.routes.extend(routes)
    return status


def _trunk_status(demand: Demand, state: str) -> pb.TrunkStatus:
    source, target, service, vpn = demand.key
    return pb.TrunkStatus(
        name=demand.name, source=source, target=target, service=service, vpn=vpn, state=state
    )


def link_statistics(state: State, interval_s: float, wanted: Wanted) -> pb.LinkStatistics:
    layout = state.require_plan().layout
    before = after = state.plane.counters(layout)
    started = time.monotonic()
    if interval_s > 0:
        wait_for(lambda: False, interval_s, wanted)
        after = state.plane.counters(layout)
    elapsed_s = time.monotonic() - started
    statistics = pb.LinkStatistics()
    for link, counters in after.items():
        sent = max(counters.bytes - before.get(link, counters).bytes, 0)
        mbps = sent * 8 / elapsed_s / 1e6 if sent else 0.0
        name = layout.network.label(link)
        statistics.links.add(id=link, name=name, mbps=mbps, **counters._asdict())
    return statistics
