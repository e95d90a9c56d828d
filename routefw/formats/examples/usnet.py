"""The 24-node US network, with the traffic of Spitler and Lee's section IV-D."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import permutations

from routefw.formats.examples import rows_of
from routefw.model import Calls, Demand, Network, Scenario, Service

CAPACITY_MBPS = 160.0
OFFERED_ERLANGS = 7000.0
BEST_EFFORT_MBPS = 0.5
"""For each pair. The paper gives none; this keeps the busiest link under a fifth of capacity."""

# Name, effective Mbit/s, relative arrival rate, DSCP.
REQUEST_MIX = (
    ("qos-100k", 0.1, 50, 46),
    ("qos-150k", 0.15, 20, 40),
    ("qos-600k", 0.6, 10, 36),
    ("qos-1m", 1.0, 10, 34),
    ("qos-2500k", 2.5, 4, 26),
    ("qos-5m", 5.0, 2, 18),
    ("qos-10m", 10.0, 1, 10),
)


def usnet(name: str, burstiness: tuple[float, float]) -> Scenario:
    """Seven sizes of request and a steady best-effort flow, equally between all pairs."""
    network = _network()
    pairs = list(permutations(network.index, 2))
    erlangs_per_rate = OFFERED_ERLANGS / len(pairs) / sum(rate for _, _, rate, _ in REQUEST_MIX)
    mbps_per_pair = {
        Service(service, calls=Calls(mbps, burstiness=burstiness), dscp=dscp): (
            erlangs_per_rate * rate * mbps
        )
        for service, mbps, rate, dscp in REQUEST_MIX
    }
    mbps_per_pair[Service("best-effort", best_effort=True)] = BEST_EFFORT_MBPS
    demands = tuple(
        Demand(source, target, mbps, service.name)
        for service, mbps in mbps_per_pair.items()
        for source, target in pairs
    )
    return Scenario(network, demands, tuple(mbps_per_pair), name)


def _network() -> Network:
    cables = rows_of("usnet-links")
    bare = Network.duplex(
        ((cable["source"], cable["target"], CAPACITY_MBPS) for cable in cables),
        nodes=map(str, range(1, 25)),
    )
    links = (replace(k, length_km=float(cables[k.id // 2]["length_km"])) for k in bare.links)
    return Network(bare.nodes, tuple(links))


EXAMPLES: dict[str, Callable[[], Scenario]] = {
    name: partial(usnet, name, burstiness)
    for name, burstiness in {
        "usnet": (1.5, 2.5),
        "usnet-r1": (1.0, 1.0),
        "usnet-r1-2": (1.0, 2.0),
    }.items()
}
