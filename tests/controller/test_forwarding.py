"""What the compiled rules do to real packets."""

from collections import Counter
from dataclasses import replace

import pytest
from os_ken.lib.packet import arp, ethernet, packet, vlan

import routefw
from routefw import Demand, Route, Scenario, Service, Site, Trunk, Unrouted
from routefw.controller import inventory_for
from routefw_emulation.sandbox import wait_until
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


def arp_frame(opcode, site, mac, target_ip, target_mac="00:00:00:00:00:00"):
    frame = ethernet.ethernet("ff:ff:ff:ff:ff:ff", mac, 0x8100 if site.vlan else 0x0806)
    if site.vlan:
        frame /= vlan.vlan(vid=site.vlan, ethertype=0x0806)
    frame /= arp.arp_ip(opcode, mac, site.address, target_mac, target_ip)
    frame.serialize()
    return bytes(frame.data)


def arp_answer(lab, site, frame):
    lab.inject(site, frame)
    ((port, answer),) = wait_until(lab.seen, "an ARP frame", 30)
    return port, read_headers(answer).vlan, packet.Packet(answer).get_protocol(arp.arp)


def test_arp_is_answered_for_known_hosts_and_relayed_within_a_vpn_to_unknown_ones():
    inventory = inventory_for(VPNS)
    sites = [replace(site, mac=None) if site.vpn == "red" else site for site in inventory.sites]
    scenario = replace(VPNS, inventory=replace(inventory, sites=tuple(sites)))
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        here, there = lab.site("A", "blue"), lab.site("D", "blue")
        port, tag, reply = arp_answer(lab, here, arp_frame(1, here, here.mac, there.address))
        assert (port, tag, reply.src_mac) == (lab.wiring.port(here), here.vlan, there.mac)
        _, _, reply = arp_answer(lab, here, arp_frame(1, here, here.mac, "10.0.1.254"))
        assert (reply.opcode, reply.src_ip) == (2, "10.0.1.254")

        here, there = lab.site("A", "red"), lab.site("D", "red")
        ours, theirs = "02:aa:00:00:00:01", "02:aa:00:00:00:02"
        port, tag, asked = arp_answer(lab, here, arp_frame(1, here, ours, there.address))
        assert (port, tag, asked.opcode) == (lab.wiring.port(there), there.vlan, 1)
        port, tag, reply = arp_answer(lab, there, arp_frame(2, there, theirs, here.address, ours))
        assert (port, tag, reply.src_mac) == (lab.wiring.port(here), here.vlan, theirs)


def test_a_host_behind_a_gateway_reaches_one_whose_mac_address_has_to_be_learnt():
    inventory = inventory_for(SCENARIO)
    sites = tuple(replace(site, mac=None) if site.node == "D" else site for site in inventory.sites)
    scenario = replace(SCENARIO, inventory=replace(inventory, sites=sites))
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        here, there, theirs = lab.site("A"), lab.site("D"), "02:aa:00:00:00:02"
        question = arp_frame(1, here, here.mac, "10.0.1.254")
        port, _, asked = arp_answer(lab, here, question)
        assert (port, asked.dst_ip) == (lab.wiring.port(there), there.address)
        lab.inject(there, arp_frame(2, there, theirs, asked.src_ip, asked.src_mac))
        wait_until(lambda: any(theirs in line for line in lab.dump("D")), "the address", 30)
        _, _, gateway = arp_answer(lab, here, question)
        lab.kill()
        lab.start().apply(plan_over("AEFD", scenario=scenario))
        frame = bytes.fromhex(gateway.src_mac.replace(":", "")) + lab.frame("A", "D")[6:]
        _, delivered = lab.inject(here, frame)[-1]
        assert delivered[:6].hex(":") == theirs


def test_sites_of_one_switch_reach_each_other_and_the_longest_prefix_wins():
    inventory = inventory_for(SCENARIO)
    extra = Site("A", 9, "10.0.4.248/29")
    scenario = replace(SCENARIO, inventory=replace(inventory, sites=(*inventory.sites, extra)))
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        assert [port for port, _ in lab.send("A", "D")] == [lab.wiring.port(extra)]
