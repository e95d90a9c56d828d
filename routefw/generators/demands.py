"""Traffic matrices that a network can carry, and the capacity that given traffic needs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from routefw.model import DEFAULT_SERVICE, Demand, InputError, Network
from routefw.paths import shortest_path, shortest_path_tree

MAX_ENDS = 1_000
"""In a larger network, only this many nodes send and receive: a million demands."""
MAX_NODES, MAX_LINKS = 10_000, 50_000
PROTECTED_UTILIZATION = 0.6
"""The most that a link is filled when every demand is carried twice, on disjoint paths."""

Matrix = Mapping[str, Mapping[str, float]]


def gravity_demands(
    network: Network,
    ends: Sequence[str] | None = None,
    *,
    service: str = DEFAULT_SERVICE.name,
    seed: int = 0,
) -> tuple[Demand, ...]:
    """A demand for each pair of ``ends``, in proportion to the product of their masses.

    A node's mass is the capacity that it keeps when its widest link fails, times a random factor
    from 0.5 to 1.5, drawn once for sending and once for receiving. The matrix is scaled to fit
    with 1+1 protection.
    """
    masses = _masses(network, ends)
    factors = np.random.default_rng(seed).uniform(0.5, 1.5, (2, len(masses)))
    sent, received = factors * list(masses.values())
    return _fitted(network, list(masses), np.outer(sent, received), service)


def uniform_demands(
    network: Network, ends: Sequence[str] | None = None, *, service: str = DEFAULT_SERVICE.name
) -> tuple[Demand, ...]:
    """The same demand for each pair of ``ends``, scaled to fit with 1+1 protection."""
    names = list(_masses(network, ends))
    return _fitted(network, names, np.ones((len(names), len(names))), service)


def sufficient_capacity_mbps(network: Network, demands: Iterable[Demand]) -> float:
    """A capacity that, given to every link, carries the demands with 1+1 protection."""
    matrix: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for demand in demands:
        matrix[demand.source][demand.target] += demand.mbps
        if demand.duplex:
            matrix[demand.target][demand.source] += demand.mbps
    if _too_large(network):
        return sum(sum(row.values()) for row in matrix.values())
    return float(_protected_loads(network, matrix).max(initial=0)) / PROTECTED_UTILIZATION


def _too_large(network: Network) -> bool:
    return len(network.nodes) > MAX_NODES or len(network.links) > MAX_LINKS


def _masses(network: Network, ends: Sequence[str] | None) -> dict[str, float]:
    """The mass of each end, as a fraction of the widest link."""
    if _too_large(network):
        raise InputError(
            f"demands are generated for at most {MAX_NODES:,} nodes and {MAX_LINKS:,} links; "
            "give --demands FILE or --demands none"
        )
    capacities = network.capacities_mbps if network.links else np.ones(1)
    relative = np.maximum(capacities / capacities.max(), 1e-9)
    masses = {}
    for name in network.index if ends is None else ends:
        attached = sorted(relative[link.id] for link in network.out_links[name])
        masses[name] = float(sum(attached[:-1] or attached) or relative.min())
    heaviest = set(sorted(masses, key=lambda name: -masses[name])[:MAX_ENDS])
    return {name: mass for name, mass in masses.items() if name in heaviest}


def _fitted(
    network: Network, names: list[str], shape: NDArray[np.float64], service: str
) -> tuple[Demand, ...]:
    matrix = {
        source: dict(zip(names, row, strict=True))
        for source, row in zip(names, shape.tolist(), strict=True)
    }
    loads = _protected_loads(network, matrix)
    used = loads > 0
    with np.errstate(over="ignore"):
        room = network.capacities_mbps[used] / loads[used]
    scale = PROTECTED_UTILIZATION * float(room.min()) if room.size else 1.0
    return tuple(
        Demand(source, target, float(f"{value * scale:.4g}"), service)
        for source, row in matrix.items()
        for target, value in row.items()
        if source != target
    )


def _protected_loads(network: Network, matrix: Matrix) -> NDArray[np.float64]:
    """An upper bound on the link loads of one routing with 1+1 protection.

    A shortest path and a detour round each of its links together survive any one cut, bridges
    apart, so they hold two disjoint paths (Menger). Each demand is charged once to all of those
    links. Sets of links are the bits of an integer.
    """

    @cache
    def with_detour(link: int) -> int:
        return sum(1 << member for member in (link, *_detour(network, link)))

    charges: defaultdict[int, float] = defaultdict(float)
    for source, row in matrix.items():
        tree = [network.links[p[-1]] for p in shortest_path_tree(network, source).values() if p]
        beyond = defaultdict(float, row)
        for link in reversed(tree):
            beyond[link.source] += beyond[link.target]
        charged = {source: 0}
        for link in tree:
            charged[link.target] = charged[link.source] | with_detour(link.id)
            charges[charged[link.target] ^ charged[link.source]] += beyond[link.target]
    loads = np.zeros(len(network.links))
    for links, mbps in charges.items():
        bits = np.frombuffer(links.to_bytes(len(loads) // 8 + 1, "little"), np.uint8)
        loads[np.flatnonzero(np.unpackbits(bits, bitorder="little"))] += mbps
    return loads


def _detour(network: Network, link: int) -> tuple[int, ...]:
    """A way round a link that prefers wide links; empty for a bridge."""
    weights = 1 / np.maximum(network.capacities_mbps, 1e-9)
    weights[link] = math.inf
    ends = network.links[link].source, network.links[link].target
    return shortest_path(network, *ends, weights) or ()
