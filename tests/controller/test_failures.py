"""Links that fail, drain and return."""

from dataclasses import replace

import pytest

import routefw
from routefw import Route
from routefw.api import Match
from routefw_emulation.sandbox import wait_until
from tests.controller.ring import NORTH, PROTECTED, SCENARIO, SOUTH, call, nodes_on, path

pytestmark = pytest.mark.openvswitch

SHORTEST = replace(NORTH, method="shortest-path")


def states(things):
    return [thing.state for thing in things]


def test_the_method_reroutes_and_trunks_return_with_the_link(lab, client):
    client.apply(SHORTEST)
    before, events = lab.behaviour(), client.events()
    lab.set_cable("B,C", up=False)
    assert states(lab.settle_with_down("B,C").trunks) == ["up", "up"]
    assert lab.route("A", "D") == "AEFD"
    assert [(event := next(events)).kind, event.subject] == ["link-down", "B,C"]
    assert client.apply(SHORTEST).messages_sent == 0

    lab.set_cable("E,F", up=False)
    assert states(lab.settle_with_down("B,C", "E,F").trunks) == ["down", "down"]
    assert not client.admit("call", call()).admitted
    lab.set_cable("B,C", up=True)
    lab.set_cable("E,F", up=True)
    assert states(lab.settle_with_down().trunks) == ["up", "up"]
    assert lab.behaviour() == before


def test_a_plan_applied_during_a_failure_goes_round_it(lab, client):
    client.apply(SOUTH)
    lab.set_cable("B,C", up=False)
    lab.settle_with_down("B,C")
    change = client.apply(SHORTEST)
    assert change.replanned and change.messages_sent == 0


def test_a_plan_whose_method_is_not_here_is_followed_and_marked_down(lab, client):
    (warning,) = client.apply(replace(NORTH, method="elsewhere")).warnings
    assert 'unknown method "elsewhere"' in warning
    client.admit("call", call())
    lab.set_cable("C,D", up=False)
    status = lab.settle_with_down("C,D")
    assert states(status.trunks) + states(status.connections) == ["down"] * 3
    lab.set_cable("C,D", up=True)
    status = lab.settle_with_down()
    assert states(status.trunks) + states(status.connections) == ["up"] * 3
    assert lab.route("A", "D") == "ABCD"


def test_protected_trunks_and_connections_move_to_backups_that_have_room(lab, client):
    client.apply(SOUTH)
    client.admit("in the way", call(5))
    client.apply(replace(PROTECTED, method="shortest-path"))
    for port, mbps in ((5000, 4), (5001, 4)):
        client.admit(str(port), call(mbps), Match(protocol="udp", target_port=port))
    lab.set_cable("C,D", up=False)
    status = lab.settle_with_down("C,D")
    assert states(status.trunks) == ["backup", "backup"]
    assert lab.route("A", "D") == lab.route("A", "D", udp_port=5000) == "AEFD"
    assert lab.route("A", "D", udp_port=5001) is None
    assert states(status.connections) == ["up", "up", "down"]
    assert (status.links[0].reserved_mbps, status.links[6].reserved_mbps) == (4, 9)
    lab.set_cable("C,D", up=True)
    assert states(lab.settle_with_down().trunks) == ["up", "up"]
    assert lab.route("A", "D") == lab.route("A", "D", udp_port=5001) == "ABCD"


def test_a_refused_move_closes_the_dead_link_to_calls_only_until_it_returns(lab, client):
    there = NORTH.trunks[0]
    there = replace(there, routes=(*there.routes, Route(path("AEFD"), "alternate")))
    client.apply(replace(NORTH, trunks=(there, NORTH.trunks[1])))
    lab.limit_table("E", 2, 1)
    lab.set_cable("B,C", up=False)
    wait_until(lambda: "TABLE_FULL" in lab.log, "the refusal")
    assert states(client.status().trunks) == ["down", "down"]
    assert not client.admit("back", call(1, "D", "A")).admitted
    lab.set_cable("B,C", up=True)
    lab.settle_with_down()
    assert client.admit("back", call(1, "D", "A")).admitted


def test_bfd_finds_a_silent_failure(lab, client):
    client.apply(PROTECTED)
    ends = lab.wiring.ports_of(lab.network.find_links("B,C"))
    for port in ends:
        lab.ovs.vsctl("set", "Interface", port.interface, "bfd:enable=true", "bfd:min_rx=300")
    wait_until(lambda: lab.ovs.appctl("bfd/show").count("Forwarding: true") == 2, "BFD")
    lab.settle_with_down()
    cable = {port: lab.backend._peers.pop(port) for port in ends}
    assert states(lab.settle_with_down("B,C").trunks) == ["backup", "backup"]
    assert "LINK_DOWN" not in lab.ovs.ofctl("dump-ports-desc", lab.bridges["B"], 3)
    lab.backend._peers.update(cable)
    assert states(lab.settle_with_down().trunks) == ["up", "up"]


def test_a_drained_link_loses_its_trunks_and_the_connections_that_can_move(lab, client):
    client.apply(SHORTEST)
    client.admit("old", call(), Match(protocol="udp", target_port=5000))
    drained = client.drain("C,B")
    assert drained.replanned and not drained.warnings
    assert lab.route("A", "D") == lab.route("A", "D", udp_port=5000) == "AEFD"
    assert nodes_on(client.admit("new", call()).connection.links) == "AEFD"
    trunks, connections = client.drain("E,F").warnings
    assert "2 trunks have no other route" in trunks and connections.endswith('"old", "new"')
    assert lab.route("A", "D", udp_port=5000) == "AEFD"
    client.restore("E,F")
    client.restore("B,C")
    assert lab.route("A", "D") == "ABCD"
    counters = client.link_statistics().links
    assert counters[2].packets == counters[3].packets + 1


def test_a_switch_that_only_loses_its_controller_keeps_its_paths(lab, client):
    client.apply(routefw.plan(SCENARIO, "ecmp"))
    client.admit("earlier", call())
    lab.ovs.vsctl("set", "Controller", lab.bridges["A"], f'target="unix:{lab.folder}/nobody"')
    status = lab.settle_with_down("A,B", "A,E")
    assert states(status.trunks) == ["down", "down"]
    assert lab.route("A", "D") and lab.route("D", "A")
    assert not client.admit("refused", call()).admitted
    client.release("earlier")
