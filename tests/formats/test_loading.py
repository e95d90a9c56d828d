"""The rules that hold for every format, and each format's own quirks."""

import json
import subprocess
import sys

import networkx as nx
import pytest

import routefw
from routefw.formats import example_names
from tests.formats.samples import FILES, cables, loads

SNAPSHOT = """<network xmlns="http://sndlib.zib.de/network">
<meta><granularity>15min</granularity><unit>KBITPERSEC</unit></meta>
<networkStructure><nodes><node id="Zürich"/><node id="Bern"/></nodes><links/></networkStructure>
<demands>{}</demands></network>"""
DEMAND = (
    "<demand><source>Bern</source><target>Zürich</target><demandValue>{}</demandValue></demand>"
)


def test_everything_assumed_is_said_in_one_warning(save, caplog):
    path = save("links.csv", "a,b,bw,owner\nA,B,10,x\nB,C,30,x\nC,D,500,x\nA,D,,x\nA,A,1,x\n")
    scenario = routefw.load(path)
    assert cables(scenario)[3] == ("A", "D", 30)
    [warning] = caplog.messages
    for part in ("--unit", "median", "--capacity", "--demands", "1 self-loop", '"owner"'):
        assert part in warning
    assert warning.endswith("; ".join(scenario.assumptions))


def test_flags_leave_nothing_to_assume(save, caplog):
    path = save("links.csv", "a,b,bw\nA,B,10\nB,C,\n")
    scenario = routefw.load(path, capacity="1G", unit="Gbit/s", demands="uniform")
    assert cables(scenario) == [("A", "B", 10_000), ("B", "C", 1000)]
    assert not caplog.messages


def test_capacities_are_dimensioned_before_the_load_is_scaled():
    normal, heavy = (routefw.load("topohub:sndlib/polska", load=load) for load in (1, 50))
    assert heavy.network == normal.network
    assert heavy.total_demand_mbps == pytest.approx(50 * normal.total_demand_mbps)
    assert 0.05 < routefw.evaluate(routefw.plan(normal, "shortest-path")).max_utilization < 1


def test_demands_between_disconnected_nodes_are_unrouted(save):
    plan = routefw.plan(routefw.load(save("links.csv", "a,b\nA,B\nC,D\n")), "shortest-path")
    assert (len(plan.trunks), len(plan.unrouted)) == (4, 8)


def test_duplicate_names_get_a_suffix(save):
    nodes = "".join(f'node [ id {n} label "{name}" ]' for n, name in enumerate(["X", "X", "X_2"]))
    scenario = routefw.load(save("a.gml", f"graph [ {nodes} edge [ source 1 target 2 ] ]"))
    assert list(scenario.network.index) == ["X", "X_2", "X_2_2"]
    assert cables(scenario)[0][:2] == ("X_2", "X_2_2")


def test_repetita_units_and_positions(save):
    demands = save("a.demands", "DEMANDS 2\nlabel src dest bw\nd0 0 2 1500\nd1 1 1 7\n")
    scenario = routefw.load(save("net.graph", FILES["net.graph"]), demands=demands)
    assert loads(scenario) == {("Zürich", "Bern"): 1.5}
    assert [node.position for node in scenario.network.nodes] == [(8.5, 47.4), (6.1, 46.2), None]
    assert [link.delay_s for link in scenario.network.links] == [0.0015, 0.0015, 0, 0]


def test_repetita_counts_must_hold(save, refusal):
    text = FILES["net.graph"]
    assert "announces 5 records and has 4" in refusal(save("a", text.replace("EDGES 4", "EDGES 5")))
    assert "more records" in refusal(save("a", text.replace("EDGES 4", "EDGES 3")))
    assert 'line 11: unknown node "3"' in refusal(save("a", text.replace("e2 1 2", "e2 1 3")))


def test_reading_repetita_imports_no_other_readers_libraries(save):
    code = "import routefw, sys; routefw.load(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", code, save("net.graph", FILES["net.graph"])]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"networkx", "scipy", "yaml", "pydantic", "mininet", "numba"} & set(modules)


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ("AB BC", "AB BC"),
        ("AB BA BC CB", "AB BC"),
        ("AB AB BC", "AB AB BC"),
        ("AB BA BC", "AB BA BC"),
    ],
)
def test_sndlib_links_are_listed_once_or_both_ways_throughout(save, pairs, expected):
    links = "".join(f"L ( {a} {b} ) 0 0 0 0 ( )\n" for a, b in pairs.split())
    text = f"?SNDlib\nNODES (\nA\nB ( 310 45 )\nC\n)\nLINKS (\n{links})\n"
    assert [a + b for a, b, _ in cables(routefw.load(save("net", text)))] == expected.split()


def test_a_common_sndlib_path_limit_is_the_hop_limit(save):
    scenario = routefw.load(save("net.txt", FILES["net.txt"].replace("UNLIMITED", "1")))
    assert scenario.services[0].hop_limit == 1


