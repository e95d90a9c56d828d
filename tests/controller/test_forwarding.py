"""What the compiled rules do to real packets."""

from collections import Counter
from dataclasses import replace

import pytest

import routefw
from routefw import Demand, Route, Scenario, Service, Site, Trunk, Unrouted
from routefw.controller import inventory_for
from routefw_emulation.traffic.frames import read_headers
from tests.controller.lab import Lab
from tests.controller.ring import NETWORK, NORTH, SCENARIO, path, plan_over

pytestmark = pytest.mark.openvswitch

VPNS = Scenario(
    NETWORK,
    [Demand(a, b, 1.0, vpn=vpn) for vpn in ("blue", "red") for a, b in ("AD", "DA")],
)


def stacks(seen):
    return [read_headers(frame).labels for _, frame in seen]


def test_labels_are_pushed_swapped_and_popped_at_the_penultimate_hop(lab, client):
    client.apply(NORTH)
    first, second, last, delivered = stacks(lab.send("A", "D"))
    assert len(first) == len(second) == 1 and first != second
    assert last == delivered == ()
    assert (lab.route("A", "D"), lab.route("D", "A")) == ("ABCD", "DCBA")

    client.apply(NORTH, "flow")
    assert stacks(lab.send("A", "D")) == [()] * 4
    assert lab.route("A", "D") == "ABCD"
    assert not any("mpls" in line for lines in lab.tables().values() for line in lines)


@pytest.mark.parametrize("encoding", ["mpls", "flow"])
def test_flows_follow_shares_that_sixteen_slots_could_not_give(lab, client, encoding):
    routes = Route(path("ABCD"), share=0.345), Route(path("AEFD"), share=0.655)
    trunks = Trunk(SCENARIO.demands[0], routes), NORTH.trunks[1]
    client.apply(replace(NORTH, trunks=trunks), encoding)
    flows = 5000
    seen = lab.inject(lab.site("A"), *(lab.frame("A", "D", tcp_port=n + 1) for n in range(flows)))
    passed = Counter(port.bridge for port, _ in seen)
    assert passed[lab.bridges["D"]] == flows
    # Three standard deviations. The nearest sixteenths, 0.3125 and 0.375, are both further off.
    assert passed[lab.bridges["B"]] / flows == pytest.approx(0.345, abs=0.02)


def test_services_are_told_apart_even_when_they_share_a_dscp():
    services = (
        Service("voice", dscp=46),
        Service("video", dscp=46),
        Service("data"),
        Service("bulk"),
    )
    demands = [Demand("A", "D", 1.0, service.name) for service in services]
    scenario = Scenario(NETWORK, demands, services)
    ways = "ABCD", "AEFD", "ABCD"
    trunks = [Trunk(d, [Route(path(way))]) for d, way in zip(demands, ways, strict=False)]
    with Lab(scenario) as lab:
        lab.start().apply(routefw.Plan(scenario, trunks, [Unrouted(demands[3], "no room")]))
        assert [lab.route("A", "D", service.name) for service in services] == [*ways, None]
        classes = [
            stacks(lab.send("A", "D", name))[1][0].traffic_class for name in ("voice", "data")
        ]
        assert classes == [5, 0]


@pytest.mark.parametrize("routes", [["ABCD"], ["ABCD", "AEFD"]])
def test_vpns_with_the_same_addresses_deliver_and_never_cross(routes):
    with Lab(VPNS) as lab:
        lab.start().apply(plan_over(*routes, scenario=VPNS))
        assert lab.site("D", "red").prefix == lab.site("D", "blue").prefix
        for vpn in ("red", "blue"):
            for tcp_port in range(1, 9):
                seen = lab.send("A", "D", vpn=vpn, tcp_port=tcp_port)
                assert [len(stack) for stack in stacks(seen)] == [2, 2, 1, 0]
                assert read_headers(seen[-1][1]).vlan == lab.site("D", vpn).vlan
        assert lab.route("A", "D") is None


def test_a_host_cannot_enter_a_vpn_by_sending_its_label():
    with Lab(VPNS) as lab:
        lab.start().apply(plan_over("ABCD", scenario=VPNS))
        _, labelled = lab.send("A", "D", vpn="red")[2]
        assert lab.inject(lab.site("D"), labelled) == []


@pytest.mark.parametrize("vpn", [None, "red"])
def test_a_protected_trunk_cranks_back_while_the_controller_is_dead(vpn):
    scenario = VPNS if vpn else SCENARIO
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", backup="AEFD", scenario=scenario))
        lab.kill()
        for cable, detour in [("A,B", "AEFD"), ("B,C", "ABAEFD"), ("C,D", "ABCBAEFD")]:
            lab.set_cable(cable, up=False)
            assert lab.route("A", "D", vpn=vpn) == detour
            lab.set_cable(cable, up=True)
            assert lab.route("A", "D", vpn=vpn) == "ABCD"


def test_a_duplex_trunk_is_installed_both_ways(lab, client):
    scenario = Scenario(NETWORK, [Demand("A", "D", 1.0, duplex=True)])
    client.apply(plan_over("ABCD", backup="AEFD", scenario=scenario))
    assert (lab.route("A", "D"), lab.route("D", "A")) == ("ABCD", "DCBA")


def test_sites_of_one_switch_reach_each_other_and_the_longest_prefix_wins():
    inventory = inventory_for(SCENARIO)
    extra = Site("A", 9, "10.0.4.248/29")
    scenario = replace(SCENARIO, inventory=replace(inventory, sites=(*inventory.sites, extra)))
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        assert [port for port, _ in lab.send("A", "D")] == [lab.wiring.port(extra)]
