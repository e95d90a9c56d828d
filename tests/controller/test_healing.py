"""Connections that are cut, edge ports that die, and networks that change under connections."""

from dataclasses import replace

import pytest

import routefw
from routefw import Network
from routefw.api import ControllerError, Match
from routefw.controller import inventory_for
from routefw_emulation import Testbed
from routefw_emulation.checks.recovery import Watched, disturb
from tests.controller.lab import Lab
from tests.controller.ring import CABLES, NORTH, PROTECTED, SCENARIO, SOUTH, call, nodes_on

pytestmark = pytest.mark.openvswitch


@pytest.fixture(scope="module")
def shared():
    with Lab(SCENARIO) as lab:
        lab.start()
        yield lab


@pytest.fixture
def lab(shared):
    yield shared
    for connection in shared.client.status().connections:
        shared.client.release(connection.id)
    assert not any(link.reserved_mbps for link in shared.settle_with_down().links)


def admit(lab, port, mbps, **fields):
    match = Match(protocol="udp", source_port=port, target_port=port)
    assert lab.client.admit(str(port), call(mbps, **fields), match).admitted


def carried(lab, *down):
    """The route of each connection's packets, which must be what the status says."""
    seen = []
    for connection in lab.settle_with_down(*down).connections:
        seen.append(lab.route("A", "D", udp_port=int(connection.id)))
        assert seen[-1] == (nodes_on(connection.links) if connection.state == "up" else None)
    return seen


@pytest.mark.parametrize("method", ["shortest-path", "cspf"])
def test_a_cut_connection_is_restored_as_soon_as_there_is_room(lab, method):
    lab.client.apply(SOUTH)
    admit(lab, 1, 6)
    lab.client.apply(replace(NORTH, method=method))
    admit(lab, 2, 5)
    admit(lab, 3, 4, duplex=True)
    lab.set_cable("B,C", up=False)
    assert carried(lab, "B,C") == ["AEFD", None, "AEFD"]
    assert lab.route("D", "A", udp_port=3) == "DFEA"
    assert "is down; it could not be moved: no " in lab.client.status().connections[1].problem
    lab.client.release("1")
    assert carried(lab, "B,C") == ["AEFD", "AEFD"]
    lab.set_cable("B,C", up=True)


def test_a_connection_whose_backup_fails_too_takes_its_primary_when_that_returns(lab):
    lab.client.apply(PROTECTED)
    admit(lab, 1, 6)
    lab.set_cable("B,C", up=False)
    assert carried(lab, "B,C") == ["AEFD"]
    lab.set_cable("E,F", up=False)
    assert carried(lab, "B,C", "E,F") == [None]
    lab.set_cable("B,C", up=True)
    assert carried(lab, "E,F") == ["ABCD"]
    lab.set_cable("E,F", up=True)


@pytest.mark.paced
def test_a_drained_link_can_be_unplugged_without_a_connection_losing_a_packet():
    with Testbed(replace(NORTH, method="shortest-path"), backend="rootless") as bed:
        assert nodes_on(bed.admit("call", call(8)).links) == "ABCD"

        def unplug():
            assert not bed.controller.drain("B,C").warnings
            bed.fail("link:B,C")
            return [bed.calls["call"]]

        seen = disturb(bed, "drain", [Watched("call", bed.calls["call"], hit=False)], unplug)
        assert seen.summary().packets_lost == 0 < seen.summary().packets_sent
        assert nodes_on(bed.probe_call("call").links) == "AEFD"


@pytest.mark.parametrize("method", ["shortest-path", "ecmp"])
def test_a_drain_takes_no_trunk_off_the_last_way_that_works(lab, method):
    lab.client.apply(routefw.plan(SCENARIO, method))
    for cut, drained, way in (("B,C", "E,F", "AEFD"), ("E,F", "B,C", "ABCD")):
        lab.set_cable(cut, up=False)
        lab.settle_with_down(cut)
        change = lab.client.drain(drained)
        assert "2 trunks have no other route" in change.warnings[0]
        assert [trunk.state for trunk in lab.settle().trunks] == ["up", "up"]
        assert {lab.route("A", "D", tcp_port=port) for port in range(1, 6)} == {way}
        lab.client.restore(drained)
        lab.set_cable(cut, up=True)


def test_a_dead_edge_port_is_shown_and_takes_no_connection(lab):
    client, port = lab.client, lab.wiring.port(lab.site("D"))
    client.apply(NORTH)
    admit(lab, 1, 1)
    events = client.events()
    lab.backend.set_ports([port], up=False)
    status = lab.settle(lambda status: status.sites[3].state == "down")
    assert [thing.state for thing in (*status.trunks, *status.connections)] == ["down"] * 3
    assert status.sites[3].problem == status.trunks[0].problem == 'port 1 of "D" is down'
    assert client.admit("late", call()).reason == 'port 1 of "D" is down'
    assert next(e.subject for e in events if e.kind == "site-down") == '"D" port 1'
    lab.backend.set_ports([port], up=True)
    lab.settle(lambda status: status.sites[3].state == "up")
    assert carried(lab) == ["ABCD"]


def part_of_ring(cables, mbps):
    """A plan for some of the ring's cables in any order, on the ports that they really have."""
    network, inventory = Network.duplex((a, b, mbps) for a, b in cables), inventory_for(SCENARIO)
    real = zip(SCENARIO.network.links, inventory.ports, strict=True)
    ports = {(link.source, link.target): pair for link, pair in real}
    wired = replace(
        inventory,
        dpids={node: inventory.dpids[node] for node in network.index},
        ports=tuple(ports[link.source, link.target] for link in network.links),
        sites=tuple(site for site in inventory.sites if site.node in network.index),
    )
    return routefw.plan(SCENARIO.replace(network=network, inventory=wired), "shortest-path")


def test_capacities_and_links_may_change_under_the_connections_that_still_fit(lab):
    client = lab.client
    client.apply(part_of_ring(CABLES[:3], 10))
    for port, mbps in ((1, 3), (2, 5), (3, 2)):
        admit(lab, port, mbps)
    with pytest.raises(ControllerError, match=r'no room on link A→B under 1 .*: "2"\. Nothing'):
        client.apply(part_of_ring(CABLES[:3], 6))
    with pytest.raises(ControllerError, match=r'removes or recables a link .*: "1", "2", "3"'):
        client.apply(part_of_ring(CABLES[3:], 10))
    client.apply(part_of_ring(CABLES[::-1], 12))
    admit(lab, 4, 2)

    lab.kill()
    lab.start()
    status = lab.settle()
    names = [[status.links[link].name for link in c.links] for c in status.connections[:3]]
    assert names == [["A→B", "B→C", "C→D"]] * 3
    assert [lab.route("A", "D", udp_port=port) for port in (1, 2, 3)] == ["ABCD"] * 3
    assert sum(link.reserved_mbps for link in status.links) == 3 * 12
