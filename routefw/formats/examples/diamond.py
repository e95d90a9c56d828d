"""``example:diamond``: two equal paths between two hosts, the smallest routing decision."""

from routefw.model import Demand, Inventory, Network, Scenario, Site

_CABLES = ("s1", "s2"), ("s1", "s3"), ("s2", "s4"), ("s3", "s4")
_PORTS = (2, 1), (1, 2), (3, 1), (1, 3), (2, 2), (2, 2), (2, 3), (3, 2)
"""As Mininet numbers them for ``emulation/topologies/diamond.py``, so that a plan fits both."""


def _host(number: int, node: str) -> Site:
    address, mac = f"10.0.0.{number}", f"02:00:00:00:00:{number:02x}"
    return Site(node, 1, f"{address}/32", address=address, mac=mac, name=f"h{number}")


def _diamond() -> Scenario:
    network = Network.duplex((a, b, 100.0) for a, b in _CABLES)
    dpids = {node: int(node[1]) for node in network.index}
    inventory = Inventory(dpids, _PORTS, (_host(1, "s1"), _host(2, "s4")))
    demands = Demand("s1", "s4", 30.0), Demand("s4", "s1", 30.0)
    return Scenario(network, demands, name="diamond", inventory=inventory)


EXAMPLES = {"diamond": _diamond}
