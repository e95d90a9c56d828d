"""The few shortest paths of every demand, as arrays."""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from routefw.model import RouteArrays, Scenario
from routefw.model.arrays import column, offsets_of, sealed


def candidate_paths(
    scenario: Scenario,
    count: int,
    weights: ArrayLike | None = None,
    *,
    deadline: float = math.inf,
    progress: Callable[[str], None] = lambda _: None,
) -> RouteArrays:
    """The ``count`` shortest loop-free paths of every demand, or as many as it has, in order.

    Paths keep to the limits of the demand's service, and to two-way links if it is duplex.
    ``weights`` defaults to the IGP weights. A demand's first path has share 1, and the others 0.
    After ``deadline``, a time on ``time.monotonic``, the remaining demands get only one path.
    Yen's algorithm, compiled: about 10 µs a demand for four paths.
    """
    # Importing numba would slow down every command that needs no compiled search.
    from routefw.paths.search import searches_of

    if count < 1:
        raise ValueError(f"count must be 1 or more, not {count}")
    network, demands = scenario.network, len(scenario.demand_arrays)
    per_link = network.weights if weights is None else weights
    per_link = column("weights", per_link, np.float64, len(network.links))
    if not (per_link >= 0).all():
        raise ValueError("weights must be zero or more")
    parts, done = [], 0
    for search in searches_of(scenario):
        for run in search.runs():
            progress(f"finding the {count} shortest paths of each demand: {done / demands:.0%}")
            wanted = count if time.monotonic() < deadline else 1
            hops, links = search.ranked(per_link, run, wanted)
            found, done = np.flatnonzero(hops), done + len(hops) // wanted
            owners, shares = search.members[run][found // wanted], found % wanted == 0
            parts.append(RouteArrays(owners, offsets_of(hops[found]), sealed(links), shares))
    return RouteArrays.join(parts).by_demand()
