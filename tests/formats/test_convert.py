import json
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings

import routefw
from routefw import Demand, Network, Scenario
from tests.formats.samples import AWKWARD_NAMES, FILES, cables, everything
from tests.networks import all_pairs, networks

LOSSLESS = [
    ("out.yaml", None),
    ("out.json", None),
    ("out.graphml", None),
    ("out.json", "node-link"),
]
ALL = [*LOSSLESS, ("out.csv", None)]


def there_and_back(scenario, path, to):
    routefw.convert(scenario, path, to=to)
    return routefw.load(path)


@pytest.mark.parametrize(("name", "to"), LOSSLESS)
def test_every_field_survives(tmp_path, name, to):
    assert there_and_back(everything(), tmp_path / name, to) == everything()


def test_csv_keeps_network_and_demands_and_names_what_it_loses(tmp_path, caplog):
    back = there_and_back(everything(), tmp_path / "out.csv", None)
    assert back.network == everything().network
    assert back.demands == tuple(replace(demand, profile=None) for demand in everything().demands)
    assert "service definitions, load profiles, faults, the inventory" in caplog.messages[0]


@settings(max_examples=20)
@given(network=networks())
def test_any_network_survives(tmp_path_factory, network):
    scenario, folder = replace(all_pairs(network), name="out"), tmp_path_factory.mktemp("convert")
    for name, to in ALL:
        assert there_and_back(scenario, folder / name, to) == scenario


@pytest.mark.parametrize(("name", "to"), [*ALL, ("out.py", None)])
def test_awkward_names_survive_conversion_and_planning(tmp_path, name, to):
    network = Network.duplex((a, b, 10.0) for a, b in pairwise(AWKWARD_NAMES))
    scenario = Scenario(network, [Demand(AWKWARD_NAMES[0], AWKWARD_NAMES[-1], 1.0)])
    back = there_and_back(scenario, tmp_path / name, to)
    routefw.save_plan(routefw.plan(back, "shortest-path"), tmp_path / "plan.json")
    assert routefw.load_plan(tmp_path / "plan.json").scenario.network == network


def test_networkx_reads_our_graphs_and_we_read_them_back(tmp_path):
    scenario = everything()
    routefw.convert(scenario, tmp_path / "a.graphml")
    routefw.convert(scenario, tmp_path / "a.json", to="node-link")
    tree = json.loads((tmp_path / "a.json").read_text())
    for graph in (nx.read_graphml(tmp_path / "a.graphml"), nx.node_link_graph(tree, edges="edges")):
        assert sorted(mbps for _, _, mbps in graph.edges(data="capacity_mbps")) == [
            10,
            40,
            45,
            100,
            100,
        ]
        assert routefw.load(graph).demands == scenario.demands


def test_the_command_takes_its_output_either_way(cli, save, tmp_path):
    path = save("net.txt", FILES["net.txt"])
    assert cli("convert", path, "--output", "a.yaml", "--json").json == {"files": ["a.yaml"]}
    cli("convert", "a.yaml", "b.xml", "--to", "graphml")
    assert cables(routefw.load(tmp_path / "b.xml")) == cables(routefw.load(path))
    assert "--to" in cli("convert", path, "a.xyz", status=2).stderr