def test_a_folder_of_snapshots_is_a_time_series(save, tmp_path):
    for name, demands in {"t9": DEMAND.format(3000), "t10": "", "t11": DEMAND.format(9000)}.items():
        save(f"day/{name}.xml", SNAPSHOT.format(demands))
    [demand] = routefw.load(save("net.txt", FILES["net.txt"]), demands=tmp_path / "day").demands
    assert (demand.name, demand.mbps) == ("Bern→Zürich", 6)  # The empty one is not measured.
    assert [demand.mbps_at(time_s) for time_s in (0, 900, 1800)] == [3, 3, 9]
    save("day/network.txt", FILES["net.txt"])
    assert routefw.load(tmp_path / "day").demands == (demand,)


def test_a_snapshot_alone_says_how_to_use_it(save):
    scenario = routefw.load(save("t.xml", SNAPSHOT.format(DEMAND.format(3000))))
    assert (len(scenario.network.links), scenario.total_demand_mbps) == (0, 3)
    assert "--demands" in scenario.assumptions[0]


def test_demands_come_from_any_file_that_has_them(save, refusal):
    network = save("net.gml", FILES["net.gml"])
    for name in ("net.txt", "net.xml", "model.csv", "net.yaml"):
        scenario = routefw.load(network, demands=save(name, FILES[name]))
        assert loads(scenario) == {("Zürich", "Bern"): 30.5}
    assert "has no demands" in refusal(network, demands=network)


def test_pyntm_circuits_pair_parallel_interfaces(save):
    rows = ["A B x 1 10 one", "A B y 1 20 two", "B A y 1 20 two", "B A x 1 10 one"]
    header = "node_object_name remote_node_object_name name cost capacity circuit_id"
    text = "\n".join(["INTERFACES_TABLE", header, *rows, "", "DEMANDS_TABLE"]).replace(" ", "\t")
    assert list(routefw.load(save("m.csv", text)).network.reverses) == [3, 2, 1, 0]


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph, nx.MultiDiGraph])
def test_networkx_graphs_and_the_files_that_networkx_writes(save, tmp_path, kind):
    graph = kind(
        [("a", "b", {"capacity": 5, "weight": 2}), ("b", "a", {"capacity": 5, "weight": 2})]
    )
    graph.add_edge("b", "c", capacity=7.5)
    expected = routefw.load(graph).network
    assert len(expected.links) == graph.number_of_edges() * (1 if graph.is_directed() else 2)
    assert (expected.links[0].capacity_mbps, expected.links[0].weight) == (5, 2)
    nx.write_gml(graph, tmp_path / "g.gml")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    for key in ("links", "edges"):
        save(f"{key}.json", json.dumps(nx.node_link_data(graph, edges=key)))
    for path in tmp_path.iterdir():
        assert routefw.load(path).network == expected, path


def test_every_example_loads():
    for name in example_names():
        assert routefw.load(f"example:{name}").demands


def test_unknown_sources_get_a_suggestion(refusal):
    assert 'Did you mean "metro"?' in refusal("example:metor")
    assert 'Did you mean "topozoo/Abilene"?' in refusal("topohub:topozoo/Abilen")
    assert "unknown topohub network" in refusal("topohub:../../x")
    assert "--capacity" in refusal("example:metro", capacity="fast")


def test_a_package_adds_a_format_by_entry_point(save, tmp_path, monkeypatch):
    save("arrows-1.dist-info/METADATA", "Name: arrows\nVersion: 1\n")
    save(
        "arrows-1.dist-info/entry_points.txt", "[routefw.formats]\narrows = arrows_format:FORMAT\n"
    )
    save(
        "arrows_format.py",
        """
from routefw.formats import Format, parse_rate
FORMAT = Format("arrows", __name__, (".arrows",))
def read(document, draft):
    for line in document.lines():
        a, _, b, rate = line.split()
        draft.add_cable(draft.mention_node(a), draft.mention_node(b), parse_rate(rate))
""",
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert cables(routefw.load(save("n.arrows", "A <-> B 1G"))) == [("A", "B", 1000)]
    with pytest.raises(routefw.InputError, match=r'n\.arrows, line 2: "-1" is negative'):
        routefw.load(save("n.arrows", "A <-> B 1G\nA <-> C -1"))


def test_a_broken_added_format_is_reported_and_harms_no_other(save, tmp_path, monkeypatch, caplog):
    save("broken-1.dist-info/METADATA", "Name: broken\nVersion: 1\n")
    save("broken-1.dist-info/entry_points.txt", "[routefw.formats]\nbroken = no_such_module:X\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert cables(routefw.load(save("n.csv", "from,to,mbps\nA,B,5\n"))) == [("A", "B", 5)]
    assert 'format "broken" failed to load' in caplog.text


def test_inspect_shows_what_was_read_and_assumed(cli, save):
    path = save("links.csv", "a,b\nA,B\nA,B\nC,=D\n")
    done = cli("inspect", path, "--capacity", "10G", "--json", "--csv", "links.out.csv")
    expected = {"nodes": 4, "links": 6, "demands": 12, "components": 2, "disconnected_demands": 8}
    assert done.json.items() >= expected.items()
    assert done.stderr == f"warning: {path}: {done.json['assumptions'][0]}\n"
    assert "'=D" in path.with_name("links.out.csv").read_text()
    assert "gravity" in cli("inspect", path).stdout


def test_old_node_link_files_count_nodes_by_position(save):
    tree = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0, "bw": 5}]}
    assert cables(routefw.load(save("old.json", json.dumps(tree)))) == [("b", "a", 5)]
