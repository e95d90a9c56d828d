"""One small valid file of each format, and a scenario that uses every field."""

import json
from pathlib import Path

from routefw import (
    Calls,
    Demand,
    Fault,
    Inventory,
    Link,
    Network,
    Node,
    Scenario,
    Series,
    Service,
    Sinusoid,
    Site,
)

ROOT = Path(__file__).parents[2]
CASES = Path(__file__).with_name("cases")
AWKWARD_NAMES = [
    "New York, NY",
    'say "hi"',
    "$(x)",
    "<b>&amp;",
    "東京",
    "=A1",
    "NO",
    "007",
    "#1",
    "null",
]

FILES = {
    "links.csv": "source,target,capacity,weight\nZürich,Genève,2500.5,1\nGenève,Bern,155,2\n",
    "net.graph": (
        "NODES 3\nlabel x y\nZürich 8.5 47.4\nGenève 6.1 46.2\nBern 0 0\n\n"
        "EDGES 4\nlabel src dest weight bw delay\n"
        "e0 0 1 1 2500500 1500\ne1 1 0 1 2500500 1500\ne2 1 2 2 155000 0\ne3 2 1 2 155000 0\n"
    ),
    "net.txt": """\
?SNDlib native format; type: network; version: 1.0
NODES (
  Zürich ( 8.5 47.4 )
  Genève ( 6.1 46.2 )
  Bern ( 7.4 46.9 )
)
LINKS (
  L1 ( Zürich Genève ) 2500.5 0.00 0.00 0.00 ( )
  L2 ( Genève Bern ) 155 0.00 0.00 0.00 ( 155.00 40.00 )
)
DEMANDS (
  D1 ( Zürich Bern ) 1 30.5 UNLIMITED
)
""",
    "net.xml": """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes><node id="Zürich"/><node id="Genève"/><node id="Bern"/></nodes>
  <links>
   <link id="L1"><source>Zürich</source><target>Genève</target>
    <preInstalledModule><capacity>2500.5</capacity></preInstalledModule></link>
   <link id="L2"><source>Genève</source><target>Bern</target>
    <preInstalledModule><capacity>155</capacity></preInstalledModule></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Zürich</source><target>Bern</target>
   <demandValue>30.5</demandValue></demand>
 </demands>
</network>
""",
    "net.graphml": """\
<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
 <key id="d7" for="node" attr.name="label"/>
 <key id="d1" for="edge" attr.name="capacity"/>
 <graph edgedefault="undirected">
  <node id="0"><data key="d7">Zürich</data></node>
  <node id="1"><data key="d7">Genève</data></node>
  <node id="2"><data key="d7">Bern</data></node>
  <edge source="0" target="1"><data key="d1">2500.5</data></edge>
  <edge source="1" target="2"><data key="d1">155</data></edge>
 </graph>
</graphml>
""",
    "net.gml": """\
graph [
  node [ id 0 label "Z&#252;rich" ]
  node [ id 1 label "Genève" ]
  node [ id 2 label "Bern" ]
  edge [ source 0 target 1 LinkSpeedRaw 2500500000.0 ]
  edge [ source 1 target 2 capacity 155 ]
]
""",
    "graph.json": """\
{"directed": false, "multigraph": false, "graph": {},
 "nodes": [{"id": "Zürich"}, {"id": "Genève"}, {"id": "Bern"}],
 "links": [
  {"source": "Zürich", "target": "Genève", "capacity": 2500.5},
  {"source": "Genève", "target": "Bern", "capacity": 155}]}
""",
    "model.csv": (
        "INTERFACES_TABLE\nnode_object_name\tremote_node_object_name\tname\tcost\tcapacity\n"
        "Zürich\tGenève\ta\t1\t2500.5\nGenève\tZürich\tb\t1\t2500.5\n"
        "Genève\tBern\tc\t2\t155\nBern\tGenève\td\t2\t155\n\n"
        "NODES_TABLE\nname\tlon\tlat\nZürich\t8\t47\nBern\n\n"
        "DEMANDS_TABLE\nsource\tdest\ttraffic\tname\nZürich\tBern\t30.5\t\n"
    ),
    "net.mn": json.dumps(
        {
            "hosts": [{"number": "1", "opts": {"hostname": "h1", "nodeNum": 1}}],
            "switches": [
                {"number": "1", "opts": {"hostname": name}, "x": "10.0", "y": "20.0"}
                for name in ("Zürich", "Genève", "Bern")
            ],
            "links": [
                {"src": "h1", "dest": "Zürich", "opts": {}},
                {"src": "Zürich", "dest": "Genève", "opts": {"bw": 2500.5, "delay": "5"}},
                {"src": "Genève", "dest": "Bern", "opts": {"bw": 155}},
            ],
        },
        indent=1,
        ensure_ascii=False,
    ),
    "topo.py": """\
from mininet.topo import Topo
class Line(Topo):
    def build(self):
        a, b, c = map(self.addSwitch, ["Zürich", "Genève", "Bern"])
        self.addLink(a, b, bw=2500.5)
        self.addLink(b, c, bw=155)
""",
    "net.dot": """\
graph {
  "Zürich" -- "Genève" [capacity="2500.5"];
  "Genève" -- Bern [capacity=155];
}
""",
    "net.n2p": """\
<network name="net" version="5">
 <node id="2" name="Zürich"/><node id="3" name="Genève"/><node id="4" name="Bern"/>
 <layer id="1">
  <link id="5" originNodeId="2" destinationNodeId="3" capacity="2500.5"/>
  <link id="6" originNodeId="3" destinationNodeId="2" capacity="2500.5"/>
  <link id="7" originNodeId="3" destinationNodeId="4" capacity="155"/>
  <link id="8" originNodeId="4" destinationNodeId="3" capacity="155"/>
 </layer>
</network>
""",
    "net.yaml": """\
nodes: [Zürich, Genève, Bern]
links:
  - {source: Zürich, target: Genève, capacity: 2.5005G}
  - {source: Genève, target: Bern, capacity: 155}
demands:
  - {source: Zürich, target: Bern, bandwidth: 30.5}
""",
}
"""Each holds the cables Zürich–Genève of 2500.5 Mbit/s and Genève–Bern of 155."""


