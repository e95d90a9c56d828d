import json
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import routefw
from routefw import Demand, MatrixSeries, Network, Node, Scenario, Service
from tests.formats.samples import AWKWARD_NAMES, FILES, cables, everything
from tests.networks import networks

LOSSLESS = [
    ("out.yaml", None),
    ("out.json", None),
    ("out.graphml", None),
    ("out.json", "node-link"),
    ("out.dot", None),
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


TRICKY = st.sampled_from([*"\"'\\%<>&#=,;|:{}[]- aé東0", "\\n", "->", "//", "total", "from"])
NAMES = st.lists(TRICKY, min_size=1, max_size=4).map("".join).filter(lambda n: n == n.strip())
AMOUNTS = st.floats(1e-6, 1e9)


@st.composite
def scenarios(draw):
    """Any network under awkward names, with any demands and perhaps a series of them."""
    shape = draw(networks())
    size = len(shape.nodes)
    names = draw(st.lists(NAMES, min_size=size, max_size=size, unique=True))
    named = dict(zip(shape.index, names, strict=True))
    places = st.none() | st.tuples(st.floats(-1e6, 1e6), st.floats(-90, 90))
    extras = {"capacity_mbps": AMOUNTS, "weight": AMOUNTS, "delay_s": st.none() | AMOUNTS}
    details = draw(
        st.fixed_dictionaries(
            extras | dict.fromkeys(("srlgs", "tags"), st.lists(NAMES, max_size=2).map(tuple))
        )
    )
    links = [replace(k, source=named[k.source], target=named[k.target]) for k in shape.links]
    links[:1] = [replace(link, **details) for link in links[:1]]
    ends = st.permutations(names).map(lambda order: tuple(order[:2]))
    keys = draw(st.lists(st.tuples(ends, st.none() | NAMES), max_size=4, unique=True))
    profiles = [None] * len(keys)
    if keys and draw(st.booleans()):
        times_s = sorted(draw(st.sets(st.floats(0, 2e9), min_size=2, max_size=3)))
        factors = [[draw(st.floats(0, 10)) for _ in keys] for _ in times_s]
        profiles = MatrixSeries(factors, draw(AMOUNTS), times_s).profiles()
    demands = [
        Demand(*pair, draw(AMOUNTS), "default", vpn, draw(st.booleans()), profile)
        for (pair, vpn), profile in zip(keys, profiles, strict=True)
    ]
    network = Network([Node(name, draw(places)) for name in names], links)
    return Scenario(network, demands, [Service("default")], "out")


@settings(max_examples=30)
@given(scenario=scenarios())
def test_any_scenario_survives(tmp_path_factory, scenario):
    folder = tmp_path_factory.mktemp("convert")
    for name, to in LOSSLESS:
        assert there_and_back(scenario, folder / name, to) == scenario, name
    steady = replace(scenario, demands=[replace(d, profile=None) for d in scenario.demands])
    assert there_and_back(steady, folder / "out.csv", None) == steady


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
