"""Traffic matrices that a network can carry, and the capacity that given traffic needs."""

from collections.abc import Iterable, Sequence

import numpy as np

from routefw.generators.protection import protected_loads
from routefw.model import DEFAULT_SERVICE, Demand, DemandArrays, InputError, Network
from routefw.model.arrays import Floats
from routefw.model.demand_arrays import from_objects, to_objects

MAX_ENDS = 1_000
"""In a larger network, only this many nodes send and receive: a million demands."""
MAX_NODES, MAX_LINKS = 10_000, 50_000
PROTECTED_UTILIZATION = 0.6
"""The most that a link is filled when every demand is carried twice, on disjoint paths."""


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
    return to_objects(gravity_arrays(network, ends, seed), list(network.index), [service])


def gravity_arrays(network: Network, ends: Sequence[str] | None, seed: int) -> DemandArrays:
    masses = _masses(network, ends)
    factors = np.random.default_rng(seed).uniform(0.5, 1.5, (2, len(masses)))
    sent, received = factors * list(masses.values())
    return _fitted(network, list(masses), np.outer(sent, received))


def uniform_demands(
    network: Network, ends: Sequence[str] | None = None, *, service: str = DEFAULT_SERVICE.name
) -> tuple[Demand, ...]:
    """The same demand for each pair of ``ends``, scaled to fit with 1+1 protection."""
    return to_objects(uniform_arrays(network, ends), list(network.index), [service])


def uniform_arrays(network: Network, ends: Sequence[str] | None) -> DemandArrays:
    names = list(_masses(network, ends))
    return _fitted(network, names, np.ones((len(names), len(names))))


def sufficient_capacity_mbps(network: Network, demands: Iterable[Demand] | DemandArrays) -> float:
    """A capacity that, given to every link, carries the demands with 1+1 protection."""
    if not isinstance(demands, DemandArrays):
        demands = from_objects(list(demands), network.index, {})
    sources = np.append(demands.sources, demands.targets[demands.duplex])
    targets = np.append(demands.targets, demands.sources[demands.duplex])
    mbps = np.append(demands.mbps, demands.mbps[demands.duplex])
    if _too_large(network):
        return float(mbps.sum())
    loads = protected_loads(network, sources, targets, mbps)
    return float(loads.max(initial=0)) / PROTECTED_UTILIZATION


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


def _fitted(network: Network, names: list[str], shape: Floats) -> DemandArrays:
    nodes = np.array([network.index[name] for name in names], np.int64)
    rows, columns = np.nonzero(~np.eye(len(nodes), dtype=bool))
    sources, targets, mbps = nodes[rows], nodes[columns], shape[rows, columns]
    loads = protected_loads(network, sources, targets, mbps)
    used = loads > 0
    with np.errstate(over="ignore"):
        room = network.capacities_mbps[used] / loads[used]
    scale = PROTECTED_UTILIZATION * float(room.min()) if room.size else 1.0
    return DemandArrays(sources, targets, _to_four_digits(mbps * scale))


def _to_four_digits(values: Floats) -> Floats:
    """The numbers that ``.4g`` prints, so that files hold short ones."""
    with np.errstate(all="ignore"):
        places = 3 - np.floor(np.log10(values))
        power = 10.0 ** np.abs(places)
        shifted = np.where(places < 0, values / power, values * power)
        digits = np.rint(shifted)
        rounded: Floats = np.where(places < 0, digits * power, digits / power)
        # Near a tie, or beyond the powers of ten that are exact, the arithmetic above is not.
        doubtful = ~((np.abs(shifted - digits) < 0.499999) & (power <= 1e22))
    rounded[doubtful] = [float(f"{value:.4g}") for value in values[doubtful].tolist()]
    return rounded
