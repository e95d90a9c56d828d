"""Applying plans: what is sent, what is refused, and what is left afterwards."""

import re
from dataclasses import replace

import pytest

import routefw
from routefw import Demand, Scenario
from routefw.api import ControllerError
from routefw.controller import inventory_for
from routefw_emulation.sandbox import wait_until
from tests.controller.lab import Lab
from tests.controller.relay import relayed, without_bundles, without_groups
from tests.controller.ring import BOTH, NETWORK, NORTH, PROTECTED, SCENARIO, SOUTH, call, plan_over

pytestmark = pytest.mark.openvswitch


def messages_received(lab):
    """By Open vSwitch's own log."""
    lab.ovs.appctl("vlog/set", "vconn:console:dbg")
    return (lab.folder / "vswitchd.log").read_text().count("openflow.sock: received")


def rewired(plan, **fields):
    inventory = replace(inventory_for(plan.scenario), **fields)
    return replace(plan, scenario=replace(plan.scenario, inventory=inventory))


def test_reapplying_a_plan_sends_no_message(lab):
    client = lab.start("--switch-timeout", "1h")
    assert client.apply(PROTECTED).messages_sent > 0
    lab.settle()
    before = messages_received(lab)
    change = client.apply(PROTECTED)
    assert (change.messages_sent, change.revision) == (0, 1)
    assert messages_received(lab) == before
    client.apply(SOUTH)
    assert messages_received(lab) > before


def test_an_unchanged_route_keeps_its_labels_and_a_preview_is_exact(lab, client):
    client.apply(NORTH)
    before = lab.tables()
    mixed = replace(NORTH, trunks=(NORTH.trunks[0], SOUTH.trunks[1]))
    preview = client.preview(mixed)
    assert lab.tables() == before
    change = client.apply(mixed)
    assert (change.added, change.changed, change.removed) == (2, 1, 2)
    assert (preview.added, preview.changed, preview.removed) == (2, 1, 2)
    after = lab.tables()
    assert sum(len(set(before[bridge]) ^ set(after[bridge])) for bridge in before) == 2 + 2 + 2


def test_the_controller_computes_applies_and_rolls_back(lab, client):
    with pytest.raises(ControllerError, match="no scenario is loaded") as refusal:
        client.compute_plan("ecmp")
    assert refusal.value.code == "FAILED_PRECONDITION"
    assert client.load_scenario(SCENARIO).links == 12
    assert client.compute_plan("ecmp").trunks == routefw.plan(SCENARIO, "ecmp").trunks
    client.apply()
    with pytest.raises(ControllerError, match="no earlier plan"):
        client.roll_back()
    first = lab.behaviour()
    client.apply(SOUTH)
    assert lab.behaviour() != first
    assert client.roll_back(request_id="back").revision == 3
    assert client.roll_back(request_id="back").revision == 3
    assert lab.behaviour() == first
    assert client.plan().method == "ecmp"


def test_rules_that_are_not_ours_are_left_alone(lab):
    bridge = lab.bridges["B"]
    lab.ovs.connect(lab.openflow, *lab.bridges.values())
    lab.ovs.ofctl("add-group", bridge, "group_id=7,type=all")
    lab.ovs.ofctl("add-meter", bridge, "meter=7,kbps,band=type=drop,rate=5")
    lab.ovs.ofctl("add-flow", bridge, "cookie=7,table=2,priority=9,ipv6,actions=group:7")
    foreign = lab.dump("B")
    client = lab.start(attach=False)
    client.apply(NORTH)
    client.apply(SOUTH)
    client.audit()
    assert len(foreign) == 3 and set(foreign) < set(lab.dump("B"))


@pytest.mark.parametrize(("node", "table"), [("F", 2), ("D", 1)], ids=["a label", "an ingress"])
def test_a_refusal_fails_the_apply_by_name_and_nothing_leaks(lab, client, node, table):
    client.apply(NORTH)
    before, labels = lab.tables(), client.status().labels
    lab.limit_table(node, table, 1)
    wider = Scenario(NETWORK, [*SCENARIO.demands, Demand("D", "E", 1.0)])
    plan = routefw.plan(wider, "ecmp")
    with pytest.raises(ControllerError, match=f'"{node}" refused with OFPFMFC_TABLE_FULL') as error:
        client.apply(plan)
    assert error.value.code == "ABORTED" and f"table={table}" in str(error.value)
    status = lab.settle()
    assert (status.revision, status.labels) == (1, labels)
    assert lab.tables() == before
    lab.kill()
    assert lab.start().plan().trunks == NORTH.trunks


def test_a_plan_applies_after_a_refused_first_one_and_after_the_tables_were_wiped(lab, client):
    lab.limit_table("D", 1, 0)
    with pytest.raises(ControllerError, match="TABLE_FULL"):
        client.apply(NORTH)
    assert lab.settle().revision == 0
    assert [len(lines) for lines in lab.tables().values()] == [1] * 6
    lab.limit_table("D", 1, 100)
    lab.ovs.ofctl("del-flows", lab.bridges["E"])
    client.apply(SOUTH)
    assert lab.route("A", "D") == "AEFD"


