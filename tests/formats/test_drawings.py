"""yEd, Gephi, igraph, Graphviz and networkx 1: files that were made to be looked at."""

import json

import pytest

import routefw
from routefw.formats.text.units import rate_in_label
from tests.formats.samples import CASES, arcs, cables, loads, notes

YED = (CASES / "yed_lines.graphml").read_text()


def test_yed_names_come_before_a_labels_children_and_up_is_up():
    north, south = routefw.load(CASES / "yed_names.graphml").network.nodes
    assert (north.name, south.name) == ("North", "South")
    assert north.position == (south.position[0], south.position[1] + 5)


@pytest.mark.parametrize(
    ("heads", "expected"),
    [
        ('source="none" target="none"', [("Hub", "East"), ("East", "Hub")]),
        ('source="delta" target="standard"', [("Hub", "East"), ("East", "Hub")]),
        ('source="none" target="standard"', [("Hub", "East")]),
        ('source="standard" target="none"', [("East", "Hub")]),
    ],
)
def test_yed_arrowheads_tell_the_direction_and_labels_the_rate(save, heads, expected):
    scenario = routefw.load(save("a.graphml", YED.replace('source="none" target="none"', heads, 1)))
    assert arcs(scenario) == [*expected, ("Hub", "Westend"), ("Westend", "Hub")]
    assert set(scenario.network.capacities_mbps) == {10_000}


def test_a_yed_group_is_no_node():
    assert list(routefw.load(CASES / "yed_group.graphml").network.index) == ["A", "B"]


def test_yed_live(save):
    text = """<graphml><graph edgedefault="directed">
    <node id="n0"><data key="d2"><x:List><y:Label Text="A"/></x:List></data>
      <data key="d3"><y:RectD X="0" Y="10" Width="2" Height="2"/></data></node>
    <node id="n1"><data key="d2"><x:List><y:Label><y:Label.Text>B</y:Label.Text></y:Label></x:List>
      </data></node>
    <edge source="n0" target="n1"><data key="d9"><yjs:PolylineEdgeStyle/></data></edge>
    <edge source="n0" target="n1">
      <data key="d9"><yjs:PolylineEdgeStyle targetArrow="TRIANGLE"/></data></edge>
    </graph></graphml>"""
    scenario = routefw.load(save("a.graphml", text))
    assert arcs(scenario) == [("A", "B"), ("B", "A"), ("A", "B")]
    assert scenario.network.nodes[0].position == (1, -11)


def test_yed_gml(save):
    text = """Creator "yFiles"
    graph [ directed 1
      node [ id 0 label "Site" isGroup 1 ]
      node [ id 1 label "A" gid 0 graphics [ x 1 y 10 ] ]
      node [ id 2 label "<html><b>B</b></html>" gid 0 graphics [ x 1 y 20 ] ]
      edge [ source 1 target 2 label "STM-1" graphics [ fill "#000000" ] ] ]"""
    scenario = routefw.load(save("a.gml", text))
    assert cables(scenario) == [("A", "B", 155.52)]
    assert [node.position for node in scenario.network.nodes] == [(1, -10), (1, -20)]


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("OC-48", 2488.32),
        ("OC-192c", 9953.28),
        ("OC192/STM64", 9953.28),
        ("stm-64", 9953.28),
        ("DS-3", 44.736),
        ("E1", 2.048),
        ("10GE", 10_000),
        ("10G Ethernet", 10_000),
        ("10 Gigabit Ethernet", 10_000),
        ("Fast Ethernet", 100),
        ("2,5 Gbps", 2500),
        ("2x10GE, leased", 20_000),
        ("2 x STM-1", 311.04),
        ("<10 Gbps", None),
        ("2.5-10 Gbps", None),
        ("OC-12 or OC-48", None),
        ("E1/0", None),
        ("ge-0/0/1", None),
        ("10.0.0.0/30", None),
        ("300 m", None),
        ("Completion 2007-2008", None),
    ],
)
def test_rates_in_labels(label, mbps):
    assert rate_in_label(label) == mbps


def test_the_zoos_labels_and_circuits_in_cells_give_capacities(save):
    expected = [("A", "B", 9953.28), ("B", "C", 44.736)]
    assert cables(routefw.load(CASES / "zoo_label.gml")) == expected
    assert cables(routefw.load(save("a.csv", "from,to,speed\nA,B,OC-192\nB,C,DS3\n"))) == expected
    typed = save("b.csv", "from,to,type\nA,B,POS OC-192\nB,C,DS3 leased\n")
    assert cables(routefw.load(typed)) == expected


def test_gephis_value_is_the_weight():
    assert list(routefw.load(CASES / "gephi_value.gml").network.weights) == [7, 7]


def test_igraphs_nan_is_a_missing_value(save):
    text = (CASES / "igraph_nan.gml").read_text().replace("capacity", "weight NaN capacity")
    network = routefw.load(save("a.gml", text)).network
    assert [node.position for node in network.nodes] == [(1.5, 2.5), None]
    assert list(network.weights) == [1, 1]


