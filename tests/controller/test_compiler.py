"""The pure parts: inventories, numbers, and rules as ``ovs-ofctl`` and os-ken read them."""

import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import routefw
from routefw import Demand, InputError, Scenario, Segment, SegmentList, Service, Site, Trunk
from routefw.controller import dscps, inventory_for, route_labels, rules
from routefw.controller.errors import LimitError
from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.legs import SHARE_STEPS, weights
from routefw.controller.openflow.compiler.numbers import Draft, Numbers
from routefw.controller.openflow.compiler.pipeline import compile_plan
from routefw.controller.openflow.fitness import missing_features
from routefw.controller.openflow.ryu.features import Features
from routefw.routing import routes_in_force
from routefw_emulation.traffic.frames import read_headers
from tests.controller.lab import Lab
from tests.controller.ring import NETWORK, PROTECTED, SCENARIO, plan_over
from tests.networks import all_pairs, networks


def with_vpns(count):
    demands = [Demand(a, b, 0.1, vpn=f"v{n}") for n in range(count) for a, b in ("AD", "DA")]
    return Scenario(NETWORK, demands)


def test_core_rules_do_not_grow_with_vpns():
    def core(count):
        plan = plan_over("ABCD", "AEFD", backup="AEFD", scenario=with_vpns(count))
        return [(len(s.flows), len(s.groups)) for s in rules(plan).switches if s.name not in "AD"]

    assert core(1) == core(100)


@pytest.mark.openvswitch
@pytest.mark.parametrize("encoding", ["mpls", "flow", "sr"])
def test_ovs_ofctl_installs_the_printed_rules_exactly_as_the_controller_would(
    cli, tmp_path, encoding
):
    extras = {"backup": "AEFD", "scenario": with_vpns(2)} if encoding == "mpls" else {}
    plan = plan_over("ABCD", "AEFD", **extras)
    if encoding == "sr":
        steered = routefw.plan(all_pairs(NETWORK), "ecmp")
        detour = SegmentList([Segment("B"), Segment("F")])
        turning = Trunk(steered.trunks[4].demand, segment_lists=[detour], admitted=0.5)
        plan = steered.replace(trunks=(*steered.trunks[:4], turning, *steered.trunks[5:]))
    routefw.save_plan(plan, tmp_path / "plan.json")
    listed = cli("rules", "plan.json", "--encoding", encoding, "--json").json["switches"]
    one = cli("rules", "plan.json", "--encoding", encoding, "--switch", "A", "--only", "flows")
    listed[0]["flows"] = one.stdout.splitlines()
    with Lab(plan.scenario) as lab:
        lab.ovs.connect(lab.openflow, *lab.bridges.values())
        for switch in listed:
            for meter in switch["meters"]:
                lab.ovs.ofctl("add-meter", lab.bridges[switch["name"]], meter)
            for kind in ("groups", "flows"):
                command = (
                    "ovs-ofctl",
                    "-O",
                    "OpenFlow13",
                    f"add-{kind}",
                    lab.bridges[switch["name"]],
                )
                lab.ovs.sandbox.run(*command, "-", lines=switch[kind])
        assert lab.route("A", "D", vpn=plan.trunks[0].demand.vpn) in ("ABCD", "AEFD")
        assert lab.start(attach=False).apply(plan, encoding).messages_sent == 0


@pytest.mark.openvswitch
def test_route_labels_are_those_on_the_wire(lab, client):
    client.apply(PROTECTED)
    lab.kill()
    on_the_wire = []
    for cut in (False, True):
        lab.set_cable("A,B", up=not cut)
        stacks = [read_headers(frame).labels for _, frame in lab.send("A", "D")[:-1]]
        on_the_wire.append(tuple(stack[0].value if stack else None for stack in stacks))
    assert route_labels(PROTECTED)[SCENARIO.demands[0].key] == on_the_wire


def test_compiling_imports_neither_os_ken_nor_grpc():
    program = "import sys, routefw.controller; print({'os_ken', 'grpc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@given(networks(), st.sampled_from(["mpls", "flow", "sr"]))
def test_any_network_compiles_and_compiles_again_to_the_same_numbers(network, encoding):
    plan, in_use = routefw.plan(all_pairs(network), "ecmp"), Numbers()
    layout = Layout(plan.scenario)
    assert inventory_for(replace(plan.scenario, inventory=layout.inventory)) == layout.inventory
    first = compile_plan(routes_in_force(plan), layout, encoding, in_use)
    in_use.hold(first.numbers.by_name)
    reordered = routes_in_force(replace(plan, trunks=plan.trunks[::-1]))
    again = compile_plan(reordered, layout, encoding, in_use)
    assert (again.paths, again.edges) == (first.paths, first.edges)


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=80))
def test_weights_are_within_one_step_of_the_shares(sizes):
    shares = [size / sum(sizes) for size in sizes]
    rounded = weights(shares)
    assert sum(rounded) == SHARE_STEPS
    assert all(abs(w - s * SHARE_STEPS) <= 1 for w, s in zip(rounded, shares, strict=True))


def test_numbers_go_round_their_range_and_run_out_by_name():
    in_use = Numbers()
    draft = Draft(in_use)
    assert [draft.number(1, "vlan", n) for n in range(4094)] == list(range(1, 4095))
    in_use.hold(draft.by_name)
    with pytest.raises(LimitError, match="all of its 4,094 vlan numbers"):
        Draft(in_use).number(1, "vlan", "one more")
    in_use.release({((1, "vlan"), 6): 7})
    assert Draft(in_use).number(1, "vlan", "one more") == 7


def test_a_shared_dscp_moves_to_one_that_no_service_declares():
    services = [
        Service(name, dscp=dscp) for name, dscp in zip("abcd", (46, 46, 47, 0), strict=True)
    ]
    assert dscps(Scenario(NETWORK, services=services)) == {"a": 46, "b": 48, "c": 47, "d": 0}


def test_missing_features_are_named():
    plan = plan_over("ABCD", "AEFD", backup="AEFD")
    compiled = compile_plan(routes_in_force(plan), Layout(plan.scenario))
    assert missing_features("A", Features(2, frozenset({"select"})), compiled, 1, mpls=True) == [
        'switch "A" lacks fast-failover groups, which backups need',
        'switch "A" lacks MPLS; the flow encoding does without',
        'switch "A" lacks 4 flow tables, having 2',
    ]


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (Site("Z", 9, "10.9.0.0/24"), 'unknown node "Z"'),
        (Site("A", 2, "10.9.0.0/24"), "needs a port that no link uses"),
        (Site("A", 1, "10.9.0.0/24", vpn="red"), "is in two VPNs"),
        (Site("A", 9, "10.0.4.0/24"), 'as has a site of "D"'),
        (Site("A", 9, "fe80::/64"), "the site on port 9"),
        (Site("A", 9, "10.9.0.0/24", vlan=4095), "a VLAN is from 1 to 4094"),
        (Site("A", 9, "10.9.0.0/24", mac="02:00"), "not a MAC address"),
    ],
)
def test_a_contradictory_inventory_is_refused(site, words):
    inventory = inventory_for(SCENARIO)
    with pytest.raises(InputError, match=words):
        inventory_for(
            replace(SCENARIO, inventory=replace(inventory, sites=(*inventory.sites, site)))
        )
