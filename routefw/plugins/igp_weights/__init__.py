"""Whole IGP weights under which plain ECMP has a low maximum utilization, by local search.

After Fortz and Thorup, "Internet traffic engineering by optimizing OSPF weights" (2000).
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from routefw import Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.optimize import Bounds, PathProgram
from routefw.plugins.igp_weights.options import Options as Options
from routefw.plugins.igp_weights.rules import Rules
from routefw.plugins.igp_weights.search import search

SIZE_LIMIT = SizeLimit(nodes=400, demands=160_000)


@hookimpl
def compute_plan(
    scenario: Scenario, options: Options, rng: np.random.Generator, progress: Progress
) -> Plan:
    """Bound what any routing could reach, and search for weights that come close to that."""
    deadline = time.monotonic() + (options.time_limit or math.inf)
    rules = Rules(scenario.network, options)

    progress("bounding the optimum")
    # The IGP knows nothing of a service's constraints, so the bound must not count on them.
    free = [replace(s, hop_limit=None, avoid=(), max_delay_s=None) for s in scenario.services]
    any_paths = PathProgram(scenario.replace(services=free))
    early = deadline - 0.8 * (options.time_limit or 0)
    lower = any_paths.minimise_utilization(gap=options.gap / 2, deadline=early).lower

    best = search(scenario, rules, options, lower * (1 + options.gap), rng, deadline, progress)

    metrics: dict[str, Any] = Bounds(lower, best.intact).metrics()
    if options.failures:
        damaged = any_paths.minimise_utilization(down=best.worst_down, deadline=deadline).lower
        proof = Bounds(max(lower, damaged), best.worst).metrics()
        metrics["worst_case"] = {"utilization": best.worst, **proof}
    metrics["changed_weights"] = int((best.weights != scenario.network.weights).sum())
    metrics["timed_out"] = time.monotonic() >= deadline
    return Plan.from_weights(scenario, best.weights, metrics=metrics)
