"""Set-up and failover on Open vSwitch's userspace datapath. It needs root.

Set-up builds and removes the 24 switches of ``example:usnet``, with a host on each. routefw also
starts Open vSwitch and the controller, and installs a plan of all pairs; bare Mininet does only
``start`` and ``stop``. Failover adds up the loss over 15 cuts of a six-switch ring, at 1,000
packets a second. A protected trunk, with the controller running, is set against one fast-failover
group from ``ovs-ofctl`` whose own link is cut.
"""

import json
import sys
from collections.abc import Iterator

import routefw
from benchmarks import Row, best_seconds
from routefw import Demand, Network, Plan, Route, Scenario, Trunk
from routefw.controller import inventory_for
from routefw_emulation import Testbed
from routefw_emulation.backends.base import Backend
from routefw_emulation.backends.mininet import MininetBackend
from routefw_emulation.backends.openvswitch import OpenVSwitch
from routefw_emulation.backends.wiring import Wiring
from routefw_emulation.sandbox import wait_until
from routefw_emulation.traffic.frames import SMALLEST_BYTES
from routefw_emulation.traffic.probing import Flow, Prober, Stream

CUTS = 15
PRIMARY, BACKUP = (0, 2, 4), (6, 8, 10)

BARE_MININET = """
import json, sys, time
from functools import partial
from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo

Mininet.inited = True  # Else it changes the machine's kernel settings.
switches, cables = json.loads(sys.argv[1])
topo = Topo()
for n in range(1, switches + 1):
    topo.addLink(topo.addSwitch(f"s{n}"), topo.addHost(f"h{n}"))
for a, b in cables:
    topo.addLink(a, b)
start = time.perf_counter()
net = Mininet(topo, switch=partial(OVSSwitch, datapath="user", batch=True), controller=None)
net.start()
net.stop()
print(time.perf_counter() - start)
"""


def run() -> Iterator[Row]:
    yield _set_up()
    yield from _failover()


def _set_up() -> Row:
    plan = routefw.plan(routefw.load("example:usnet"))
    ours = best_seconds(lambda: Testbed(plan, backend="mininet").close(), 2)
    bare = min(_bare_mininet_s(plan.scenario) for _ in range(2))
    figures = f"{ours:.1f} s", f"{bare:.1f} s", f"{ours / bare:.2f}×"
    return Row("Set up and tear down 24 switches", *figures, "at most 1.5×", ours <= 1.5 * bare)


def _bare_mininet_s(scenario: Scenario) -> float:
    wiring = Wiring(scenario.network, inventory_for(scenario))
    layout = json.dumps([len(wiring.bridges), [(a.bridge, b.bridge) for a, b in wiring.cables]])
    with OpenVSwitch("netdev") as ovs:
        isolated = "unshare", "--pid", "--fork", "--mount-proc", "--kill-child"
        return float(ovs.sandbox.run(*isolated, sys.executable, "-c", BARE_MININET, layout))


def _failover() -> Iterator[Row]:
    network = Network.duplex((a, b, 10.0) for a, b in ("AB", "BC", "CD", "AE", "EF", "FD"))
    scenario = Scenario(network, [Demand("A", "D", 1.0)])
    trunk = Trunk(scenario.demands[0], (Route(PRIMARY), Route(BACKUP, "backup")))
    bare = _bare_group_losses(scenario)
    with Testbed(Plan(scenario, (trunk,), method="shortest-path"), backend="mininet") as bed:
        for what, link in (("first link", PRIMARY[0]), ("middle link, by crankback", PRIMARY[1])):
            ours = _losses(bed.backend, bed.prober, bed.flow("A", "D"), link)
            figures = f"{ours} packets", f"{bare} packets", f"{ours / max(bare, 1):.2f}×"
            yield Row(f"Failover loss, {what}", *figures, "at most 2×", ours <= 2 * bare)


def _bare_group_losses(scenario: Scenario) -> int:
    wiring = Wiring(scenario.network, inventory_for(scenario))
    (source,), (target,) = wiring.sites("A", None), wiring.sites("D", None)
    ports = [wiring.ends[path[0]][0].number for path in (PRIMARY, BACKUP)]
    buckets = ",".join(f"bucket=watch_port:{port},output:{port}" for port in ports)
    with OpenVSwitch("netdev") as ovs:
        backend = MininetBackend(ovs, wiring)
        backend.start()
        ovs.ofctl("add-group", "s1", f"group_id=1,type=ff,{buckets}")
        ovs.ofctl("add-flow", "s1", "actions=group:1")
        onward = [wiring.ends[link][0] for link in (*PRIMARY[1:], *BACKUP[1:])]
        for port in (*onward, wiring.port(target)):
            ovs.ofctl("add-flow", port.bridge, f"actions=output:{port.number}")
        try:
            flow = Flow(source, target, 0, (1024, 9))
            return _losses(backend, Prober(backend), flow, PRIMARY[0])
        finally:
            backend.close()


def _losses(backend: Backend, prober: Prober, flow: Flow, link: int) -> int:
    return sum(_one_cut(backend, prober, flow, link) for _ in range(CUTS))


def _one_cut(backend: Backend, prober: Prober, flow: Flow, link: int) -> int:
    ports = backend.wiring.ports_of([link])
    stream = Stream(flow, 1000, SMALLEST_BYTES, [])

    def delivered_over(last_link: int) -> int:
        return sum(j.delivered and last_link in j.links for j in stream.journeys)

    wait_until(lambda: prober.burst([flow])[0].links == PRIMARY, "the primary to return")
    with prober.streaming([stream]):
        wait_until(lambda: delivered_over(PRIMARY[-1]) >= 200, "traffic on the primary")
        backend.set_ports(ports, up=False)
        wait_until(lambda: delivered_over(BACKUP[-1]) >= 300, "traffic on the backup")
    backend.set_ports(ports, up=True)
    return sum(not journey.delivered for journey in stream.journeys)
