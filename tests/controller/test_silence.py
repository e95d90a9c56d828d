"""A switch whose control channel falls silent holds up nothing that can do without it."""

import socket
from contextlib import closing

import pytest

import routefw
from routefw import Demand, Network, Scenario
from routefw.api import ControllerError, Match
from routefw.controller.openflow.ryu.channel import Channel
from routefw_emulation.backends.relay import Relay
from routefw_emulation.sandbox import wait_until
from tests.controller.lab import Lab
from tests.controller.ring import call

# From A to D by B, or by C and S, or by E, F and G.
NETWORK = Network.duplex(
    (a, b, 10.0) for a, b in ("AB", "BD", "AC", "CS", "SD", "AE", "EF", "FG", "GD")
)
SCENARIO = Scenario(NETWORK, [Demand("A", "D", 1.0), Demand("S", "B", 1.0)])


@pytest.fixture(scope="module")
def bed():
    """The timeout is so long that whatever waited for it would fail its test."""
    with (
        Lab(SCENARIO) as lab,
        closing(Relay(lab.folder / "relay.sock", lab.folder / "openflow.sock")) as relay,
    ):
        lab.start("--switch-timeout", "1h", attach=False)
        lab.ovs.connect(lab.openflow, *(lab.bridges[node] for node in "ABCDEFG"))
        lab.ovs.connect(relay.address, lab.bridges["S"])
        lab.client.apply(routefw.plan(SCENARIO, "cspf"), wait_s=60)
        yield lab, relay


def suspects(status):
    return [switch.name for switch in status.switches if switch.suspect]


@pytest.mark.openvswitch
def test_a_reroute_goes_round_it_and_reads_do_not_wait_for_it(bed):
    lab, relay = bed
    client, before = lab.client, lab.behaviour()
    client.admit("call", call(), Match(protocol="udp", target_port=5000))
    own_route = lab.route("S", "B")
    relay.set_silent(True)
    assert len(client.link_statistics().links) == len(NETWORK.links) - 2
    lab.set_cable("A,B", up=False)
    wait_until(lambda: lab.route("A", "D") == lab.route("A", "D", udp_port=5000) == "AEFGD", "it")
    status = client.status()
    assert suspects(status) == ["S"] and not status.settled
    assert [trunk.state for trunk in status.trunks] == ["up", "unknown"]
    assert {k.problem for k in status.links if k.state == "unknown"} == {'switch "S" is silent'}
    assert lab.route("S", "B") == own_route == "SDB"
    assert client.audit().warnings == ['switch "S" does not answer']
    with pytest.raises(ControllerError, match=r'switch "S" .* does not answer'):
        client.apply(routefw.plan(SCENARIO, "ecmp"), wait_s=0)

    relay.set_silent(False)
    assert not suspects(lab.settle_with_down("A,B"))
    assert lab.route("A", "D") == "ACSD"
    client.release("call")
    lab.set_cable("A,B", up=True)
    lab.settle_with_down()
    assert lab.behaviour() == before and relay.sessions == 1


@pytest.mark.openvswitch
def test_an_admission_goes_round_it_and_leaves_nothing_on_it(bed):
    lab, relay = bed
    client, before = lab.client, lab.behaviour()
    client.admit("filler", call(10))
    relay.set_silent(True)
    links = client.admit("call", call(10)).connection.links
    assert "".join(NETWORK.nodes_on(tuple(links))) == "AEFGD"
    assert not client.admit("from it", call(1, "S", "B")).admitted
    client.release("call")
    client.release("filler")
    relay.set_silent(False)
    lab.settle_with_down()
    assert lab.behaviour() == before


def test_a_write_larger_than_the_socket_returns_at_once_and_arrives_in_order():
    ours, theirs = socket.socketpair()
    pieces = [bytes([number]) * 300_000 for number in range(4)]
    with closing(Channel(ours, 3600, lambda: None)) as channel, theirs.makefile("rb") as stream:
        for piece in pieces:
            channel.sendall(piece)
        assert stream.read(1_200_000) == b"".join(pieces)
    theirs.close()