def test_switches_without_bundles_are_updated_and_a_refusal_is_undone(lab):
    client = lab.start(attach=False)
    lab.ovs.appctl("vlog/set", "connmgr:console:info")
    with relayed(lab, without_bundles):
        client.apply(NORTH)
        client.apply(SOUTH)
        assert lab.route("A", "D") == "AEFD"
        before = lab.tables()
        lab.limit_table("D", 1, 1)
        wider = Scenario(NETWORK, [*SCENARIO.demands, Demand("D", "E", 1.0)])
        with pytest.raises(ControllerError, match=r'"D" refused with OFPFMFC_TABLE_FULL.* to add'):
            client.apply(routefw.plan(wider, "ecmp"))
        lab.settle()
        assert lab.tables() == before
        assert "OFPBRC_BAD_VENDOR" in (lab.folder / "vswitchd.log").read_text()


def test_a_switch_without_groups_is_named_before_any_change(lab):
    client = lab.start(attach=False)
    with relayed(lab, without_groups):
        with pytest.raises(ControllerError, match='switch "A" lacks select groups'):
            client.apply(BOTH, "flow")
        assert [len(lines) for lines in lab.tables().values()] == [1] * 6
        client.apply(NORTH, "flow")
        assert lab.route("A", "D") == "ABCD"


def test_wrong_cabling_and_missing_switches_are_named_before_any_change(lab, client):
    client.apply(NORTH)
    before, inventory = lab.tables(), inventory_for(SCENARIO)

    swapped = list(inventory.ports)
    swapped[0], swapped[1], swapped[6], swapped[7] = (3, 2), (2, 3), (2, 2), (2, 2)
    wrong = 'link A→B: port 3 of "A" leads to port 2 of "E", not to port 2 of "B"'
    with pytest.raises(ControllerError, match=wrong):
        client.apply(rewired(SOUTH, ports=tuple(swapped)))
    with pytest.raises(ControllerError, match='switch "A" has no port 8'):
        client.apply(rewired(SOUTH, ports=((8, 2), (2, 8), *inventory.ports[2:])))
    with pytest.raises(ControllerError, match=r'switch "C" \(datapath id 0+63\) is not connected'):
        client.apply(rewired(SOUTH, dpids={**inventory.dpids, "C": 99}), wait_s=0)
    with pytest.raises(ControllerError, match="trunk A→D: the flow encoding cannot express a back"):
        client.apply(PROTECTED, "flow")
    assert lab.tables() == before


def test_lldp_finds_an_inventory_that_is_not_the_default():
    default = inventory_for(SCENARIO)
    ports = tuple((20 - near, 20 - far) for near, far in default.ports)
    sites = tuple(replace(site, port=5) for site in default.sites)
    with Lab(replace(SCENARIO, inventory=replace(default, ports=ports, sites=sites))) as lab:
        client = lab.start()
        found = client.discover(SCENARIO)
        assert found.ports == ports and {site.port for site in found.sites} == {5}
        client.apply(plan_over("AEFD", scenario=replace(SCENARIO, inventory=found)))
        assert lab.route("A", "D") == "AEFD"


def test_the_periodic_audit_repairs_only_the_difference(lab):
    client = lab.start("--audit-interval", "0.2s")
    client.apply(BOTH)
    client.admit("call", call())
    before = lab.tables()
    group = re.search(r"group_id=(\d+)", " ".join(lab.dump("A")))[1]
    a, b, c = (lab.bridges[node] for node in "ABC")
    lab.ovs.ofctl("mod-group", a, f"group_id={group},type=select,bucket=output:2")
    lab.ovs.ofctl("mod-meter", a, "meter=256,kbps,band=type=drop,rate=5")
    lab.ovs.ofctl("del-flows", b, "table=2,mpls")
    lab.ovs.ofctl("mod-flows", c, "table=3,actions=normal")
    stray = f"cookie={routefw.controller.COOKIE},table=1,tcp6,tp_dst=1,actions=drop"
    lab.ovs.ofctl("add-flow", c, stray)
    wait_until(lambda: lab.tables() == before, "the audit")
    assert client.audit().messages_sent == 0
    repairs = re.findall(r"repaired by the audit: (.*)", lab.log)
    assert sum(map(int, re.findall(r"\d+", " ".join(repairs)))) == 1 + 1 + 2 + 1 + 1


def test_a_switch_that_restarts_empty_is_repaired(lab, client):
    client.apply(PROTECTED)
    client.admit("call", call())
    before = lab.behaviour()
    lab.ovs.wipe(lab.bridges["A"])
    wait_until(lambda: not client.status().switches[0].connected, "the switch to be missed")
    assert "up" not in {trunk.state for trunk in client.status().trunks}
    lab.ovs.connect(lab.openflow, lab.bridges["A"])
    status = lab.settle(lambda status: status.switches[0].ready)
    assert {trunk.state for trunk in status.trunks} == {"up"}
    assert lab.behaviour() == before
