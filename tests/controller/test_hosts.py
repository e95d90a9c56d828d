"""What hosts see of the network: ARP, MAC addresses, gateways, VLANs and fragments."""

from dataclasses import replace

import pytest
from os_ken.lib.packet import arp, ethernet, ipv4, packet, udp, vlan

from routefw import Demand, Scenario, Site
from routefw.api import Match
from routefw.controller import inventory_for
from routefw_emulation import Testbed
from routefw_emulation.sandbox import wait_until
from routefw_emulation.traffic.frames import read_headers
from tests.controller.lab import Lab
from tests.controller.relay import relayed, without_extensions
from tests.controller.ring import NETWORK, NORTH, SCENARIO, SOUTH, call, plan_over

pytestmark = pytest.mark.openvswitch

ROUTER, EVERYONE = "02:72:66:77:00:01", "ff:ff:ff:ff:ff:ff"
OURS, THEIRS, NEW = (f"02:aa:00:00:00:0{n}" for n in (1, 2, 3))
VPNS = Scenario(
    NETWORK, [Demand(a, b, 1.0, vpn=v) for v in ("blue", "red") for a, b in ("AD", "DA")]
)


def with_sites(scenario, change):
    inventory = inventory_for(scenario)
    return scenario.replace(inventory=replace(inventory, sites=tuple(change(inventory.sites))))


def framed(site, source_mac, target_mac, kind, *layers):
    frame = ethernet.ethernet(target_mac, source_mac, 0x8100 if site.vlan else kind)
    for layer in (*([vlan.vlan(vid=site.vlan, ethertype=kind)] if site.vlan else []), *layers):
        frame /= layer
    frame.serialize()
    return bytes(frame.data)


def asking(site, mac, sender, target):
    return framed(site, mac, EVERYONE, 0x0806, arp.arp_ip(1, mac, sender, "00:" * 5 + "00", target))


def replies(seen):
    """The port, VLAN, addresses and receiver of each ARP reply."""
    found = [(port, frame, packet.Packet(frame).get_protocol(arp.arp)) for port, frame in seen]
    return [
        (port, read_headers(frame).vlan, body.src_ip, body.src_mac, body.dst_ip, frame[:6].hex(":"))
        for port, frame, body in found
        if body and body.opcode == 2
    ]


def routed_to(lab, here, source, target):
    """The port, VLAN and receiver with which a packet that was sent to the router arrives."""
    header = ipv4.ipv4(proto=17, src=source, dst=target)
    seen = lab.inject(here, framed(here, OURS, ROUTER, 0x0800, header, udp.udp(9, 9), b"mark"))
    left = [(port, frame) for port, frame in seen if b"mark" in frame and port in lab.wiring.hosts]
    return [(port, read_headers(frame).vlan, frame[:6].hex(":")) for port, frame in left]


def test_with_the_controller_dead_switches_answer_arp_and_learn_within_each_vpn():
    scenario = with_sites(VPNS, lambda sites: (replace(site, mac=None) for site in sites))
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        lab.kill()
        here, there = lab.site("A", "red"), lab.site("D", "red")
        near, far = lab.wiring.port(here), lab.wiring.port(there)
        for target in (there.address, "10.0.1.254"):
            seen = lab.inject(here, asking(here, OURS, here.address, target))
            assert replies(seen) == [(near, here.vlan, target, ROUTER, here.address, OURS)]
            assert len(seen) == 1
        for sender in (here.address, "0.0.0.0"):
            assert lab.inject(here, asking(here, OURS, sender, here.address)) == []

        for mac in (THEIRS, NEW):
            lab.inject(there, asking(there, mac, there.address, there.address))
            assert routed_to(lab, here, here.address, there.address) == [(far, there.vlan, mac)]
        here, there = lab.site("A", "blue"), lab.site("D", "blue")
        assert routed_to(lab, here, here.address, there.address) == [(far, there.vlan, EVERYONE)]


def test_without_the_extensions_the_controller_answers_and_stores_what_it_learns(lab):
    client, here, there = lab.start(attach=False), lab.site("A"), lab.site("D")
    with relayed(lab, without_extensions):
        assert "the controller answers" in " ".join(client.apply(NORTH).warnings)
        assert client.admit("call", call()).admitted
        lab.inject(there, asking(there, NEW, there.address, "10.0.4.254"))
        ((*_, address, mac, _, receiver),) = wait_until(lambda: replies(lab.seen()), "a reply")
        assert (address, mac, receiver) == ("10.0.4.254", ROUTER, NEW)
        wait_until(lambda: NEW in " ".join(lab.dump("D")), "the address")
        assert client.audit().messages_sent == 0
        assert "resubmit" not in " ".join(lab.dump("D"))
        lab.kill()
    lab.ovs.wipe(lab.bridges["D"])
    lab.start()
    lab.ovs.connect(lab.openflow, *lab.bridges.values())
    lab.settle(lambda status: all(switch.ready for switch in status.switches))
    assert routed_to(lab, here, here.address, there.address) == [
        (lab.wiring.port(there), None, NEW)
    ]


