"""Stock hosts, which have no static ARP, while the controller is dead."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import routefw
from routefw_emulation.checks.resolution import check_resolution
from routefw_emulation.traffic.lanes import lanes_of
from tests.emulation.cases import FULL, both_ways

# A stock host doubts a neighbour after 15 to 45 s, and gives it up 8 s later.
OUTAGE_S = 120 if FULL else 3
SHORT_TIMERS = "base_reachable", 300, "delay_probe", 0, "retrans", 200
PINGS_PER_S = 20


def ping(bed, port, address, count):
    command = "ping", "-nq", "-i", 1 / PINGS_PER_S, "-W", 5, "-c", count, address
    return int(re.search(r"(\d+) received", bed.backend.run_on_host(port, *command))[1])


@pytest.mark.mininet
def test_stock_hosts_lose_nothing_while_the_controller_is_dead(ring_bed, monkeypatch):
    monkeypatch.setattr("routefw_emulation.sandbox.PATIENCE_S", OUTAGE_S + 120)
    bed = ring_bed(routefw.plan(both_ways(), "ecmp"), "mininet")
    sites = bed.flow("A", "D")[:2]
    a, d = ports = [bed.wiring.port(site) for site in sites]
    for port in () if FULL else ports:
        table = "name", "arp_cache", "dev", f"{bed.wiring.hosts[port].name}-eth0"
        bed.backend.run_on_host(port, "ip", "ntable", "change", *table, *SHORT_TIMERS)
    assert ping(bed, a, sites[1].address, 1) == 1

    replies = []

    def note_reply(port, _time_s, frame):
        if frame[12:14] == b"\x08\x06" and frame[21] == 2:
            replies.append(port)

    bed.fail("controller")
    count = OUTAGE_S * PINGS_PER_S
    with bed.backend.observed(note_reply), ThreadPoolExecutor(2) as hosts:
        there = hosts.submit(ping, bed, a, sites[1].address, count)
        back = hosts.submit(ping, bed, d, sites[0].address, count)
    assert (there.result(), back.result()) == (count, count)
    assert min(replies.count(a), replies.count(d)) >= 2, "the hosts' timers never ran out"

    for port in ports:
        bed.backend.run_on_host(port, "ip", "neigh", "flush", "all")
        assert not bed.backend.run_on_host(port, "ip", "neigh", "show", "nud", "reachable")
    assert ping(bed, a, sites[1].address, 5) == 5


@pytest.mark.openvswitch
def test_switches_that_leave_arp_to_the_controller_are_caught(ring_bed):
    bed = ring_bed(routefw.plan(both_ways()))
    bed.ovs.ofctl("add-flow", bed.bridge("A"), "priority=60000,arp,actions=controller")
    bed.fail("controller")
    check = check_resolution(bed, "ARP", lanes_of(bed.plan))
    assert check.problems == ("trunk A→D: no ARP reply for 10.0.4.1",)
