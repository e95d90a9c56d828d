"""FRR's TE database. The samples were printed by FRR 8.4.4, on routers built from a scenario."""

import json

import pytest

import routefw
from routefw.model import Interface
from tests.formats.samples import CASES, notes
from tests.routers import NETWORK, ROUTERS

OSPF, ISIS = ((CASES / f"frr_{igp}.txt").read_text() for igp in ("ospf", "isis"))
NAMES = {"routers": [{"node": node, "router_id": r.router_id} for node, r in ROUTERS.items()]}


def database(text):
    """Without the router LSAs that may follow it."""
    return json.JSONDecoder().raw_decode(text)[0]


def edited(text, edit):
    tree = database(text)
    edit(tree["ted"])
    return json.dumps(tree, indent=2)


@pytest.mark.parametrize(("igp", "text"), [("ospf", OSPF), ("isis", ISIS)], ids=["ospf", "isis"])
def test_a_database_gives_the_network_that_the_routers_were_built_from(save, igp, text):
    names = save("names.json", json.dumps(NAMES))
    scenario = routefw.load(save("saved", text), routers=names, demands="none")
    assert (scenario.network, scenario.assumptions) == (NETWORK, ())
    assert (scenario.inventory.routers, scenario.inventory.igp) == (ROUTERS, igp)
    sids = database(text)["ted"]["edges"][0]["segment-routing"]
    (primary,) = (each["adj-sid"] for each in sids if each["flags"] != "0xe0")  # OSPF's backup.
    assert scenario.inventory.interfaces[0] == Interface(None, "198.18.0.1", primary)


def test_routers_go_by_their_host_names_or_else_their_ids(save):
    assert list(routefw.load(save("a", ISIS)).network.index) == ["r1", "r2", "r3", "r4", "r5"]
    assert routefw.load(save("a", OSPF)).network.nodes[4].name == "10.0.0.5"


def test_one_table_names_some_routers_and_interfaces(save):
    table = "node,router id,interface,address\nOslo,10.0.0.1,,\nOslo,,swp7,198.18.0.5\n"
    scenario = routefw.load(save("a", ISIS), routers=save("names.csv", table))
    assert scenario.network.label(2) == "Oslo→r3"
    assert scenario.inventory.interfaces[2] == Interface("swp7", "198.18.0.5", 15_001)


def test_a_session_copied_from_a_terminal_is_read(save):
    session = OSPF.replace("}\n{", "}\nr1# show ip ospf database router json\n{")
    session = f"r1# show ip ospf mpls-te database json\n{session}r1# "
    copied = routefw.load(save("a.log", session.replace("\n", "\r\n").encode("utf-16")))
    assert copied.network == routefw.load(save("a", OSPF)).network


def test_ospf_costs_above_255_need_the_router_lsas_or_a_te_metric(save):
    alone = routefw.load(save("a.json", json.dumps(database(OSPF))))
    assert list(alone.network.weights[-2:]) == [256, 300 - 256]
    assert "show ip ospf database router json" in notes(alone)

    def add_te_metrics(ted):
        for edge, weight in zip(ted["edges"], NETWORK.weights, strict=True):
            edge["edge-attributes"]["te-metric"] = int(weight)

    whole = routefw.load(save("a.json", edited(OSPF, add_te_metrics)), demands="none")
    assert (list(whole.network.weights), whole.assumptions) == (list(NETWORK.weights), ())


@pytest.mark.parametrize("igp", ["ospf", "isis"])
def test_two_routers_on_an_ethernet_are_joined_by_a_cable(igp):
    network = routefw.load(CASES / f"frr_{igp}_broadcast.txt").network
    assert (list(network.sources), list(network.targets)) == ([0, 1, 1, 2], [1, 0, 2, 1])
    assert set(network.weights) == {300}


def test_parallel_cables_are_paired_by_their_addresses(save):
    def shuffle(ted):
        edges = ted["edges"]
        edges[9], edges[11] = edges[11], edges[9]

    links = routefw.load(save("a", edited(ISIS, shuffle))).network.links
    assert {(x.capacity_mbps, links[x.reverse].capacity_mbps) for x in links[8:12]} == {
        (100, 100),
        (100_000, 100_000),
    }


def test_what_a_link_lacks_or_adds_is_accounted_for(save):
    def edit(ted):
        del ted["edges"][-1], ted["edges"][2]["edge-attributes"]["max-link-bandwidth"]
        ted["edges"][3]["edge-attributes"]["max-link-bandwidth"] = 176_258_176.0
        extras = {"admin-group": 5, "srlgs": [{"srlg": 7}], "delay": 2**31 + 1500, "te-metric": 3}
        ted["edges"][0]["edge-attributes"] |= extras

    scenario = routefw.load(save("a", edited(ISIS, edit)))
    link = scenario.network.links[0]
    assert (link.tags, link.srlgs) == (("admin-group-0", "admin-group-2"), ("7",))
    assert (link.weight, link.delay_s, len(scenario.network.links)) == (10, 0.0015, 12)
    for note in ("dropped 1 one-way link", "2 links without a capacity", "not used: TE metrics"):
        assert note in notes(scenario)


BROADCAST = (CASES / "frr_ospf_broadcast.txt").read_text()
REFUSED = {
    "the file is cut short": ISIS[:5000],
    "ted.edges[0].metric: expected a valid integer": ISIS.replace('"metric":10', '"metric":[]', 1),
    "local-address: Octet 999": ISIS.replace('"198.18.0.1"', '"999.18.0.1"'),
    'router "r1" has no router id': edited(ISIS, lambda ted: ted["vertices"][0].pop("router-id")),
    'two nodes have the id "10.0.0.1"': ISIS.replace('id":"10.0.0.2"', 'id":"10.0.0.1"'),
    'needs "mpls-te on", and "link-params"': edited(ISIS, lambda ted: ted.pop("edges")),
    "not point-to-point; add the output": json.dumps(database(BROADCAST)),
    "share the LAN of 172.16.0.2": BROADCAST.replace(
        'natedRouterAddress": "172.16.0.6"', 'natedRouterAddress": "172.16.0.2"'
    ),
    "only `show ip ospf database router json` may follow": ISIS + ISIS,
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_database_that_cannot_be_right_is_refused(save, refusal, message):
    assert message in refusal(save("ted.json", REFUSED[message]))