@pytest.mark.mininet
def test_stock_hosts_find_their_gateways_after_discover_and_may_change_their_mac_addresses():
    with Testbed(NORTH, backend="mininet") as bed:
        a, d = (bed.wiring.port(site) for site in bed.flow("A", "D")[:2])
        run = bed.backend.run_on_host
        found = bed.controller.discover(SCENARIO)
        assert not any(site.address or site.mac for site in found.sites)
        bed.controller.apply(plan_over("ABCD", scenario=SCENARIO.replace(inventory=found)))
        for port, gateway in ((a, "10.0.1.254"), (d, "10.0.4.254")):
            run(port, "ip", "route", "replace", "default", "via", gateway)

        def connect():
            """TCP, unlike ping, takes only frames that have the host's own MAC address."""
            with bed.backend.host_socket(d) as server, bed.backend.host_socket(a) as client:
                server.bind(("10.0.4.1", 0))
                server.listen()
                client.settimeout(12)  # By itself, a host takes over 20 s to doubt a neighbour.
                client.connect(server.getsockname())

        connect()
        run(d, "ip", "link", "set", f"{bed.wiring.hosts[d].name}-eth0", "address", NEW)
        connect()
        for node, gateway in (("A", "10.0.1.254"), ("D", "10.0.4.254")):
            flows = "dump-flows", bed.bridge(node)
            wait_until(lambda f=flows, g=gateway: g in bed.ovs.ofctl(*f), "the gateway's rule")
        bed.fail("controller")
        run(d, "ip", "link", "set", f"{bed.wiring.hosts[d].name}-eth0", "address", THEIRS)
        for port in (a, d):
            run(port, "ip", "neigh", "flush", "all")
        run(d, "ping", "-c", 1, "-w", 10, "10.0.1.1")
        connect()


def test_on_a_shared_segment_only_what_no_host_there_has_is_answered():
    scenario = with_sites(
        SCENARIO, lambda sites: (replace(s, address=None, mac=None) for s in sites)
    )
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        here = lab.site("A")
        neighbour = asking(here, THEIRS, "10.0.1.2", "10.0.1.2")
        at_the_wrong_site = asking(here, NEW, "10.0.4.7", "10.0.4.7")
        lab.inject(here, at_the_wrong_site, neighbour)
        wait_until(lambda: "arp_tpa=10.0.1.2," in " ".join(lab.dump("A")), "the host")
        targets = "10.0.1.2", "10.0.4.7", "10.0.1.254"
        lab.inject(here, neighbour, *(asking(here, OURS, "10.0.1.1", to) for to in targets))
        wait_until(lambda: len(replies(lab.seen())) > 1, "the gateway's answer")
        assert [reply[2] for reply in replies(lab.seen())] == ["10.0.4.7", "10.0.1.254"]


def test_sites_in_two_vlans_of_one_port_reach_each_other_and_not_themselves():
    red, green = (
        Site("A", 9, f"10.9.{n}.0/24", vlan=n, mac=mac) for n, mac in ((1, OURS), (2, NEW))
    )
    scenario = with_sites(SCENARIO, lambda sites: (*sites, red, green))
    with Lab(scenario) as lab:
        lab.start().apply(plan_over("ABCD", scenario=scenario))
        port = lab.wiring.port(red)
        assert routed_to(lab, red, "10.9.1.1", "10.9.2.1") == [(port, 2, NEW)]
        assert routed_to(lab, green, "10.9.2.1", "10.9.1.1") == [(port, 1, OURS)]
        assert routed_to(lab, lab.site("D"), "10.0.4.1", "10.9.2.1") == [(port, 2, NEW)]
        assert routed_to(lab, red, "10.9.1.1", "10.9.1.2") == []


def fragments(site, source, port):
    datagram = udp.udp(7, port, 8 + 2800).serialize(b"", ipv4.ipv4()) + b"mark" * 700
    for start in range(0, len(datagram), 1000):
        more = start + 1000 < len(datagram)
        header = ipv4.ipv4(proto=17, src=source, dst="10.0.4.1", flags=more, offset=start // 8)
        yield framed(site, OURS, ROUTER, 0x0800, header, bytes(datagram[start : start + 1000]))


def test_fragments_follow_their_connection_and_its_meter_and_others_do_not(lab, client):
    def passing(port, source="10.0.1.1"):
        seen = lab.inject(lab.site("A"), *fragments(lab.site("A"), source, port))
        bridges = [at.bridge for at, frame in seen if b"mark" in frame]
        return [bridges.count(lab.bridges[node]) for node in "BED"]

    client.apply(NORTH)
    client.admit("north", call(5), Match(protocol="udp", target_port=5000))
    client.apply(SOUTH)
    client.admit("south", call(5), Match(protocol="udp", target_port=5001))
    lab.kill()
    assert passing(5000) == [3, 0, 3]
    assert passing(5001, "10.0.1.2") == passing(9, "10.0.1.3") == [0, 3, 3]
    lab.ovs.flush_cache()
    metered = lab.ovs.ofctl("meter-stats", lab.bridges["A"])
    assert metered.count("packet_in_count:3 ") == 2
    lab.start().apply(SOUTH, admitted_only=True)
    assert (passing(5000), passing(9, "10.0.1.3")) == ([3, 0, 3], [0, 0, 0])
    first, *later = fragments(lab.site("A"), "10.0.1.1", 5000)
    intruder = next(fragments(lab.site("A"), "10.0.1.1", 9))
    seen = lab.inject(lab.site("A"), first, intruder, *later)
    assert [at.bridge for at, _ in seen].count(lab.bridges["D"]) == 3