def cables(scenario):
    links = scenario.network.links
    return [(k.source, k.target, k.capacity_mbps) for k in links if k.id < k.reverse]


def arcs(scenario):
    return [(link.source, link.target) for link in scenario.network.links]


def notes(scenario):
    return "; ".join(scenario.assumptions)


def loads(scenario):
    return {(demand.source, demand.target): demand.mbps for demand in scenario.demands}


def everything():
    links = (
        Link(0, "A", "B", 100.0, 3, 2.0, 3.5, 120.5, 0.0015, ("duct", "bridge; north")),
        Link(1, "A", "B", 40.0, 2),
        Link(2, "B", "A", 45.0, 1),
        Link(3, "B", "A", 100.0, 0, 2.0, 3.5, 120.5, 0.0015, ("duct",)),
        Link(4, "B", "Çé", 10.0),
    )
    nodes = Node("A", (4.9, 52.4)), Node("B", (-0.1, 51.5)), Node("Çé"), Node("alone")
    services = (
        Service("video", False, Calls(2.0, 600.0, (1.5, 2.5), "pareto", 2.0), 3.0, 4, 1.5, 34),
        Service("default", best_effort=True),
    )
    demands = (
        Demand("A", "B", 1 / 3, "video", "red", True, Sinusoid(0.3, 86400.0, -90.0)),
        Demand("A", "Çé", 4.0, profile=Series(300.0, (0.5, 1.5, 0.0))),
        Demand("A", "alone", 1.0),
    )
    sites = (
        Site("A", 1, "10.0.1.0/24", "red", 7, "10.0.1.1", "02:00:00:00:00:01", "h1"),
        Site("A", 1, "10.0.1.0/24"),
    )
    inventory = Inventory(
        {"A": 1, "B": 2**64 - 1, "Çé": 16, "alone": 10**15},
        ((2, 1), (3, 2), (2, 3), (1, 2), (3, 1)),
        sites,
    )
    faults = Fault("link", "A,B#2", 60.0, 30.0), Fault("controller", "", 90.0)
    network = Network(nodes, links)
    return Scenario(network, demands, services, "everything", inventory, faults, ("a note",))
