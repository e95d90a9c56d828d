"""Rocketfuel, containerlab, Net2Plan, TOTEM, and the looser files of SNDlib and Mininet."""

import pytest

import routefw
from tests.formats.samples import CASES, FILES, arcs, cables, loads, notes

WEIGHTS = (CASES / "rocketfuel.weights.intra").read_text()


def test_rocketfuels_number_is_what_the_files_name_says(save):
    network = routefw.load(CASES / "rocketfuel.weights.intra", capacity="10G").network
    assert list(network.index) == ["Alpha,+AA1", "Beta,+BB2", "Gamma,+CC3"]
    assert (list(network.weights[::2]), set(network.capacities_mbps)) == ([2.5, 1, 9], {10_000})
    latencies = save("1221/latencies.intra", WEIGHTS.replace("2.5", "4"))
    link = routefw.load(latencies).network.links[0]
    assert (link.weight, link.delay_s) == (1, 0.004)
    link = routefw.load(save("1221/weights.intra", WEIGHTS)).network.links[0]
    assert (link.weight, link.delay_s) == (2.5, 0.004)
    renamed = save("as1221.txt", WEIGHTS)
    assert "as IGP weights (--numbers)" in notes(routefw.load(renamed))
    assert routefw.load(renamed, numbers="delay").network.links[0].delay_s == 0.0025


def test_rocketfuels_router_maps(save):
    text = (
        "1 @Alpha,+AA + bb\t(2) &1 -> <2> <3> {-9} =r1.example.net r0\n"
        "2 @Beta,+BB  \t(1) -> <1>  =r2.example.net! r0\n"
        "3 @? (1) -> <1> =192.0.2.1 r1\n-9 =peer.example.org r1\n"
    )
    assert arcs(routefw.load(save("1.cch", text)))[::2] == [
        ("Alpha,+AA1", "Beta,+BB2"),
        ("Alpha,+AA1", "3"),
    ]


def test_rocketfuels_city_maps(save):
    text = "1:Alpha, AA -> 1:New Beta, BB 4.5\n1:New Beta, BB -> 1:Alpha, AA 4.5\n"
    there, _ = routefw.load(save("edges.lat", text)).network.links
    assert (there.target, there.delay_s, there.weight) == ("1:New Beta, BB", 0.0045, 1)


def test_containerlab_links_in_both_forms(save, refusal):
    text = (CASES / "lab.clab.yml").read_text()
    assert cables(routefw.load(CASES / "lab.clab.yml")) == [("r1", "r2", 1000)]
    text += """\
    - type: veth
      endpoints: [{node: r2, interface: e2}, {node: r1, interface: e2}]
      vars: {bandwidth: 100G}
    - endpoints: ["r1:eth3", "host:r1-eth3"]
    - {type: macvlan, endpoint: {node: r1, interface: e4}, host-interface: eno1}
"""
    scenario = routefw.load(save("lab.yml", text), capacity=1)
    assert cables(scenario) == [("r1", "r2", 1), ("r2", "r1", 100_000)]
    assert "links that leave the lab" in notes(scenario)
    assert 'line 7, topology.links[0]: unknown node "r3"' in refusal(
        save("lab.yml", text.replace("r2:", "r3:").replace("    r3:", "    r2:"))
    )


DESIGN = """<network name="two" version="5">
<node id="2" xCoord="1" yCoord="2" name="A"/><node id="3" xCoord="0" yCoord="0" name="B"/>
<layer id="0" name="WDM"><link id="9" originNodeId="2" destinationNodeId="3" capacity="80"/></layer>
<layer id="1" name="IP" isDefaultLayer="true" linkCapacityUnitsName="Gbps"
  demandTrafficUnitsName="Gbps">
<link id="4" originNodeId="2" destinationNodeId="3" capacity="40" lengthInKm="400"
  propagationSpeedInKmPerSecond="200000"/>
<link id="5" originNodeId="3" destinationNodeId="2" capacity="40"/>
<demand id="6" ingressNodeId="2" egressNodeId="3" offeredTraffic="1"/>
<demand id="7" ingressNodeId="2" egressNodeId="3" offeredTraffic="2"/>
</layer><srg id="8" links="4 5"/></network>"""


def test_net2plan_layers_units_and_matrices(save):
    [link] = routefw.load(CASES / "plan.n2p").network.links
    assert link.capacity_mbps == 40
    path = save("a.n2p", DESIGN)
    scenario = routefw.load(path)
    assert (cables(scenario), loads(scenario)) == ([("A", "B", 40_000)], {("A", "B"): 3000})
    link = scenario.network.links[0]
    assert (link.length_km, link.delay_s, link.srlgs) == (400, 0.002, ("srg 8",))
    assert list(routefw.load(f"{path}:WDM").network.capacities_mbps) == [80]
    matrix = """<network><node id="0" name="Node 0"/><node id="1" name="Node 1"/><layer id="0">
    <demand id="0" ingressNodeId="1" egressNodeId="0" offeredTraffic="7"/></layer></network>"""
    assert loads(routefw.load(path, demands=save("tm.n2p", matrix))) == {("B", "A"): 7}


DOMAIN = """<domain ASID="1"><topology><nodes><node id="A"/><node id="B"/></nodes><links>
    <link id="x"><from node="A"/><to node="B"/><bw>155000</bw><delay>2</delay></link>
    <link id="y"><from node="B"/><to node="A"/><bw>155000</bw></link></links></topology>
    <igp><links><link id="x"><static><metric>7</metric></static></link></links></igp></domain>"""


def test_a_totem_domain_and_its_matrix(save):
    scenario = routefw.load(save("d.xml", DOMAIN), demands=CASES / "totem_tm.xml")
    assert (cables(scenario), loads(scenario)) == ([("A", "B", 155)], {("A", "B"): 2})
    assert list(scenario.network.weights) == [7, 1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("( 8.5 47.4 )", "( 8.5 47.4 ) core 400000"),
        ("2500.5 0.00 0.00 0.00 ( )", "2500.5"),
        ("2500.5 0.00 0.00 0.00 ( )", "2500.5 0.00 0.00 0.00"),
        (" UNLIMITED", ""),
    ],
)
def test_sndlib_records_that_run_on_or_stop_early(save, old, new):
    whole = routefw.load(save("net.txt", FILES["net.txt"]))
    assert routefw.load(save("net.txt", FILES["net.txt"].replace(old, new))) == whole


def test_a_mininet_routers_ports_count_from_zero():
    scenario = routefw.load(CASES / "router_topo.py")
    assert (len(scenario.network.nodes), len(scenario.network.links)) == (3, 4)
    assert scenario.inventory.ports[::2] == ((1, 1), (1, 2))
