"""A network of routers with all that an import, a configuration or a lab could get wrong."""

from dataclasses import replace

from routefw import Demand, Network, Plan, Scenario, Segment, SegmentList, Trunk
from routefw.model import IgpRouter
from routefw.model.inventory import default_inventory

ODD = 'Zürich"\nrouter bgp 1'
"""A name that would be a command, if it reached a router."""

# Source, target, Mbit/s, and the weight each way. From A to E, traffic splits twice.
CABLES = [
    ("A", "B", 155.52, 10, 10),
    ("A", ODD, 100, 5, 7),
    ("B", "D", 100, 10, 10),
    (ODD, "D", 100, 15, 15),
    ("D", "E", 100, 1, 1),
    ("D", "E", 100_000, 1, 2),
    ("A", "E", 1000, 512, 300),
]


def _network():
    plain = Network.duplex((a, b, mbps) for a, b, mbps, *_ in CABLES)
    weights = (weight for cable in CABLES for weight in cable[3:])
    links = (
        replace(link, weight=weight, delay_s=0.0015 if link.id < 2 else None)
        for link, weight in zip(plain.links, weights, strict=True)
    )
    return Network(plain.nodes, tuple(links))


NETWORK = _network()
ROUTERS = {
    "A": IgpRouter("10.0.0.1", 1, max_stack_depth=3),
    "B": IgpRouter("10.0.0.2", 20, (20_000, 20_999)),
    ODD: IgpRouter("10.0.0.3", 3),
    "D": IgpRouter("10.0.0.4", 4),
    "E": IgpRouter("10.0.0.5", 5),
}
DEMANDS = [Demand("A", "E", 40.0), Demand("E", "A", 10.0)]
UNNAMED = Scenario(NETWORK, DEMANDS)
SCENARIO = UNNAMED.replace(inventory=replace(default_inventory(NETWORK), routers=ROUTERS))


def steered(scenario, *segments):
    """ECMP, except that the first demand follows these segments."""
    plan = Plan.from_weights(scenario)
    lists = (SegmentList([s if isinstance(s, Segment) else Segment(s) for s in segments]),)
    return plan.replace(
        trunks=[Trunk(plan.trunks[0].demand, segment_lists=lists), *plan.trunks[1:]]
    )
