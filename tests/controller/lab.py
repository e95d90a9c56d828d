"""A controller process on real Open vSwitch, observed by packets and with ``ovs-ofctl``."""

import re
import sys
from collections import Counter
from contextlib import suppress
from ipaddress import IPv4Network
from itertools import count

from os_ken.lib.packet import ethernet, ipv4, tcp, udp, vlan

from routefw.api import Client, ControllerError
from routefw.controller import dscps, inventory_for
from routefw_emulation.backends.openvswitch import OpenVSwitch
from routefw_emulation.backends.rootless import RootlessBackend
from routefw_emulation.backends.wiring import Wiring
from routefw_emulation.sandbox import wait_until

PATIENCE_S = 60
PROBE_SOURCE = bytes.fromhex("027266770002")


class Lab:
    """Unlike a ``Testbed``, it starts with no controller and no plan, and takes any flags."""

    def __init__(self, scenario):
        self.scenario, self.network = scenario, scenario.network
        self.wiring = Wiring(self.network, inventory_for(scenario))
        self.bridges = self.wiring.bridges
        self.ovs = OpenVSwitch("dummy")
        self.folder = self.ovs.folder
        self.database = self.folder / "routefw.db"
        self.address = f"unix:{self.folder}/api.sock"
        self.openflow = f"unix:{self.folder}/openflow.sock"
        self.process = self.client = None
        self._attached = False
        self._seen, self._serials = [], count()
        self.backend = RootlessBackend(self.ovs, self.wiring)
        self.backend.observers.append(lambda port, _, frame: self._seen.append((port, frame)))
        self.backend.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        log = self.log if self.process else ""
        print(log)
        if self.client:
            self.client.close()
        self.backend.close()
        self.ovs.close()
        assert "Traceback" not in log

    def start(self, *flags, program=("-m", "routefw"), attach=True):
        """Start a controller. The first time, point the switches at it."""
        self.process = self.ovs.sandbox.spawn(
            *(sys.executable, *program, "serve", "--database", self.database),
            *("--listen", self.address, "--openflow", self.openflow),
            *("--audit-interval", "0", "--settle", "50ms", *flags),
            log="serve.log",
        )
        if self.client:
            self.client.close()
        self.client = Client(self.address, timeout_s=PATIENCE_S)
        wait_until(
            lambda: self.process.poll() is not None or self._serves(), "the start", PATIENCE_S
        )
        assert self.process.poll() is None, self.log
        if attach and not self._attached:
            self._attached = True
            self.ovs.connect(self.openflow, *self.bridges.values())
        return self.client

    def _serves(self):
        with suppress(ControllerError):
            self.client.wait_until_serving(1)
            return True

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return (self.folder / "serve.log").read_text()

    def settle(self, condition=lambda status: True):
        """Wait until the controller has nothing left to do, and return its status."""

        def settled():
            status = self.client.status()
            return status if status.settled and condition(status) else None

        return wait_until(settled, "the controller to settle", PATIENCE_S)

    def set_cable(self, name, *, up):
        self.backend.set_ports(self.wiring.ports_of(self.network.find_links(name)), up=up)

    def settle_with_down(self, *cables):
        down = {link for name in cables for link in self.network.find_links(name)}
        return self.settle(lambda status: {k.id for k in status.links if k.state == "down"} == down)

    def limit_table(self, node, table, flows):
        """Make a switch refuse more flows than this in one table."""
        self.ovs.vsctl(
            *("--", "--id=@t", "create", "Flow_Table", f"flow_limit={flows}"),
            *("overflow_policy=refuse", "--", "set", "Bridge", self.bridges[node]),
            f"flow_tables:{table}=@t",
        )

    def site(self, node, vpn=None):
        return self.wiring.sites(node, vpn)[0]

    def frame(self, source, target, service=None, vpn=None, udp_port=9, tcp_port=None, size=64):
        here, there = self.site(source, vpn), self.site(target, vpn)
        frame = ethernet.ethernet("02:00:00:00:ff:02", "02:00:00:00:ff:01", 0x0800)
        if here.vlan:
            frame.ethertype = 0x8100
            frame /= vlan.vlan(vid=here.vlan)
        addresses = (str(IPv4Network(site.prefix)[-1]) for site in (here, there))
        tos = dscps(self.scenario)[service] << 2 if service else 0
        frame /= ipv4.ipv4(
            tos=tos, proto=6 if tcp_port else 17, src=next(addresses), dst=next(addresses)
        )
        frame /= tcp.tcp(tcp_port, 9) if tcp_port else udp.udp(udp_port, udp_port)
        frame /= b"mark" + next(self._serials).to_bytes(size)
        frame.serialize()
        return bytes(frame.data)

    def inject(self, site, *frames):
        """Send frames from a site. Returns each port that a frame then left by, and the frame."""
        self.ovs.flush_cache()
        self._seen.clear()
        for first in range(0, len(frames), 50):  # A dummy port queues only 100 frames.
            for frame in frames[first : first + 50]:
                self.backend.send(self.wiring.port(site), frame)
            wait_until(lambda: self.backend.is_quiet(self._seen.__len__), "the links to fall quiet")
        return self.seen()

    def seen(self):
        return [(port, frame) for port, frame in self._seen if frame[6:12] != PROBE_SOURCE]

    def send(self, source, target, service=None, vpn=None, **fields):
        frame = self.frame(source, target, service, vpn, **fields)
        return [seen for seen in self.inject(self.site(source, vpn), frame) if b"mark" in seen[1]]

    def route(self, source, target, service=None, vpn=None, **fields):
        """The nodes that a packet passes, or ``None`` if it does not reach the target's site."""
        ports = [port for port, _ in self.send(source, target, service, vpn, **fields)]
        nodes = {bridge: node for node, bridge in self.bridges.items()}
        arrived = ports[-1:] == [self.wiring.port(self.site(target, vpn))]
        return "".join(nodes[port.bridge] for port in ports) if arrived else None

    def dump(self, node):
        """A switch's flows, groups and meters, as ``ovs-ofctl`` prints them."""
        bridge = self.bridges[node]
        flows = self.ovs.ofctl("--no-stats", "--no-names", "dump-flows", bridge).splitlines()
        groups = self.ovs.ofctl("--no-names", "dump-groups", bridge).splitlines()[1:]
        meters = re.findall(r"meter=\d+.*\n.*", self.ovs.ofctl("dump-meters", bridge))
        return sorted(" ".join(line.split()) for line in (*flows, *groups, *meters))

    def tables(self):
        return {bridge: self.dump(node) for node, bridge in self.bridges.items()}

    def behaviour(self):
        """The tables up to numbering: each label, group and meter is replaced by what it does."""
        tables = self.tables()
        peers = {port: peer.bridge for port, peer in self.wiring.peers.items()}
        return {
            bridge: Counter(_unnumbered(bridge, line, tables, peers) for line in lines)
            for bridge, lines in tables.items()
        }


def _unnumbered(bridge, line, tables, peers):
    def definition(at, pattern):
        (found,) = [other for other in tables[at] if re.search(pattern, other)]
        return f"<{_unnumbered(at, found, tables, peers)}>"

    def bucket(text):
        def label(match):
            # It is read by the switch that the output leads to; with IN_PORT, the watched port.
            port = re.search(r"output:(\d+)", text) or re.search(r"watch_port:(\d+)", text)
            return definition(peers[bridge, int(port[1])], rf"mpls_label={match[1]},")

        return re.sub(r"set_field:(\d+)->mpls_label", label, text)

    line = "bucket=".join(map(bucket, line.split("bucket=")))
    line = re.sub(r"group:(\d+)", lambda m: definition(bridge, rf"^group_id={m[1]},"), line)
    line = re.sub(r"meter:(\d+)", lambda m: definition(bridge, rf"^meter={m[1]} "), line)
    return re.sub(r"(group_id|meter|mpls_label)=\d+", r"\1", line)
