"""What must hold whenever the controller says that it is settled. Each function yields problems."""

from collections import Counter

import networkx as nx

from routefw.controller import COOKIE
from routefw.routing import find_method
from routefw_emulation.checks.check import show_fate
from tests.emulation.soak.lab import NODES, SCENARIO

NETWORK = SCENARIO.network
CARRYING = "up", "backup"

_COOKIE = f"cookie={COOKIE:#x}/-1"
_PROBES_A_TRUNK = 6


def _key(each):
    return each.source, each.target, each.service, each.vpn or None


_DUPLEX = {demand.key for demand in SCENARIO.demands if demand.duplex}


def _both_ways(links, duplex):
    return [*links, *(NETWORK.mirror(tuple(links)) if duplex else ())]


def up_carries_packets(bed, status):
    """Over the very links that the status gives, and in both directions if it is duplex."""
    claims = []

    def claim(name, flow, paths, duplex):
        claims.append((name, flow, paths))
        if duplex:
            claims.append((f"{name}, backwards", flow.mirror(), [*map(NETWORK.mirror, paths)]))

    for trunk in status.trunks:
        paths = [tuple(route.links) for route in trunk.routes]
        for _ in range(_PROBES_A_TRUNK * (trunk.state in CARRYING)):
            claim(f"trunk {trunk.name}", bed.flow(*_key(trunk)), paths, _key(trunk) in _DUPLEX)
    for call in status.connections:
        if call.state in CARRYING:
            claim(call.id, bed.calls[call.id], [tuple(call.links)], call.duplex)
    journeys = bed.prober.burst(flow for _, flow, _ in claims)
    for (name, _, paths), journey in zip(claims, journeys, strict=True):
        if not journey.delivered or journey.strays or journey.links not in paths:
            yield f"{name} is said to be up on {paths}, but a probe {show_fate(NETWORK, journey)}"


def what_can_be_up_is_up(bed, status, silent):
    unusable = bed.down | {link for node in silent for link in NETWORK.links_at(node)}
    unusable |= {link.id for link in status.links if link.state == "drained"}
    live = {link.id for link in NETWORK.links} - unusable

    def joined(links, each):
        graph = nx.DiGraph((NETWORK.links[n].source, NETWORK.links[n].target) for n in links)
        graph.add_nodes_from(NODES)
        return nx.has_path(graph, each.source, each.target)

    # The trunks are so small that every link has room for all of them.
    for trunk in status.trunks:
        if trunk.state not in CARRYING and joined(live, trunk):
            yield f"trunk {trunk.name} is {trunk.state}, though it has a live path"

    routes = {_key(t): [route.links for route in t.routes] for t in status.trunks}
    for call in status.connections:
        if call.state in CARRYING:
            continue
        held = _held_mbps(other for other in status.connections if other.id != call.id)
        roomy = {
            link
            for link in live
            if all(
                held[n] + call.effective_mbps <= NETWORK.links[n].capacity_mbps
                for n in _both_ways([link], call.duplex)
            )
        }
        # A method without its own admission offers a call only the routes of its trunk.
        if status.method and "admit_request" in find_method(status.method).hooks:
            fits = joined(roomy, call)
        else:
            fits = routes[_key(call)] and all(map(roomy.issuperset, routes[_key(call)]))
        if fits:
            yield f"{call.id} is {call.state}, though it has a live path with room"


def _held_mbps(calls):
    held = Counter()
    for call in calls:
        for link in _both_ways(call.links, call.duplex):
            held[link] += call.effective_mbps
    return held


def nothing_has_leaked(bed, status, events):
    listed = {call.id for call in status.connections}
    for name in sorted(listed - events.held - events.doubtful):
        yield f"{name} is there, though it was refused or released"
    for name in sorted(events.held - listed):
        yield f"{name} was admitted, and has vanished"
    held = _held_mbps(status.connections)
    for link in status.links:
        if abs(link.reserved_mbps - held[link.id]) > 1e-6 or held[link.id] > link.capacity_mbps:
            yield f"{link.name} reserves {link.reserved_mbps}, for calls of {held[link.id]} Mbit/s"
    entering = Counter(call.source for call in status.connections)
    entering.update(call.target for call in status.connections if call.duplex)
    entering.update(t.source for t in bed.controller.plan().trunks if t.admitted < 1)
    for node in (switch.name for switch in status.switches if switch.connected):
        if (meters := _count(bed, node, "meters")) > entering[node]:
            yield f"{node} has {meters} meters, but {entering[node]} things to police"
    if repairs := bed.controller.audit().messages_sent:
        yield f"an audit had {repairs} entries to repair"


def footprint(bed):
    """All that the controller holds, as the switches themselves count it."""
    entries = {
        (node, kind): _count(bed, node, kind)
        for node in NODES
        for kind in ("flows", "groups", "meters")
    }
    return entries | {"labels": bed.controller.status(brief=True).labels}


def _count(bed, node, kind):
    ours = [_COOKIE] if kind == "flows" else []
    listing = bed.ovs.ofctl(f"dump-{kind}", bed.bridge(node), *ours)
    return listing.count({"flows": "cookie=", "groups": "group_id=", "meters": "meter="}[kind])
