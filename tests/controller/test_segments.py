"""Segment lists as explicit routes and as stacks of labels, and partly admitted trunks."""

import re
from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Demand, InputError, Network, Plan, Route, Scenario, Segment, SegmentList, Trunk
from routefw.api import ControllerError, Match
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.segments import Forest
from routefw.model.igp import Igp
from routefw_emulation.traffic.frames import read_headers
from tests.controller.lab import Lab
from tests.controller.ring import NETWORK, NORTH, SCENARIO, call, path
from tests.networks import all_pairs, networks, simple_paths
from tests.plans import ecmp_paths

# S to T by A, then B or C, then D, then E, F or G.
CABLES = "SA", "AB", "AC", "BD", "CD", "DE", "DF", "DG", "ET", "FT", "GT"
STAGES = Scenario(
    Network.duplex((a, b, 10.0) for a, b in CABLES),
    [Demand("S", "T", 1.0), Demand("S", "T", 1.0, vpn="red")],
)


def through(scenario, *lists):
    """Every demand follows these lists of nodes in equal shares."""
    shared = [SegmentList([*map(Segment, nodes)], 1 / len(lists)) for nodes in lists]
    return Plan(scenario, [Trunk(demand, segment_lists=shared) for demand in scenario.demands])


def depths(seen):
    return [len(read_headers(frame).labels) for _, frame in seen]


@pytest.mark.openvswitch
def test_a_list_that_doubles_back_and_a_half_admitted_trunk_in_each_encoding(lab, client):
    there = through(Scenario(NETWORK, SCENARIO.demands[:1]), "CBCD").trunks[0]
    back = Trunk(SCENARIO.demands[1], [Route(path("DCBA"))], admitted=0.5)
    for encoding in ("mpls", "flow", "sr"):
        client.apply(Plan(SCENARIO, [there, back]), encoding)
        assert (lab.route("A", "D"), lab.route("D", "A")) == ("ABCBCD", "DCBA")
        (meter,) = re.findall(r"meter=(\d+) .* rate=500 burst_size=50", "\n".join(lab.dump("D")))
        assert sum(f"meter:{meter}," in line for line in lab.dump("D")) == 1
        assert client.audit().messages_sent == 0
    client.apply(NORTH)
    lab.settle()
    assert "meter" not in " ".join(lab.dump("D"))


@pytest.mark.openvswitch
def test_sr_splits_at_every_hop_stacks_three_labels_and_follows_a_failure():
    with Lab(STAGES) as lab:
        client, nodes = lab.start(), {bridge: node for node, bridge in lab.bridges.items()}
        client.apply(through(STAGES, "T"), "sr")
        flows = [lab.frame("S", "T", tcp_port=port) for port in range(1, 601)]
        ways = {}
        for port, frame in lab.inject(lab.site("S"), *flows):
            ways[frame[-64:]] = ways.get(frame[-64:], "") + nodes[port.bridge]
        taken = Counter(ways.values())
        assert taken.keys() == {f"SA{one}D{other}T" for one in "BC" for other in "EFG"}
        assert all(abs(count - 100) < 32 for count in taken.values())  # 3.5 standard deviations.
        seen = lab.send("S", "T")
        assert depths(seen) == [1, 1, 1, 1, 0, 0]
        assert len({read_headers(frame).labels[0].value for _, frame in seen[:4]}) == 1

        before = lab.tables()
        with pytest.raises(ControllerError, match=r"S→T \(VPN red\): .* needs 4 labels") as error:
            client.apply(through(STAGES, "DBT"), "sr")
        with pytest.raises(ControllerError, match="needs 4 labels"):
            client.preview(through(STAGES, "DBT"), "sr")
        assert error.value.code == "INVALID_ARGUMENT" and lab.tables() == before

        client.apply(through(STAGES, "BT", "ACT"), "sr")
        seen = [lab.send("S", "T", vpn="red", tcp_port=port) for port in range(1, 13)]
        assert {nodes[each[2][0].bridge] for each in seen} == {"B", "C"}
        assert {tuple(depths(each)) for each in seen} == {(3, 2, 2, 2, 1, 0)}
        link = client.admit("call", call(1, "S", "T"), Match(protocol="udp", target_port=5000))
        pinned = "".join(lab.network.nodes_on(tuple(link.connection.links)))
        assert {lab.route("S", "T", udp_port=5000) for _ in range(2)} == {pinned}

        cut = "B,D" if "C" in pinned else "C,D"
        lab.set_cable(cut, up=False)
        lab.settle_with_down(cut)
        routes = {lab.route("S", "T", tcp_port=port)[:-2] for port in range(1, 13)}
        assert routes == ({"SABACD", "SACD"} if cut == "B,D" else {"SACABD", "SABD"})
        assert lab.route("S", "T", udp_port=5000) == pinned
        before = lab.tables()
        lab.kill()
        lab.start()
        lab.settle_with_down(cut)
        assert lab.tables() == before


def grid(size):
    rows = [[f"{x}.{y}" for x in range(size)] for y in range(size)]
    lines = [*rows, *zip(*rows, strict=True)]
    return Network.duplex((a, b, 10.0) for line in lines for a, b in pairwise(line))


def test_under_sr_a_switch_has_one_label_for_each_node_however_many_trunks_there_are():
    plan = routefw.plan(all_pairs(grid(5)), "ecmp")

    def labels(encoding):
        switches = routefw.rules(plan, encoding).switches
        return [set(re.findall(r"mpls_label=(\d+)", " ".join(each.flows))) for each in switches]

    assert len(set().union(*labels("sr"))) == 25
    assert max(map(len, labels("mpls"))) > 100


def test_an_explicit_route_that_needs_four_labels_is_refused_by_name():
    network = grid(4)
    ids = {(link.source, link.target): link.id for link in network.links}
    stairs = "0.0", "1.0", "1.1", "2.1", "2.2", "3.2", "3.3"

    def plan(nodes):
        demand = Demand(nodes[0], nodes[-1], 1.0)
        route = Route([ids[pair] for pair in pairwise(nodes)])
        return Plan(Scenario(network, [demand]), [Trunk(demand, [route])])

    assert routefw.rules(plan(stairs[:5]), "sr")
    with pytest.raises(InputError, match=r"trunk 0\.0→3\.2: the sr encoding needs 4 labels"):
        routefw.rules(plan(stairs[:6]), "sr")


@given(networks(), st.data())
def test_a_route_is_pinned_by_as_few_segments_as_brute_force_finds(network, data):
    link = data.draw(st.sampled_from(network.links))
    route = max(simple_paths(network, link.source, link.target), key=len)
    nodes = network.nodes_on(route)

    def is_segment(a, b):
        only = [*ecmp_paths(network, network.weights, nodes[a], nodes[b])] == [route[a:b]]
        return only or b == a + 1

    fewest = next(
        count + 1
        for count in range(len(route))
        for cuts in combinations(range(1, len(route)), count)
        if all(is_segment(a, b) for a, b in pairwise([0, *cuts, len(route)]))
    )
    igp = Igp(network, network.weights, np.arange(len(network.nodes)))
    assert len(Forest(Layout(Scenario(network)), igp).pin(route)) == fewest
