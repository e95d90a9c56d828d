"""Steer a few demands through midpoints, on the IGP as it is, for the least maximum utilization.

After Bhatia and others, "Optimized network traffic engineering using segment routing" (2015); Gay
and others, "Expect the unexpected: sub-second optimization for segment routing" (2017); and Jadin
and others, "CG4SR: near optimal traffic engineering for segment routing with column generation"
(2019).
"""

import math
import time

import numpy as np
from pydantic import Field

from routefw import MethodOptions, Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.optimize import Bounds, PathProgram
from routefw.plugins.segment_routing.search import search
from routefw.plugins.segment_routing.splitting import split
from routefw.plugins.segment_routing.steps import Steps

SIZE_LIMIT = SizeLimit(nodes=400, demands=160_000)


class Options(MethodOptions):
    segments: int = Field(3, ge=1, le=16)
    """The most segments in a list, counting the last, which ends at the target."""
    split: bool = True
    """Whether a demand may be shared among several lists."""
    gap: float | None = Field(None, ge=0, lt=1)
    """Stop once proven within this fraction of the optimum: 0.001 with split, else 0.00001."""
    steps: int = Field(72_000, ge=0)
    """The most moves that the local search tries."""
    time_limit: float | None = Field(None, gt=0)
    """Seconds after which to stop improving, and return the best plan so far with its bound."""


@hookimpl
def compute_plan(
    scenario: Scenario, options: Options, rng: np.random.Generator, progress: Progress
) -> Plan:
    """Give each demand one list by local search; then, with ``split``, generate columns."""
    deadline = time.monotonic() + (options.time_limit or math.inf)
    gap = (1e-3 if options.split else 1e-5) if options.gap is None else options.gap
    progress("finding the IGP's paths")
    steps = Steps(scenario, options.segments)

    progress("bounding the optimum")
    half_time = deadline - (options.time_limit or 0) / 2
    any_paths = PathProgram(scenario).minimise_utilization(
        steps.mbps, gap=gap / 2, deadline=half_time
    )
    lower = any_paths.lower

    lists = search(steps, lower * (1 + gap), options.steps, rng, deadline, progress)
    if options.split:
        lists, lower = split(steps, lists, lower, gap, deadline, progress)

    upper = float(steps.utilization(lists).max(initial=0))
    metrics = Bounds(lower, upper).metrics() | {
        "steered_demands": len(np.unique(lists.demands[~steps.is_plain(lists)])),
        "timed_out": time.monotonic() >= deadline,
    }
    return Plan.from_arrays(
        scenario, segment_lists=steps.as_segments(lists), reason=steps.reasons, metrics=metrics
    )
