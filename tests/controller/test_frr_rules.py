"""A plan as FRR's configuration. tests/emulation/test_routers.py gives it to real routers."""

from dataclasses import replace

import pytest

import routefw
from routefw import InputError, Plan
from routefw.controller import frr_rules
from routefw.model import Interface
from tests.formats.samples import CASES
from tests.routers import NETWORK, ODD, SCENARIO, UNNAMED, steered


def weighted(weight):
    return Plan.from_weights(UNNAMED, [weight, *NETWORK.weights[1:]])


@pytest.mark.parametrize(("igp", "command"), [(None, "ip ospf cost"), ("isis", "isis metric")])
def test_an_igp_plan_is_only_its_costs(igp, command):
    lines = list(frr_rules(weighted(77), igp=igp, router="A").lines())
    assert lines[:4] == ['! router "A", 10.255.0.1', "interface eth2", f" {command} 77", "exit"]
    assert lines[4::3] == ["interface eth3", "interface eth4"]
    assert lines[5::3] == [f" {command} 5", f" {command} 512"]


@pytest.mark.parametrize(("igp", "most"), [("ospf", 65_535), ("isis", 16_777_214)])
def test_a_weight_outside_the_protocols_range_is_refused_by_name(igp, most):
    assert frr_rules(weighted(most), igp=igp).routers[0].costs["eth2"] == most
    for weight in (most + 1, 0.5, 1.5):
        with pytest.raises(InputError, match=f"link A→B .*: {weight} is not .* from 1 to {most}"):
            frr_rules(weighted(weight), igp=igp)


@pytest.mark.parametrize("name", [ODD, "a\rb", "a\u2028b\x85c", "x" * 5000 + " shutdown"], ids=len)
def test_a_name_stays_in_one_short_comment(name):
    network = routefw.Network.duplex([(name, "B", 10)])
    plan = Plan.from_weights(routefw.Scenario(network, [routefw.Demand(name, "B", 1)]))
    comment, *commands = "\n".join(frr_rules(plan, router=name).lines()).splitlines()
    assert comment.startswith("! ")
    assert len(comment) < 200
    assert commands == ["interface eth2", " ip ospf cost 1", "exit"]


def test_a_new_plan_removes_the_policies_that_it_no_longer_has():
    earlier = frr_rules(steered(SCENARIO, "B", "E"))
    assert [policy.labels for policy in earlier.routers[0].policies] == [(16_020, 20_005)]
    lines = list(frr_rules(Plan.from_weights(SCENARIO)).replacing(earlier).lines())
    assert "  no policy color 1001 endpoint 10.0.0.5" in lines
    assert not any(line.startswith("  no") for line in earlier.replacing(earlier).lines())


def test_a_stack_too_deep_for_its_router_is_refused_unless_it_may_be_fitted():
    routers = SCENARIO.inventory.routers
    shallow = {**routers, "A": replace(routers["A"], max_stack_depth=1)}
    plan = steered(
        SCENARIO.replace(inventory=replace(SCENARIO.inventory, routers=shallow)), "B", "E"
    )
    with pytest.raises(InputError, match=r"trunk A→E.*--encoding sr-te-fit"):
        frr_rules(plan)
    assert "depart from the plan" in frr_rules(plan, "sr-te-fit").warnings[-1]


def test_an_interface_name_too_long_for_frr_is_refused():
    names = [Interface(f"TenGigabitEthernet0/{link.id}") for link in NETWORK.links]
    scenario = SCENARIO.replace(inventory=replace(SCENARIO.inventory, interfaces=tuple(names)))
    with pytest.raises(InputError, match=r"A→B is .*at most 15 characters"):
        frr_rules(Plan.from_weights(scenario))


def test_an_imported_network_gets_its_interface_names_from_an_inventory(cli, tmp_path):
    imported = routefw.load(CASES / "frr_isis.txt", demands="uniform")
    routefw.save_plan(Plan.from_weights(imported), tmp_path / "plan.json")
    (tmp_path / "names.csv").write_text("node,interface,address\nr2,swp1,198.18.0.2\n")
    flags = "--for", "frr", "--router", "r2", "--inventory", "names.csv", "--json"
    done = cli("rules", "plan.json", *flags)
    (router,) = done.json["routers"]
    assert (done.json["igp"], router["costs"]) == ("isis", {"swp1": 10, "198.18.0.9": 10})
    assert "interface swp1\n isis metric 10\n" in router["configuration"]
    assert "1 of 2 interfaces have no name" in done.stderr
