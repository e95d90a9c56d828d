"""Each demand's paths: those that the most weight of trees agrees on, and then the shortest."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from routefw import Progress, RouteArrays, Scenario
from routefw.paths import Limits, candidate_paths
from routefw.plugins.semi_oblivious.trees import forest, racke_trees
from routefw.plugins.semi_oblivious.walks import Forest, heaviest_paths

_DEMANDS_AT_ONCE = 5000


def diverse_paths(
    scenario: Scenario,
    count: int,
    trees: int,
    rng: np.random.Generator,
    deadline: float,
    progress: Progress,
) -> RouteArrays:
    """Up to ``count`` paths for each demand, the first with share 1. Loads play no part.

    Trees may agree on fewer, or give paths that break a limit, or none where there is no way back.
    The shortest paths make up the number.
    """
    seed, demands = int(rng.integers(2**63)), scenario.demand_arrays
    paths = RouteArrays.join(_from_trees(scenario, count, trees, seed, deadline, progress))
    lacking = np.flatnonzero(np.bincount(paths.demands, minlength=len(demands)) < count)
    shortest = candidate_paths(
        scenario.replace(demands=demands.take(lacking)), count, deadline=deadline, progress=progress
    )
    paths = RouteArrays.join([paths, replace(shortest, demands=lacking[shortest.demands])])
    return _first_distinct(paths, count, len(scenario.network.links))


def _from_trees(
    scenario: Scenario, count: int, trees: int, seed: int, deadline: float, progress: Progress
) -> Iterator[RouteArrays]:
    """Classes that may use the same links share trees, whichever classes have demands."""
    network, demands, done = scenario.network, scenario.demand_arrays, 0
    classes, forests = 2 * demands.services + demands.duplex, dict[bytes, Forest]()
    for number in np.unique(classes).tolist():
        limits = Limits.of(network, scenario.services[number // 2], bool(number % 2))
        allowed = limits.allowed
        if not allowed.any() or time.monotonic() >= deadline:
            continue
        if allowed.tobytes() not in forests:
            grown = []
            for tree in racke_trees(network, allowed, np.random.default_rng(seed)):
                grown.append(tree)
                progress(f"building trees: {len(grown)} of {trees}")
                if len(grown) == trees or time.monotonic() >= deadline:
                    break
            forests[allowed.tobytes()] = forest(grown)
        members = np.flatnonzero(classes == number)
        for some in np.split(members, range(_DEMANDS_AT_ONCE, len(members), _DEMANDS_AT_ONCE)):
            if time.monotonic() < deadline:
                progress(f"choosing paths from the trees: {done / len(demands):.0%}")
                ends, done = (demands.sources[some], demands.targets[some]), done + len(some)
                yield heaviest_paths(
                    forests[allowed.tobytes()], network, some, *ends, count, limits
                )


def _first_distinct(paths: RouteArrays, count: int, links: int) -> RouteArrays:
    # Sums of whole numbers below 2⁴⁰ are exact, so equal paths get equal fingerprints.
    fingerprints = paths.total(np.random.default_rng(0).integers(2**40, size=links))
    order = np.lexsort((fingerprints, paths.demands))
    changes = [np.diff(key[order], prepend=-1) != 0 for key in (fingerprints, paths.demands)]
    rows = np.sort(order[changes[0] | changes[1]])
    rows = rows[np.argsort(paths.demands[rows], kind="stable")]
    ranks = np.arange(len(rows)) - np.searchsorted(paths.demands[rows], paths.demands[rows])
    return replace(paths.take(rows[ranks < count]), shares=1.0 * (ranks[ranks < count] == 0))
