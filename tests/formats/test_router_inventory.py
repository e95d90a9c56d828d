"""Routers and interfaces in an inventory."""

from dataclasses import replace

import pytest

import routefw
from routefw.formats import load_inventory, save_inventory
from routefw.model import IgpRouter, Interface
from routefw.model.inventory import default_inventory, with_routers
from tests.formats.samples import ROOT

NETWORK = routefw.Network.duplex([("A", "Çé", 10), ("A", "Çé", 20), ("Çé", "NO", 10)])
ROUTERS = replace(
    default_inventory(NETWORK),
    routers={
        "A": IgpRouter("10.0.0.1", 0, (20_000, 20_099), 8, "192.0.2.1"),
        "Çé": IgpRouter("10.0.0.2", 100),
        "NO": IgpRouter("10.0.0.3"),
    },
    interfaces=(
        Interface(),
        Interface("eth0", "10.1.0.2/30"),
        Interface("swp1.7", "10.1.0.5", 15_000),
        Interface(adjacency_sid=15_001),
        Interface(address="10.1.0.9"),
        Interface("eth0"),
    ),
    igp="isis",
)
SCENARIO = routefw.Scenario(NETWORK, [routefw.Demand("A", "NO", 1)], inventory=ROUTERS)


@pytest.mark.parametrize("suffix", [".yaml", ".json", ".csv"])
@pytest.mark.parametrize("dpids", [ROUTERS.dpids, {"A": 7, "Çé": 8, "NO": 9}])
def test_routers_round_trip_with_or_without_switches(tmp_path, suffix, dpids):
    inventory, path = replace(ROUTERS, dpids=dpids), tmp_path / f"inventory{suffix}"
    save_inventory(inventory, NETWORK, path)
    assert load_inventory(path, NETWORK) == inventory


@pytest.mark.parametrize("name", ["plan.json", "plan.npz"])
def test_a_plan_file_keeps_its_routers(tmp_path, name):
    routefw.save_plan(routefw.plan(SCENARIO, "ecmp"), tmp_path / name)
    assert routefw.load_plan(tmp_path / name).scenario.inventory == ROUTERS


def test_a_stored_scenario_of_routers_still_opens():
    assert routefw.load(ROOT / "tests/fixtures/format1/routers.yaml").inventory == ROUTERS


def test_a_node_sid_is_read_in_the_block_of_the_router_that_sees_it():
    a, b, c = ROUTERS.routers.values()
    assert (b.label_for(a), a.label_for(a), b.label_for(b)) == (16_000, 20_000, 16_100)
    assert a.label_for(b) is a.label_for(c) is None


def test_defaults_are_only_for_a_scenario_that_names_no_routers():
    assert with_routers(ROUTERS, NETWORK) == ROUTERS
    made = with_routers(None, NETWORK)
    assert made.routers["NO"] == IgpRouter("10.255.0.3", 3)
    assert made.interfaces[2:4] == (
        Interface("eth3", "172.16.0.5/30"),
        Interface("eth3", "172.16.0.6/30"),
    )


def test_a_table_of_addresses_names_the_interfaces_of_known_routers(save):
    path = save("names.csv", "Device,Interface,IP address\nÇé,ens4,10.1.0.9/30\n")
    named = list(ROUTERS.interfaces)
    named[4] = Interface("ens4", "10.1.0.9/30")
    assert load_inventory(path, NETWORK, known=ROUTERS) == replace(ROUTERS, interfaces=(*named,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("routers: [{node: A, router_id: 10.0.0.1}]", 'no router id for "Çé"'),
        ("routers: [{node: A, router_id: 10.0.0}]", r"routers\[0\]: a router id must be"),
        ("routers: [{node: A, router_id: 1.1.1.1, srgb: [3, 9]}]", "from 16 to 1048575, not 3"),
        (
            "routers: [{node: A, router_id: 1.1.1.1}, {node: NO, router_id: 1.1.1.1}]",
            '"A" and "NO" have the same router id',
        ),
        ('interfaces: [{node: A, peer: Çé, name: "e0\\n shutdown"}]', "not an interface name"),
        ("interfaces: [{node: A, peer: NO}]", 'no further link from "A" to "NO"'),
        ("interfaces: [{node: A, address: 10.9.9.9}]", 'give its "peer"'),
        ("igp: rip", "'ospf' or 'isis'"),
    ],
)
def test_bad_routers_are_refused(save, text, message):
    with pytest.raises(routefw.InputError, match=message):
        load_inventory(save("routers.yaml", text), NETWORK)
