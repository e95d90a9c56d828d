"""Two equal paths between two hosts: the smallest network with a routing decision.

             s2
           /    \\
    h1 - s1      s4 - h2
           \\    /
             s3

    routefw emulate emulation/topologies/diamond.py --method ecmp
    sudo mn --custom emulation/topologies/diamond.py --topo diamond --link tc
"""

from mininet.topo import Topo


class Diamond(Topo):
    def build(self, bw=100):
        s1, s2, s3, s4 = (self.addSwitch(f"s{number}") for number in range(1, 5))
        self.addLink(self.addHost("h1", ip="10.0.0.1/8", mac="02:00:00:00:00:01"), s1)
        self.addLink(self.addHost("h2", ip="10.0.0.2/8", mac="02:00:00:00:00:02"), s4)
        for middle in (s2, s3):
            self.addLink(s1, middle, bw=bw)
            self.addLink(middle, s4, bw=bw)


topos = {"diamond": Diamond}
