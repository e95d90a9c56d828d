import subprocess
from dataclasses import replace
from itertools import pairwise

import pytest

import routefw
from routefw import Demand, Link, Network, Node, Scenario, Series
from routefw_emulation import verify
from routefw_emulation.backends.openvswitch import CORE_MTU
from routefw_emulation.traffic.frames import build_probe, serial_of
from tests.emulation.cases import BACKENDS, LOWER, UPPER, both_ways, bypass, failed, rewrite, ring

pytestmark = pytest.mark.openvswitch


def two_vpns():
    demands = [Demand("A", "D", 1.0, vpn=vpn, duplex=True) for vpn in ("red", "blue", "green")]
    return Scenario(ring(), demands)


@pytest.mark.parametrize("encoding", ["mpls", "flow"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_abilene_passes_though_ecmp_overloads_it(corpus, backend, encoding):
    network, demands = corpus / "repetita/Abilene.graph", corpus / "repetita/Abilene.0000.demands"
    scenario = routefw.load(network, demands=demands)
    settings = {"backend": backend, "encoding": encoding, "packets": 3000}
    run = routefw.emulate(scenario, "ecmp", **settings).to_json()
    assert (run["ok"], run["backend"]) == (True, backend)
    assert run["packets_sent"] == run["packets_received"] > 3000
    assert run["comparison"][0]["measured"] == pytest.approx(1.277013, rel=0.1)
    ran = {check["name"] for check in run["checks"]}
    assert ran >= {"delivery", "routes", "labels", "shares", "link loads"}
    assert "TCP transfer" in (ran if backend == "mininet" else {c["name"] for c in run["not_run"]})


@pytest.mark.parametrize("backend", BACKENDS)
def test_odd_names_and_parallel_and_one_way_links_go_through(backend, tmp_path):
    names = ["New York", 'say "hi"', "$(touch x)", "<b>", "東京/..;"]
    cables = [(a, b, 10.0) for a, b in pairwise(names)]
    links = Network.duplex([*cables, cables[0]]).links
    network = Network(tuple(map(Node, names)), (*links, Link(len(links), names[4], names[0], 10.0)))
    scenario = Scenario(network, [Demand(a, b, 1.0) for a in names for b in names if a != b])
    result = routefw.emulate(scenario, "ecmp", backend=backend, packets=500, pcap=tmp_path)
    assert result.ok, result.problems
    assert all(result.loads.measured > 0)
    assert len(list(tmp_path.iterdir())) == len(network.links) + len(names)


def test_a_plan_without_trunks_does_not_pass_for_want_of_packets():
    with pytest.raises(routefw.InputError, match="no demands"):
        routefw.emulate(Scenario(ring()))
    with pytest.raises(routefw.InfeasibleError, match="no path with room"):
        routefw.emulate(Scenario(ring(), [Demand("A", "D", 99.0)]), "cspf")


def test_captures_show_tcpdump_the_labels(routefw_testbed, tmp_path):
    with routefw_testbed(routefw.plan(both_ways()), backend="rootless", pcap=tmp_path) as bed:
        journey = bed.probe("A", "D")
    (file,) = tmp_path.glob(f"link-{journey.links[0]}-A-*.pcap")
    with file.open("rb") as capture:
        shown = subprocess.check_output(["tcpdump", "-nr", "-", "mpls"], stdin=capture, text=True)
    assert f"label {journey.labels[0][0].value}," in shown
    assert "10.0.1.1" in shown


def test_a_removed_rule_fails_delivery(ring_bed):
    bed = ring_bed(routefw.plan(both_ways(), "ecmp"))
    bed.ovs.ofctl("del-flows", bed.bridge("B"), "mpls")
    result = verify(bed, packets=200)
    assert {"delivery", "link loads"} <= failed(result)
    assert "trunk A→D" in result.check("delivery").problems[0]
    assert "last seen on A→B" in result.check("delivery").problems[0]


def test_a_detour_fails_the_routes_though_every_packet_arrives(ring_bed):
    scenario = Scenario(ring(), [Demand("A", "D", 4.0, profile=Series(60, (1.0, 0.5)))])
    bed = ring_bed(routefw.plan(scenario))
    matrices = verify(bed, packets=50).matrices
    assert [each.measured_max_utilization for each in matrices] == pytest.approx([0.4, 0.2])
    bypass(bed, LOWER if bed.probe("A", "D").links == UPPER else UPPER)
    assert failed(verify(bed, packets=50)) == {"routes", "labels", "link loads", "matrix series"}


def test_a_forwarding_loop_fails_instead_of_hanging(ring_bed):
    bed = ring_bed(routefw.plan(Scenario(ring(), [Demand("A", "C", 1.0)])))
    for node, link in (("A", 1), ("B", 0)):
        arrival = bed.wiring.ends[link][1].number
        bed.ovs.ofctl(
            "add-flow", bed.bridge(node), f"priority=60000,in_port={arrival},actions=in_port"
        )
    assert "A→B→A→B" in verify(bed, packets=2).check("routes").problems[0]


def test_a_skewed_share_is_found_even_from_a_small_first_sample(ring_bed):
    bed = ring_bed(routefw.plan(both_ways(), "ecmp"))
    rewrite(bed, "A", "groups", r"bucket=(weight:\d+,)?", "bucket=weight:200,")
    result = verify(bed, packets=400)
    assert "shares" in failed(result)
    assert result.check("delivery").ok
    assert result.check("shares").problems[0].startswith("trunk A→D")


def test_a_wrong_traffic_class_fails_only_the_labels(ring_bed):
    scenario = Scenario(ring(), [Demand("A", "C", 1.0)])
    bed = ring_bed(routefw.plan(scenario))
    rewrite(bed, "A", "flows", r"0->mpls_tc", "3->mpls_tc")
    rewrite(bed, "B", "flows", r"mpls_tc=0", "mpls_tc=3")
    assert failed(verify(bed, packets=10)) == {"labels"}


@pytest.mark.parametrize("backend", BACKENDS)
def test_vpns_with_the_same_addresses_stay_apart(routefw_testbed, backend):
    bed = routefw_testbed(routefw.plan(two_vpns()), backend=backend)
    blue, green = (bed.probe("A", "D", vpn=vpn) for vpn in ("blue", "green"))
    assert blue.flow.target.address == green.flow.target.address
    assert blue.labels[0][0] == green.labels[0][0]
    assert blue.labels[0][1] != green.labels[0][1]
    result = verify(bed, packets=60)
    assert result.ok, result.problems
    assert result.check("TCP transfer").ok == (backend == "mininet")

    blue_tag, green_tag = (0x1000 | each.flow.target.vlan for each in (blue, green))
    rewrite(bed, "D", "flows", f"{blue_tag}->vlan_vid", f"{green_tag}->vlan_vid")
    assert "VPN blue" in verify(bed, packets=60).check("VPN isolation").problems[0]


def test_core_rules_do_not_grow_with_vpns(routefw_testbed):
    def core_rules(vpns):
        demands = [Demand("A", "D", 0.1, vpn=f"vpn{n}") for n in range(vpns)]
        with routefw_testbed(routefw.plan(Scenario(ring(), demands)), backend="rootless") as bed:
            assert verify(bed, packets=100).ok
            return [bed.ovs.ofctl("dump-flows", bed.bridge(n)).count("\n") for n in "BCEF"]

    assert core_rules(2) == core_rules(40)


@pytest.mark.mininet
def test_a_link_too_narrow_for_labelled_packets_fails_only_tcp(ring_bed, monkeypatch):
    monkeypatch.setattr("routefw_emulation.checks.tcp.SILENCE_S", 2.0)
    bed = ring_bed(routefw.plan(both_ways()), "mininet")

    def set_mtu(mtu):
        for link in UPPER[0], LOWER[0]:
            bed.ovs.sandbox.run("ip", "link", "set", bed.wiring.ends[link][0].interface, "mtu", mtu)

    set_mtu(1500)
    result = verify(bed, packets=20)
    set_mtu(CORE_MTU)
    assert failed(result) == {"TCP transfer"}


@pytest.mark.parametrize("backend", BACKENDS)
def test_frames_dropped_by_the_machine_make_the_run_inconclusive(ring_bed, backend):
    bed = ring_bed(routefw.plan(Scenario(ring(), [Demand("A", "B", 1.0)])), backend)
    filler = build_probe(0, bytes([10, 0, 1, 1, 10, 0, 2, 1]), (1, 1), 0, None, 1400)
    edge = bed.wiring.port(bed.flow("A", "B").source)

    def overflow_the_buffers(_port, _time_s, frame):
        """Runs in the thread that empties the buffers, so nothing does meanwhile."""
        if serial_of(frame):
            bed.backend.observers.remove(overflow_the_buffers)
            for _ in range(1000 if backend == "rootless" else 80_000):
                bed.backend.send(edge, filler)

    bed.backend.observers.append(overflow_the_buffers)
    result = verify(bed, packets=10)
    assert (result.verdict, result.ok) == ("inconclusive", False)
    assert "buffers dropped" in result.problems[0]


@pytest.mark.parametrize("backend", BACKENDS)
def test_delay_is_emulated_or_said_not_to_be(routefw_testbed, backend):
    network = ring()
    slow = Network(network.nodes, [replace(link, delay_s=0.05) for link in network.links])
    bed = routefw_testbed(routefw.plan(Scenario(slow, [Demand("A", "C", 1.0)])), backend=backend)
    (note,) = bed.notes
    journey = bed.probe("A", "C")
    assert journey.delivered
    assert "not emulated" in note or journey.arrived_s - journey.sent_s >= 0.1
