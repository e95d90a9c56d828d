"""Scenario, inventory and plan files."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
import yaml

import routefw
from routefw import Demand, Plan, Route, Trunk, Unrouted
from routefw.formats import (
    is_plan_file,
    load_inventory,
    plan_from_json,
    plan_to_json,
    save_inventory,
    scenario_from_json,
    scenario_schema,
    scenario_to_json,
)
from tests.formats.samples import ROOT, everything

FORMAT_1 = ROOT / "tests/fixtures/format1"
EXAMPLE = ROOT / "examples/backbone.yaml"
LINK = "links:\n- {source: A, target: B, capacity: 1G}\n"


def plan_of_everything():
    scenario = everything()
    video, data, stranded = scenario.demands
    routes = Route((0,), share=2 / 3), Route((1,), share=1 / 3), Route((1,), "backup", 1.0)
    trunks = (
        Trunk(video, routes),
        Trunk(data, (Route((0, 4)), Route((1, 4), "alternate")), "sticky"),
    )
    metrics, options = {"gap": 0.01, "front": [{"cost": 1}]}, {"gamma": 1.5, "order": ["video"]}
    left = (Unrouted(stranded, "no path"),)
    return Plan(scenario, trunks, left, (1, 2, 0, 0, 0.5), metrics, None, "by-hand", options, 7)


def test_files_of_format_1_still_open():
    assert routefw.load(FORMAT_1 / "scenario.yaml") == everything()
    assert routefw.load_plan(FORMAT_1 / "plan.json") == plan_of_everything()


@pytest.mark.parametrize("name", ["plan.json", "plan", "plan.yaml"])
def test_a_plan_round_trips_exactly(tmp_path, name):
    plan, path = plan_of_everything(), tmp_path / name
    routefw.save_plan(plan, path)
    assert routefw.load_plan(path) == plan
    assert plan_to_json(routefw.load_plan(path)) == path.read_bytes()
    assert routefw.load(path) == plan.scenario
    assert is_plan_file(path)
    assert not is_plan_file(EXAMPLE)


def test_stored_scenarios_keep_zero_demands_and_gain_none():
    for demands in ((), (Demand("A", "B", 0.0),)):
        scenario = replace(everything(), demands=demands)
        assert scenario_from_json(scenario_to_json(scenario)) == scenario


def test_numpy_values_from_a_method_are_saved():
    plan = plan_of_everything()
    trunk = Trunk(plan.trunks[0].demand, (Route(np.array([0]), share=np.float32(1)),))
    plan = replace(plan, trunks=(trunk, plan.trunks[1]))
    assert plan_from_json(plan_to_json(plan)) == plan


def test_a_plan_needs_only_its_documented_fields():
    link = {"id": 0, "source": "A", "target": "B", "capacity_mbps": 10}
    trunk = {"source": "A", "target": "B", "service": "gold", "bandwidth_mbps": 4}
    trunk["routes"] = [{"links": [0], "role": "primary", "share": 1}]
    tree = {"format": 1, "method": "mine", "scenario": {"links": [link]}, "trunks": [trunk]}
    assert routefw.evaluate(plan_from_json(json.dumps(tree))).max_utilization == 0.4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1,\n  "method"', '"format": 3, "new": 1, "method"', "format 3.*upgrade"),
        ('"links":[0,4]', '"links":[4]', "trunk A→Çé: its route is at A"),
        ('"links":[0,4]', '"links":[0,99]', "99 is not a link id"),
        ('"role":"backup"', '"role":"spare"', r"line \d+, trunks\[0\].routes\[2\].role"),
        ('"bandwidth_mbps":4.0,"overflow"', '"bandwidth_mbps":5.0,"overflow"', "5.0 Mbit/s"),
        ('"reverse":2', '"reverse":4', "not this link's reverse"),
    ],
)
def test_a_damaged_plan_is_refused(old, new, message):
    text = plan_to_json(plan_of_everything()).decode()
    with pytest.raises(routefw.InputError, match=message):
        plan_from_json(text.replace(old, new))


def test_the_example_reads_as_its_comments_say(caplog):
    scenario = routefw.load(EXAMPLE)
    assert list(scenario.network.capacities_mbps[-4:]) == [2500] * 4
    assert scenario.offered_erlangs(scenario.demands[0]) == 120
    assert scenario.faults == (routefw.Fault("link", "London,Paris", 1800, 600),)
    assert not caplog.messages


def test_names_that_yaml_would_convert_stay_text(save):
    text = "links:\n- {source: 1.10, target: NO}\n- {source: on, target: 007}"
    assert list(routefw.load(save("a.yaml", text)).network.index) == ["1.10", "NO", "on", "007"]


def test_yaml_anchors_share_settings(save):
    text = "links:\n- &core {source: A, target: B, capacity: 1G}\n- {<<: *core, target: C}"
    assert list(routefw.load(save("a.yaml", text)).network.capacities_mbps) == [1000] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            LINK.replace("capacity", "capcity"),
            'line 2, links[0].capcity: unknown key "capcity". Did you mean "capacity"?',
        ),
        (LINK + "demand: []", 'line 3, demand: unknown key "demand". Did you mean "demands"?'),
        (LINK + "nodes: [A, {nme: B}]", 'Did you mean "name"?'),
        (LINK + "links: []", 'line 3: the key "links" is given twice'),
        (LINK + "- {source: A}", 'line 3, links[1]: "target" is missing'),
        (LINK + "demands: [{source: A, target: B}]", 'either "bandwidth" or "erlangs"'),
        (LINK + "services: [{name: x, dscp: 64}]", 'line 3, services[0]: service "x": DSCP'),
        (LINK + "faults: [{kind: switch, target: C}]", 'faults[0]: unknown node "C"'),
        (LINK + "format: 2", "upgrade routefw"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place(save, refusal, text, message):
    assert message in refusal(save("a.yaml", text))


def test_the_published_schema_is_current_and_fits_our_files():
    schema = json.loads((ROOT / "docs/scenario.schema.json").read_text())
    assert schema == scenario_schema()
    for path in (EXAMPLE, FORMAT_1 / "scenario.yaml"):
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(LINK.replace("capacity", "capcity")), schema)


@pytest.mark.parametrize("suffix", [".yaml", ".json", ".csv"])
def test_an_inventory_round_trips(tmp_path, suffix):
    scenario, path = everything(), tmp_path / f"inventory{suffix}"
    save_inventory(scenario.inventory, scenario.network, path)
    assert load_inventory(path, scenario.network) == scenario.inventory


def test_an_inventory_from_a_spreadsheet(save):
    text = (
        "Lab wiring\r\nSwitch;Datapath ID;Port;Neighbour;Remote port;Subnet\r\n"
        "Zürich;00:00:00:00:00:00:00:1f;5;B;6;\r\nB;0000000000000010;6;Zürich;5;\r\n;;;;;\r\n"
        "B;;1;;;10.0.2.0/24\r\n"
    )
    network = routefw.Network.duplex([("B", "Zürich", 10)])
    inventory = load_inventory(save("lab.csv", text.encode("utf-16")), network)
    site = routefw.Site("B", 1, "10.0.2.0/24")
    assert inventory == routefw.Inventory({"Zürich": 31, "B": 16}, ((6, 5), (5, 6)), (site,))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("B,1,,,,", 'line 3: "A" and "B" have the same datapath id'),
        ("A,,1,B,1,", 'no datapath id for "B"'),
        ("B,2,,,,", "no ports for A→B"),
        ("B,2,1,A,1,\nA,,1,,,10.0.0.0/24", 'line 4: port 1 of "A" is used by both'),
        ("B,2,1,A,1,\nB,,2,A,2,", "line 4: the network has no further link"),
        ("B,2,1,,,10.0.0.300/24", "not of the form"),
    ],
)
def test_a_bad_inventory_is_refused(save, rows, message):
    path = save("lab.csv", f"node,dpid,port,peer,peer_port,prefix\nA,1,,,,\n{rows}\n")
    with pytest.raises(routefw.InputError, match=message):
        load_inventory(path, routefw.Network.duplex([("A", "B", 10)]))
