"""Eight nodes with the four services of Craveirinha, Girão-Silva, Clímaco and Martins' Table 1.

The network and its traffic are our stand-in for that paper's M1, and have only its size in common.
"""

from collections.abc import Callable

from routefw.formats.examples import rows_of
from routefw.model import Calls, Demand, Network, Scenario, Service

REVENUE_PER_MBPS = 1 / 0.016
"""A call earns one unit for each channel of 16 kbit/s that it holds."""

SHARE_OF_TRAFFIC = {
    Service("video", False, Calls(0.640, 600), REVENUE_PER_MBPS, hop_limit=3, dscp=34): 0.1,
    Service("premium-data", False, Calls(0.384, 300), REVENUE_PER_MBPS, hop_limit=4, dscp=26): 0.25,
    Service("voice", False, Calls(0.016, 60), REVENUE_PER_MBPS, hop_limit=3, dscp=46): 0.4,
    Service("data", True, Calls(0.384, 300), REVENUE_PER_MBPS, hop_limit=7, dscp=0): 0.25,
}


def eight_node() -> Scenario:
    """Three QoS services and one best-effort service, which overload the shortest paths."""
    network = Network.duplex(
        (row["a"], row["b"], float(row["capacity_mbps"])) for row in rows_of("eight-node-links")
    )
    demands = tuple(
        Demand(row["source"], row["target"], share * float(row["mbps"]), service.name)
        for service, share in SHARE_OF_TRAFFIC.items()
        for row in rows_of("eight-node-traffic")
    )
    return Scenario(network, demands, tuple(SHARE_OF_TRAFFIC), "eight-node")


EXAMPLES: dict[str, Callable[[], Scenario]] = {"eight-node": eight_node}
