"""What the benchmarks of the flow methods share: their inputs, a clock, and a recount of plans."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

import routefw
from benchmarks import corpus
from routefw import Plan, Scenario

T = TypeVar("T")


def repetita(name: str, load: float = 1.0) -> Scenario:
    """A network with one of its matrices, such as ``Abilene.0001``."""
    folder, network = corpus() / "repetita", name.partition(".")[0]
    demands = folder / f"{name}.demands"
    return routefw.load(folder / f"{network}.graph", demands=demands, load=load)


def kdl(load: float = 1.0) -> Scenario:
    return routefw.load(corpus() / "nodelink-json" / "Kdl.json", demands="gravity", load=load)


def cpu_seconds(work: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    """The last result of a few runs, and their median CPU time."""
    times = []
    for _ in range(repeats):
        result, start = None, time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, statistics.median(times)


def recount(plan: Plan) -> tuple[float, NDArray[np.float64]]:
    """The maximum utilization and each demand's Mbit/s, from the routes alone; none is duplex."""
    network, demands = plan.scenario.network, plan.scenario.demand_arrays
    routes = plan.arrays.routes
    mbps = (demands.mbps * plan.arrays.admitted)[routes.demands] * routes.shares
    loads_mbps, at = np.zeros(len(network.links)), demands.sources[routes.demands]
    for hop in range(routes.lengths.max(initial=0)):
        going = np.flatnonzero(routes.lengths > hop)
        links = routes.links[routes.offsets[going] + hop]
        if (network.sources[links] != at[going]).any():
            raise AssertionError("a route is not joined up")
        at[going] = network.targets[links]
        loads_mbps += np.bincount(links, mbps[going], len(loads_mbps))
    if (at != demands.targets[routes.demands]).any() or demands.duplex.any():
        raise AssertionError("a route does not end at its target, or is duplex")
    peak = float((loads_mbps / network.capacities_mbps).max())
    return peak, np.bincount(routes.demands, mbps, len(demands))
