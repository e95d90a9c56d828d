"""A ring with a host on each switch. Every pair has two disjoint paths, one each way round.

routefw emulate emulation/topologies/ring.py:ring,6 --method protected --fault link:s1,s2
sudo mn --custom emulation/topologies/ring.py --topo ring,6 --link tc
"""

from mininet.topo import Topo

HOST_PORT, CLOCKWISE_PORT, ANTICLOCKWISE_PORT = 1, 2, 3


class Ring(Topo):
    def build(self, size=5, bw=100):
        switches = [self.addSwitch(f"s{number}") for number in range(1, size + 1)]
        for number, switch in enumerate(switches, start=1):
            self.addLink(self.addHost(f"h{number}"), switch, port2=HOST_PORT)
            following = switches[number % size]
            self.addLink(switch, following, CLOCKWISE_PORT, ANTICLOCKWISE_PORT, bw=bw)


topos = {"ring": Ring}