def test_old_networkx_gives_ends_by_position(save):
    assert arcs(routefw.load(CASES / "nx1_from_one.json"))[::2] == [("1", "2"), ("2", "3")]
    tree = {"nodes": [{"id": 2}, {"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]}
    old, new = (save(f"{len(str(g))}{type(g)}", json.dumps(tree | {"graph": g})) for g in ([], {}))
    for path, ends in ((old, ("2", "0")), (new, ("0", "1"))):
        assert arcs(routefw.load(path))[0] == ends
        assert "--link-ends" in notes(routefw.load(path))
    assert arcs(routefw.load(old, link_ends="id"))[0] == ("0", "1")
    assert arcs(routefw.load(new, link_ends="position"))[0] == ("2", "0")


def test_dot_defaults_chains_subgraphs_and_comments(save):
    text = r"""/* A drawing. */
    strict graph "Core net" {
      node [shape=box]; rankdir=LR
      n0 [label="New\nYork", pos="1,2!"]  // A label is the name.
      "b \"x\"" [label=<<b>Boston</b>>]
      edge [bw="10G"]
      n0:p1:e -- "b \"x\"" -- c [weight=3]
      subgraph cluster_west { edge [bw=OC3]; c -- {d e} }
      d -- e; e -- d [weight=2]
      n0 -- e [style=invis]
    }"""
    scenario = routefw.load(save("drawing", text))
    assert (scenario.name, scenario.network.nodes[0].position) == ("Core net", (1, 2))
    assert cables(scenario) == [
        ("New York", "Boston", 10_000),
        ("Boston", "c", 10_000),
        ("c", "d", 155.52),
        ("c", "e", 155.52),
        ("d", "e", 10_000),
    ]
    assert list(scenario.network.weights[::2]) == [3, 3, 1, 1, 2]


def test_dot_directions_and_bare_labels(save):
    path = save("a.gv", "digraph { a -> b [dir=both, label=5]; b -> c [dir=back]; a -> c }")
    assert arcs(routefw.load(path)) == [("a", "b"), ("b", "a"), ("c", "b"), ("a", "c")]
    assert "--numbers" in notes(routefw.load(path))
    assert list(routefw.load(path, numbers="weight").network.weights) == [5, 5, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph {\na -- ;\n}", 'line 2: not valid DOT: did not expect ";"'),
        ("graph {\na -- b", "line 2: not valid DOT: the file is cut short"),
        ("graph {\na -> b }", "line 2: not valid DOT: a graph's edges are"),
        ("graph {\na -- b [capacity=fast] }", 'line 2: capacity: "fast" is not a rate'),
        ("graph " + "{" * 500 + "}" * 500, "nested over the limit"),
        ("graph { {N} -- {N} }".replace("N", " ".join(map(str, range(1100)))), "over the limit"),
    ],
    ids=range(6),
)
def test_bad_dot(save, refusal, text, message):
    assert message in refusal(save("a.dot", text))


YATES = """digraph topology {
s1 [type=switch, id=1]; s2 [type=switch, id=2];
h1 [type=host, ip="10.0.0.1"]; h2 [type=host, ip="10.0.0.2"]; h10 [type=host, ip="10.0.0.3"];
s1 -> s2 [src_port=2, dst_port=3, cost=0, capacity="1Gbps"];
s2 -> s1 [src_port=3, dst_port=2, cost=0, capacity="1Gbps"];
h1 -> s1 [src_port=1, dst_port=1]; s1 -> h1 [src_port=1, dst_port=1];
s2 -> h2 [src_port=1, dst_port=9]; h10 -> s2 [src_port=1, dst_port=2];
}"""


def test_yates_hosts_stand_for_their_switches_in_the_order_of_the_hosts_file(save):
    assert cables(routefw.load(CASES / "yates.dot")) == [("s1", "s2", 1000)]
    network = save("topologies/t.dot", YATES)
    matrix = save("m.txt", "0 1e6 2e6 4e6 0 8e6 16e6 32e6 0\n")
    guessed = routefw.load(network, demands=matrix)
    assert loads(guessed) == {("s1", "s2"): 3, ("s2", "s1"): 20}
    assert "h1, h2, h10 (--hosts)" in notes(guessed)
    assert guessed.inventory.ports == ((2, 3), (3, 2))
    assert [(site.node, site.port) for site in guessed.inventory.sites] == [
        ("s1", 1),
        ("s2", 1),
        ("s2", 2),
    ]
    save("hosts/t.hosts", "h2\nh1\nh10\n")
    assert loads(routefw.load(network, demands=matrix)) == {("s2", "s1"): 33, ("s1", "s2"): 12}
    other = save("order.txt", "h10\nh2\nh1\n")
    assert loads(routefw.load(network, demands=matrix, hosts=other))["s1", "s2"] == 48
