"""Awkward scenarios that every method must cope with."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import cycle, permutations, repeat

from routefw.model import Calls, Demand, Link, Network, Node, Scenario, Service, Sinusoid
from routefw.routing.hosting.support import DUPLEX

OVERLOADED = ("overload", "too much to fit")
"""The cases in which a method may leave traffic out, or raise ``InfeasibleError``."""
FAILING = ("a small mesh", "parallel links", "one-way links", "services, VPNs and duplex")
"""The cases in which each cable fails in turn."""


def conformance_cases() -> dict[str, Scenario]:
    mesh = _network("AB", "BC", "CD", "DA", "AC")
    odd = ["Zürich Nord", 'say "hi"', "$(x) <b>", "東京,1"]
    odd_ring = Network.duplex((a, b, 100) for a, b in zip(odd, [*odd[1:], odd[0]], strict=True))
    return {
        "a small mesh": _all_pairs(mesh),
        "a single link": _all_pairs(_network("AB")),
        "a chain": _all_pairs(_network("AB", "BC", "CD", "DE")),
        "parallel links": _all_pairs(_network("AB", "AB", "BC", "CB", "CA")),
        "one-way links": _one_way_links(),
        "disconnected parts": _all_pairs(_network("AB", "BC", "CA", "DE", alone="F")),
        "no demands": Scenario(mesh),
        "idle demands": _all_pairs(mesh, mbps=0),
        "overload": _all_pairs(mesh, mbps=150),
        "services, VPNs and duplex": _services(mesh),
        "odd names": _all_pairs(odd_ring),
        # Whole demands can fill both ways evenly, but no greedy order finds how.
        "an uneven choice": _two_ways(10, 8, 6, 6, 6),
        "too much to fit": _two_ways(50, 45, 40, 30, 30, 30),
    }


def irregular_case() -> Scenario:
    """Links and loads of many sizes, on which a method that heeds any of them shows it."""
    cables = zip(("AB", "BC", "CD", "DE", "EF", "FA", "AD", "BE", "CF"), cycle((40, 400, 100, 150)))
    network = Network.duplex((ends[0], ends[1], capacity_mbps) for ends, capacity_mbps in cables)
    pairs = zip(permutations(network.index, 2), cycle((1, 7, 2, 12, 4, 0.5, 3)))
    return Scenario(network, [Demand(*pair, mbps) for pair, mbps in pairs])


def within_support(scenario: Scenario, unsupported: Collection[str]) -> Scenario:
    """For a method without duplex demands they become one-way, so that the rest is checked."""
    if DUPLEX not in unsupported:
        return scenario
    return scenario.replace(demands=[replace(d, duplex=False) for d in scenario.demands])


def _two_ways(*loads_mbps: float) -> Scenario:
    """Each source reaches T through X, or through Y over a link of half the capacity."""
    sources = "ABCDEF"[: len(loads_mbps)]
    cables = [(source, middle, 1000.0) for source in sources for middle in "XY"]
    network = Network.duplex([("X", "T", 120), ("Y", "T", 60), *cables])
    return Scenario(network, [*map(Demand, sources, repeat("T"), loads_mbps)])


def _network(*cables: str, alone: Iterable[str] = ()) -> Network:
    return Network.duplex(((cable[0], cable[1], 100) for cable in cables), alone)


def _all_pairs(network: Network, mbps: float = 5) -> Scenario:
    return Scenario(network, tuple(Demand(a, b, mbps) for a, b in permutations(network.index, 2)))


def _one_way_links() -> Scenario:
    """A one-way ring, with one two-way chord that a duplex demand can use."""
    ring = [Link(k, a, b, 100) for k, (a, b) in enumerate(zip("ABCD", "BCDA", strict=True))]
    links = (*ring, Link(4, "A", "C", 100, 5, weight=5), Link(5, "C", "A", 100, 4, weight=5))
    demands = (
        Demand("B", "A", 5),
        Demand("A", "C", 5, duplex=True),
        Demand("B", "D", 5, duplex=True),
    )
    return Scenario(Network(tuple(map(Node, "ABCD")), links), demands)


def _services(network: Network) -> Scenario:
    services = (
        Service("voice", calls=Calls(1, holding_s=60), hop_limit=2, dscp=46),
        Service("video", calls=Calls(4, burstiness=(1.5, 2.5)), overbooking=1.5, dscp=34),
        Service("bulk", best_effort=True),
    )
    demands = (
        Demand("A", "C", 10, "voice", duplex=True),
        Demand("B", "D", 10, "voice", duplex=True, profile=Sinusoid(0.3, period_s=600)),
        Demand("A", "C", 12, "video", vpn="red"),
        Demand("A", "C", 8, "video", vpn="blue"),
        Demand("D", "B", 8, "video", vpn="blue"),
        Demand("A", "B", 15, "bulk"),
        Demand("D", "B", 5, "bulk"),
    )
    return Scenario(network, demands, services)
