"""The network that is soaked, and the plans that take turns on it."""

import routefw
from routefw import Calls, Demand, Network, Plan, Scenario, Segment, SegmentList, Service, Trunk

# A prism: it stays connected through any two cuts.
CABLES = "AB", "BC", "CA", "DE", "EF", "FD", "AD", "BE", "CF"
NODES = "ABCDEF"

SCENARIO = Scenario(
    Network.duplex((a, b, 10.0) for a, b in CABLES),
    [
        *(Demand(a, b, 0.2, "voice") for a, b in ("AE", "EA", "BF", "CD", "DB", "AB")),
        Demand("F", "A", 0.2, "voice", duplex=True),
        Demand("C", "E", 0.2, "voice", vpn="red", duplex=True),
        Demand("A", "E", 0.2, "web"),
    ],
    [Service("voice", calls=Calls(3.0), dscp=46), Service("web", best_effort=True)],
)


def plans():
    methods = "cspf", "ecmp", "shortest-path", "protected"
    return [*(routefw.plan(SCENARIO, method) for method in methods), _steered()]


def _steered():
    """Segment lists with a midpoint, weights of its own, and best effort admitted in part."""

    def trunk(demand):
        midpoint = next(node for node in NODES[::-1] if node not in (demand.source, demand.target))
        lists = [SegmentList([Segment(midpoint), Segment(demand.target)])]
        return Trunk(demand, segment_lists=lists, admitted=0.5 if demand.service == "web" else 1)

    weights = [1 + link.id // 2 % 3 for link in SCENARIO.network.links]
    return Plan(SCENARIO, map(trunk, SCENARIO.demands), weights=weights)
