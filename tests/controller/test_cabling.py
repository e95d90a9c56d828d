"""What status says of cables, and of switches that are not what they seem."""

from dataclasses import replace

import pytest

from routefw_emulation.sandbox import wait_until
from tests.controller.ring import NORTH, SOUTH

pytestmark = pytest.mark.openvswitch

SHORTEST = replace(NORTH, method="shortest-path")


def ends(lab, cable):
    return lab.wiring.ends[lab.network.find_links(cable)[0]]


def problems(status):
    return {link.name: link.problem for link in status.links if link.problem}


def test_swapped_cables_are_found_at_port_up_by_the_audit_and_after_a_restart(lab, client):
    """A,B and B,C change places at B, so that a way round is left."""
    crossed = ends(lab, "A,B")[1], ends(lab, "B,C")[0]
    client.apply(SHORTEST)

    def assert_found():
        status = lab.settle_with_down("A,B", "B,C")
        wrong = 'port 2 of "A" leads to port 3 of "B", not to port 2 of "B"'
        assert problems(status)["A→B"] == wrong
        assert {trunk.state for trunk in status.trunks} == {"up"}
        assert lab.route("A", "D") == "AEFD"

    def mend():
        lab.backend.swap(*crossed)
        assert not problems(lab.settle_with_down())
        assert lab.route("A", "D") == "ABCD"

    lab.backend.set_ports(crossed, up=False)
    lab.backend.swap(*crossed)
    lab.backend.set_ports(crossed, up=True)
    assert_found()
    for plan in (SHORTEST, replace(SHORTEST, seed=1)):
        assert "link A→B: port 2" in client.apply(plan).warnings[0]
    mend()

    lab.backend.swap(*crossed)
    assert len(client.audit().warnings) == 2
    assert_found()
    mend()

    lab.kill()
    lab.backend.swap(*crossed)
    lab.start()
    assert_found()


def test_ports_with_their_own_lldp_pass_and_a_small_mtu_and_a_silent_cable_do_not(lab, client):
    for port in ends(lab, "A,B"):
        lab.ovs.vsctl("set", "Interface", port.interface, "lldp:enable=true")
    for cable, mtu in (("B,C", 1503), ("C,D", 1504)):
        for port in ends(lab, cable):
            lab.ovs.vsctl("set", "Interface", port.interface, f"mtu_request={mtu}")
    assert client.discover(NORTH.scenario).ports[0] == (2, 2)
    (warning,) = client.apply(NORTH).warnings
    assert warning.startswith('link "B,C": no room') and "MTU to 1504" in warning
    assert problems(lab.settle_with_down()).keys() == {"B→C", "C→B"}
    assert 'links "B,C", "C,D"' in client.apply(SOUTH, "sr").warnings[0]

    del lab.backend._peers[ends(lab, "E,F")[1]]
    assert 'leads to no switch, not to port 3 of "E"' in client.audit().warnings[0]
    assert {trunk.state for trunk in lab.settle_with_down("E,F").trunks} == {"down"}


def test_a_second_switch_with_the_same_datapath_id_is_named_and_evicts_nobody(lab, client):
    client.apply(NORTH)
    lab.ovs.vsctl(*lab.ovs.bridge("twin", 2, {}))
    lab.ovs.connect(lab.openflow, "twin")
    warning = wait_until(lambda: client.status().switches[1].warning, "the warning")
    assert 'duplicate datapath id 0000000000000002: the switch "s2"' in warning
    assert '"twin"' in warning and warning in client.audit().warnings
    client.apply(SOUTH)
    assert "switch-duplicated" in lab.log and "switch-disconnected" not in lab.log
    assert "cookie" not in lab.ovs.ofctl("dump-flows", "twin")
    lab.ovs.vsctl("del-br", "twin")
    lab.settle(lambda status: not status.switches[1].warning)
