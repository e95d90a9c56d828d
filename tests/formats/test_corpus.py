"""Public files, against the counts recorded with them and against other programs' readers."""

import csv
import json
import re
from collections import Counter
from importlib.resources import files

import networkx as nx
import pyNTM
import pytest

import routefw
from routefw.analysis import link_loads

TOPOHUB = files("topohub") / "data"


def recorded(corpus, folder):
    with (corpus / "SOURCES.tsv").open() as table:
        rows = [
            row for row in csv.DictReader(table, delimiter="\t") if row["file"].startswith(folder)
        ]
    assert rows
    return [(corpus / row["file"], row) for row in rows]


def dropped(scenario, kind):
    found = re.search(rf"dropped [^;]*?(\d+) {kind}", ";".join(scenario.assumptions))
    return int(found[1]) if found else 0


def check_that_it_plans(scenario):
    plan = routefw.plan(scenario, "shortest-path")
    assert plan.trunks
    assert len(plan.trunks) + len(plan.unrouted) == len(scenario.demands)


@pytest.mark.parametrize(
    ("folder", "links_per_record"),
    [("zoo-graphml", 2), ("zoo-gml", 2), ("repetita", 1), ("pyntm", 1), ("nodelink-json", 1)],
)
def test_networks_load_with_the_recorded_counts_and_plan(corpus, folder, links_per_record):
    for path, row in recorded(corpus, folder):
        if not row["node_records"]:
            continue
        # Kdl's half a million demands are planned in the benchmarks.
        scenario = routefw.load(path, demands="none" if path.stem == "Kdl" else None)
        records = int(row["link_records"]) - dropped(scenario, "self-loop")
        assert len(scenario.network.nodes) == int(row["node_records"]), path
        assert len(scenario.network.links) == links_per_record * records, path
        if row["total_demand_as_written"]:
            assert scenario.total_demand_mbps == float(row["total_demand_as_written"])
        if path.stem != "Kdl":
            check_that_it_plans(scenario)


def test_repetita_demands_have_the_recorded_count_and_total(corpus):
    for path, row in recorded(corpus, "repetita"):
        if path.suffix == ".demands":
            scenario = routefw.load(path.with_suffix("").with_suffix(".graph"), demands=path)
            left_out = dropped(scenario, "zero demand") + dropped(scenario, "self-demand")
            assert len(scenario.demands) + left_out == int(row["demand_records"])
            total_mbps = float(row["total_demand_as_written"]) / 1e3
            assert scenario.total_demand_mbps == pytest.approx(total_mbps)


def test_miniedit_hosts_become_sites(corpus):
    for path, row in recorded(corpus, "miniedit"):
        scenario, hosts = routefw.load(path), len(json.loads(path.read_text())["hosts"])
        repeats = sum("repeats the address" in note for note in scenario.assumptions)
        assert len({site.address for site in scenario.inventory.sites}) + repeats == hosts
        assert len(scenario.network.nodes) + hosts == int(row["node_records"])
        assert len(scenario.network.links) / 2 + hosts == int(row["link_records"])
        check_that_it_plans(scenario)


def test_sndlib_samples(corpus):
    square = routefw.load(corpus / "sndlib/square.txt")
    assert [(d.name, d.mbps) for d in square.demands] == [
        ("North→South", 350),
        ("East→West", 120.5),
    ]
    assert list(square.network.capacities_mbps) == [2500] * 8
    assert "admissible paths" in square.assumptions[-1]
    triangle = routefw.load(corpus / "sndlib/triangle.xml")
    assert (len(triangle.network.links), triangle.total_demand_mbps) == (6, 380.25)


def test_zoo_gml_and_graphml_give_the_same_model(corpus):
    twins = [(gml, corpus / f"zoo-graphml/{gml.stem}.graphml") for gml in corpus.glob("zoo-gml/*")]
    twins = [pair for pair in twins if pair[1].exists()]
    assert twins
    for gml, graphml in twins:
        assert routefw.load(gml) == routefw.load(graphml), gml


def test_graphml_agrees_with_networkx(corpus):
    def links(source):
        network = routefw.load(source, demands="none").network
        return Counter((link.source, link.target, link.capacity_mbps) for link in network.links)

    for path in corpus.glob("zoo-graphml/*"):
        assert links(path) == links(nx.read_graphml(path)), path


def test_ecmp_loads_equal_pyntms_own(corpus, save):
    for path in corpus.glob("pyntm/*"):
        text = path.read_text("utf-8-sig").partition("RSVP_LSP_TABLE")[0]
        without_lsps = save(path.name, text)
        model = pyNTM.FlexModel.load_model_file(without_lsps)
        model.update_simulation()
        theirs, ours = Counter(), Counter()
        for port in model.interface_objects:
            theirs[port.node_object.name, port.remote_node_object.name] += port.traffic
        plan = routefw.plan(routefw.load(without_lsps), "ecmp")
        for link, mbps in zip(plan.scenario.network.links, link_loads(plan), strict=True):
            ours[link.source, link.target] += mbps
        # pyNTM rounds each demand's share of a link to 0.1.
        assert ours == pytest.approx(theirs, abs=0.2), path


@pytest.mark.parametrize("group", ["topozoo", "sndlib"])
def test_every_topohub_network_loads_and_plans(group):
    for path in (TOPOHUB / group).iterdir():
        graph = json.loads(path.read_text())
        scenario = routefw.load(f"topohub:{group}/{path.stem}")
        assert len(scenario.network.nodes) == len(graph["nodes"])
        assert len(scenario.network.links) == 2 * len(graph["edges"])
        if rows := graph["graph"]["demands"].values():
            total = sum(sum(row.values()) for row in rows)
            assert scenario.total_demand_mbps == pytest.approx(total)
        check_that_it_plans(scenario)
