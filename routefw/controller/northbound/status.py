"""The controller's state as the API reports it. Health is read from the ports each time."""

from collections.abc import Iterator
from functools import cache, partial

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.controller import Controller
from routefw.controller.dataplane import UNREPORTED, Condition, Device, worst
from routefw.controller.intent.connection import Connection
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent
from routefw.controller.northbound.policies import add_policies, judge_connections
from routefw.controller.northbound.trunks import at_ends, route_state, trunk_statuses
from routefw.controller.steps.sites import end_condition, ends_of
from routefw.controller.steps.state import Snapshot, State


def status_of(controller: Controller, *, brief: bool) -> pb.Status:
    """It waits for no change. ``settled`` is claimed only if it held from start to end."""
    state, plane, settled = controller.state, controller.state.plane, controller.settled
    snapshot = state.snapshot(connections=not brief)
    layout = snapshot.intent.layout if snapshot else None
    planes = filter(None, (state.switches, state.routers))
    devices = [d for each in planes for d in each.devices(layout if each is plane else None)]
    status = pb.Status(labels=plane.labels)
    status.switches.extend(pb.SwitchStatus(**device._asdict()) for device in devices)
    if snapshot:
        intent, layout = snapshot.intent, snapshot.intent.layout
        status.revision, status.method = intent.revision.number, intent.plan.method
        status.scenario = intent.plan.scenario.name
        status.encoding, status.admitted_only = intent.encoding, intent.admitted_only
        status.adapt_s, status.margin = intent.revision.adapt_s, intent.revision.margin
        conditions = link_conditions(state, layout, devices)
        status.links.extend(link_statuses(snapshot, conditions))
        status.sites.extend(site_statuses(state, layout))
        if not brief:
            end = cache(partial(end_condition, plane, layout))
            status.trunks.extend(trunk_statuses(intent.routes, conditions, end))
        reasons = controller.rerouting.healing.reasons
        status.connections.extend(
            judged_connection(state, intent, connection, conditions, reasons.get(connection.id, ""))
            for connection in snapshot.connections
        )
        if not brief and state.intent is intent:
            add_policies(status, intent, plane.policies())
        settled = settled and state.intent is intent
    status.settled = settled and controller.settled
    return status


def judged_connection(
    state: State, intent: Intent, connection: Connection, links: list[Condition], unmoved: str
) -> pb.Connection:
    route, backup = connection.decision.links, connection.backup
    ends = ends_of(state.plane, intent.layout, connection.request, connection.match)
    status = connection_status(connection, at_ends(route_state(route, backup, links), ends))
    problems = [c.problem for c in (*ends, *(links[link] for link in route)) if c.health != "up"]
    if unmoved and not intent.down.isdisjoint(route):
        problems = [*problems[:1], f"it could not be moved: {unmoved}"]
    status.problem = "; ".join(dict.fromkeys(problems))
    return status


def admitted_status(state: State, connection: Connection) -> pb.Connection:
    layout, links = state.require_plan().layout, connection.decision.links
    conditions = state.plane.links(layout, links)
    status = connection_status(connection, worst(*(health for health, _ in conditions)))
    judge_connections([status], state.plane.policies())
    return status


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


def link_conditions(state: State, layout: Layout, devices: list[Device]) -> list[Condition]:
    """A switch that refused its repair may lack any rule, so nothing through it is sure."""
    unsure = {device.dpid: device.name for device in devices if device.problem}
    conditions = state.plane.links(layout)
    for link, hop in enumerate(layout.hops if unsure else ()):
        if (name := unsure.get(hop.dpid) or unsure.get(hop.peer)) and conditions[link][0] == "up":
            conditions[link] = Condition("unknown", f'switch "{name}" refused its repair')
    return conditions


def link_statuses(snapshot: Snapshot, conditions: list[Condition]) -> Iterator[pb.LinkStatus]:
    network, drained = snapshot.intent.layout.network, snapshot.intent.drained
    weights = snapshot.intent.plan.igp_weights.tolist()
    for link, (health, problem) in zip(network.links, conditions, strict=True):
        sound = health == "up" or (health, problem) == UNREPORTED
        yield pb.LinkStatus(
            id=link.id,
            name=network.label(link.id),
            state="drained" if link.id in drained and sound else health,
            capacity_mbps=link.capacity_mbps,
            reserved_mbps=snapshot.reserved_bps[link.id] / 1e6,
            problem=problem,
            weight=weights[link.id],
        )


def site_statuses(state: State, layout: Layout) -> Iterator[pb.SiteStatus]:
    for (node, port), sites in layout.edge_ports.items():
        health, problem = state.plane.site(layout, sites[0])
        prefixes = dict.fromkeys(site.prefix for site in sites)
        yield pb.SiteStatus(node=node, port=port, prefixes=prefixes, state=health, problem=problem)
