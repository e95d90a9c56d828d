import json
import logging
import shutil
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

import routefw
from routefw import Network, Scenario, Site
from routefw_emulation.backends.openvswitch import OpenVSwitch
from routefw_emulation.sandbox import search_path
from tests.formats.samples import AWKWARD_NAMES, FILES, ROOT, cables, loads

TOPOLOGIES = ROOT / "emulation/topologies"
HEAD = "from mininet.topo import Topo\nfrom mininet.net import Mininet\n"
LAB = """
print("a file may print")
class Lab(Topo):
    def __init__(self, bw=10):
        Topo.__init__(self)
        s1, s2 = self.addSwitch("s1", dpid="00000000000000ab"), self.addSwitch("s2")
        s3 = self.addSwitch("s3")
        self.addLink(s2, s1, 7, 8, bw=bw, delay="5ms")
        self.addLink(s1, s2, port1=9, port2=5, bw=20, delay=250)
        self.addLink(s2, s3, bw=30, delay="1s", loss=1)
        self.addLink(self.addHost("h10"), s1, port2=1)
        self.addLink(s1, self.addHost("h2", ip="192.168.0.9/24", mac="02:00:00:00:00:09"), 2)
        self.addLink(self.addHost("h3"), s3)
if __name__ == "__main__":
    Mininet(Lab()).start()
"""


def test_ports_dpids_and_addresses_are_kept(save, capsys):
    scenario = routefw.load(save("lab.py", HEAD + LAB))
    inventory = scenario.inventory
    wiring = {
        (link.source, link.target, link.capacity_mbps, link.delay_s): ports
        for link, ports in zip(scenario.network.links, inventory.ports, strict=True)
    }
    assert wiring["s1", "s2", 10, 0.005] == (8, 7)
    assert wiring["s1", "s2", 20, 0.00025] == (9, 5)
    assert inventory.dpids == {"s1": 0xAB, "s2": 2, "s3": 3}
    assert set(inventory.sites) == {
        Site("s1", 2, "192.168.0.9/32", address="192.168.0.9", mac="02:00:00:00:00:09", name="h2"),
        Site("s3", 2, "10.0.0.2/32", address="10.0.0.2", name="h3"),
        Site("s1", 1, "10.0.0.3/32", address="10.0.0.3", name="h10"),
    }
    assert loads(scenario).keys() == {("s1", "s3"), ("s3", "s1")}
    assert "link loss" in scenario.assumptions[-1]
    assert not capsys.readouterr().out
    assert "Mininet" not in logging.getLoggerClass().__name__


@pytest.mark.parametrize("choice", ["lab,55", "lab,bw=55", "Lab,55"])
def test_a_topology_is_chosen_as_mn_does(save, refusal, choice):
    path = save("lab.py", HEAD + LAB + "topos = {'lab': Lab, 'other': lambda: Lab(1)}")
    assert 55 in routefw.load(f"{path}:{choice}").network.capacities_mbps
    assert "FILE.py:NAME: lab, other" in refusal(path)
    assert 'Did you mean "other"?' in refusal(f"{path}:othr")


def test_switches_whose_names_give_no_dpid_of_their_own_get_one(save):
    text = FILES["topo.py"].replace("Zürich", "a1").replace("Genève", "b1")
    assert routefw.load(save("t.py", text)).inventory.dpids == {"a1": 1, "b1": 2, "Bern": 3}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("net = Mininet()\n", "line 3: this script builds its own Mininet"),
        ("def a(): Mininet()\ndef b(): a()\nb()\n", "line 5: this script builds its own Mininet"),
        ("if __name__ == '__main__':\n    Mininet()\n", "Topo subclass"),
        ("print 'hello'\n", "line 3: this looks like Python 2"),
        ("class T(Topo):\n    def build(self): xrange(3)\n", "line 4: this looks like Python 2"),
        ("class T(Topo):\n    def build(self): 1 / 0\n", "line 4: ZeroDivisionError"),
        ("class T(Topo):\n    def build(self, k): pass\n", "FILE.py:NAME,4"),
        ("raise SystemExit(0)\n", "line 3: SystemExit"),
        ("topos = {'t': lambda: 3}\n", "not a Topo"),
        ("", "found no Topo subclass"),
    ],
)
def test_a_file_that_cannot_be_used_says_what_to_change(save, refusal, body, message):
    assert message in refusal(save("t.py", HEAD + body))


def test_miniedit_numbers_ports_in_the_order_of_its_links(save):
    tree = json.loads(FILES["net.mn"]) | {"application": {"ipBase": "172.16.0.0/12"}}
    inventory = routefw.load(save("net.mn", json.dumps(tree))).inventory
    assert inventory.ports == ((2, 1), (1, 2), (2, 1), (1, 2))
    assert [(site.node, site.port, site.address) for site in inventory.sites] == [
        ("Zürich", 1, "172.16.0.1")
    ]


@pytest.mark.parametrize(
    ("source", "nodes", "cable_count", "sites"),
    [
        ("diamond.py", 4, 4, 2),
        ("ring.py:ring,6", 6, 6, 6),
        ("leaf_spine.py:leafspine,spines=3", 6, 9, 6),
    ],
)
def test_the_example_topologies(source, nodes, cable_count, sites):
    scenario = routefw.load(f"{TOPOLOGIES}/{source}")
    assert len(scenario.network.nodes) == nodes
    assert (len(cables(scenario)), len(scenario.inventory.sites)) == (cable_count, sites)


def test_an_exported_topology_keeps_links_and_inventory(save, tmp_path):
    def wiring(scenario):
        links = (replace(link, id=0, reverse=0) for link in scenario.network.links)
        return Counter(zip(links, scenario.inventory.ports, strict=True))

    original = routefw.load(save("lab.py", HEAD + LAB))
    routefw.convert(original, tmp_path / "out.py")
    back = routefw.load(tmp_path / "out.py")
    assert wiring(back) == wiring(original)
    assert back.inventory.dpids == original.inventory.dpids
    assert set(back.inventory.sites) == set(original.inventory.sites)


@pytest.mark.mininet
def test_stock_mn_builds_an_exported_network_and_pings_across_it(tmp_path):
    names = AWKWARD_NAMES[:3]
    network = Network.duplex([(names[0], names[1], 10.0), (names[1], names[2], 10_000.0)])
    routefw.convert(Scenario(network), tmp_path / "out.py")
    flags = "--topo routefw --switch ovsbr,datapath=user --controller none --test pingall"
    mn = shutil.which("mn", path=f"{Path(sys.executable).parent}:{search_path()}")
    # Not as __main__: after a failure, that would kill processes by name and delete files in /tmp.
    run_mn = f"import runpy; runpy.run_path({mn!r})['MininetRunner']()"
    with OpenVSwitch("netdev") as ovs:
        confined = "unshare", "-pf", "--mount-proc", "--kill-child", sys.executable, "-c", run_mn
        arguments = "--custom", tmp_path / "out.py", *flags.split()
        status = ovs.sandbox.spawn(*confined, *arguments, log="mn.log").wait(timeout=120)
        log = (ovs.sandbox.folder / "mn.log").read_text()
    assert status == 0, log
    assert "0% dropped (6/6 received)" in log
