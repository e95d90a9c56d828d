"""The controller's state as the API reports it. Health is read from the ports each time."""

import time
from collections import Counter
from collections.abc import Iterator

from routefw.api.v1 import controller_pb2 as pb
from routefw.controller.controller import Controller
from routefw.controller.intent.connection import Connection
from routefw.controller.openflow.compiler.legs import Leg, legs_of
from routefw.controller.openflow.ryu.reading import read_ports
from routefw.controller.openflow.topology import Health, worst
from routefw.controller.steps.state import InForce, State
from routefw.controller.waiting import Wanted, holding, wait_for
from routefw.model import Demand, Path, Trunk


def status_of(controller: Controller, wanted: Wanted, *, brief: bool) -> pb.Status:
    state = controller.state
    with holding(state.lock, wanted):
        in_force, numbers = state.in_force, state.fabric.numbers
        labels = numbers.count("label") + numbers.count("vlan")
        status = pb.Status(settled=controller.settled, labels=labels, switches=_switches(state))
        if in_force is None:
            return status
        connections = [] if brief else [held.connection for held in state.connections.values()]
        health = _link_health(state, in_force)
        status.links.extend(_links(in_force, health))
    plan, intent = in_force.plan, in_force.intent
    status.revision, status.scenario, status.method = (
        intent.revision,
        plan.scenario.name,
        plan.method,
    )
    _, status.encoding, status.admitted_only = intent.applied
    if not brief:
        status.trunks.extend(_trunk(trunk, intent.down, health) for trunk in plan.trunks)
        status.trunks.extend(_trunk_status(entry.demand, "unrouted") for entry in plan.unrouted)
    for connection in connections:
        leg = Leg(connection.decision.links, backup=connection.backup)
        status.connections.append(connection_status(connection, _leg_state(leg, health)))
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


def path_health(state: State, links: Path) -> Health:
    hops = state.require_plan().layout.hops
    return worst(*(state.topology.hop_health(hops[link]) for link in links))


def _switches(state: State) -> Iterator[pb.SwitchStatus]:
    nodes = state.in_force.layout.nodes if state.in_force else {}
    switches = dict(state.fabric.switches)
    for dpid in [*nodes, *sorted(switches.keys() - nodes.keys())]:
        switch = switches.get(dpid)
        kinds = Counter(key[0] for key in (switch and switch.tables) or ())
        groups, meters = kinds.pop("group", 0), kinds.pop("meter", 0)
        yield pb.SwitchStatus(
            name=nodes.get(dpid, ""),
            dpid=dpid,
            connected=switch is not None,
            ready=switch is not None and switch.tables is not None and not switch.problem,
            flows=kinds.total(),
            groups=groups,
            meters=meters,
            problem=switch.problem if switch else "",
        )


def _link_health(state: State, in_force: InForce) -> list[Health]:
    """A switch that refused its repair may lack any rule, so nothing through it is sure."""
    unsure = {dpid for dpid, switch in list(state.fabric.switches.items()) if switch.problem}
    return [
        worst(state.topology.hop_health(hop), "unknown" if {hop.dpid, hop.peer} & unsure else "up")
        for hop in in_force.layout.hops
    ]


def _links(in_force: InForce, health: list[Health]) -> Iterator[pb.LinkStatus]:
    network, drained = in_force.layout.network, in_force.intent.drained
    for link, reserved_bps in zip(network.links, in_force.router.state.reserved_bps, strict=True):
        yield pb.LinkStatus(
            id=link.id,
            name=network.label(link.id),
            state="drained" if link.id in drained and health[link.id] == "up" else health[link.id],
            capacity_mbps=link.capacity_mbps,
            reserved_mbps=reserved_bps / 1e6,
        )


def _leg_state(leg: Leg, health: list[Health]) -> str:
    own = worst(*(health[link] for link in leg.links))
    if own == "down" and leg.backup:
        spare = worst(*(health[link] for link in leg.backup))
        return "backup" if spare == "up" else spare
    return own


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
    switches = [switch for dpid in layout.nodes if (switch := state.fabric.known(dpid))]
    before = after = read_ports(switches)
    started = time.monotonic()
    if interval_s > 0:
        wait_for(lambda: False, interval_s, wanted)
        after = read_ports(switches)
    elapsed_s = time.monotonic() - started
    statistics = pb.LinkStatistics()
    for link, hop in enumerate(layout.hops):
        if counters := after.get(hop[:2]):
            sent = max(counters.bytes - before.get(hop[:2], counters).bytes, 0)
            mbps = sent * 8 / elapsed_s / 1e6 if sent else 0.0
            name = layout.network.label(link)
            statistics.links.add(id=link, name=name, mbps=mbps, **counters._asdict())
    return statistics
