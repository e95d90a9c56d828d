"""A leaf-spine fabric: every leaf is wired to every spine, and only the leaves have hosts.

routefw emulate emulation/topologies/leaf_spine.py:leafspine,spines=3 --method ecmp
sudo mn --custom emulation/topologies/leaf_spine.py --topo leafspine,spines=3 --link tc
"""

from mininet.topo import Topo


class LeafSpine(Topo):
    def build(self, leaves=3, spines=2, hosts=2, bw=100):
        # Mininet would take a dpid from the digits of a name, and give leaf1 and spine1 the same.
        upper = [self.addSwitch(f"spine{n}", dpid=f"{0x100 + n:x}") for n in range(1, spines + 1)]
        for n in range(1, leaves + 1):
            leaf = self.addSwitch(f"leaf{n}", dpid=f"{0x200 + n:x}")
            for k in range(1, hosts + 1):
                self.addLink(self.addHost(f"h{n}x{k}", ip=f"10.0.{n}.{k}/8"), leaf)
            for spine in upper:
                self.addLink(leaf, spine, bw=bw)


topos = {"leafspine": LeafSpine}
