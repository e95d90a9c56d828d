"""A few diverse paths for each demand, chosen without sight of the traffic; only shares adapt.

After Kumar, Yuan, Yu, Foster, Kleinberg, Lapukhov, Lim and Soulé, "Semi-oblivious traffic
engineering: the road not taken" (2018), whose system is called SMORE.
"""

import math
import time
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from routefw import (
    Measurements,
    MethodOptions,
    Plan,
    Progress,
    RouteArrays,
    Scenario,
    SizeLimit,
    hookimpl,
)
from routefw.optimize import PathProgram
from routefw.plugins.semi_oblivious.selection import diverse_paths

SIZE_LIMIT = SizeLimit(nodes=800, demands=650_000)


class Options(MethodOptions):
    paths: int = Field(4, ge=1, le=1000)
    """How many paths each demand gets."""
    trees: int = Field(32, ge=1, le=1000)
    """How many of Räcke's trees the paths are chosen from."""
    gap: float = Field(1e-7, ge=0, lt=1)
    """Stop once the shares are proven to be within this fraction of the best on these paths."""
    time_limit: float | None = Field(None, gt=0)
    """Seconds after which to stop improving a plan or an update, and return the best so far."""

    def deadline(self) -> float:
        return time.monotonic() + (self.time_limit or math.inf)


@hookimpl
def compute_plan(
    scenario: Scenario, options: Options, rng: np.random.Generator, progress: Progress
) -> Plan:
    """Choose paths from the network alone, and then share the traffic among them."""
    deadline = options.deadline()
    paths = diverse_paths(scenario, options.paths, options.trees, rng, deadline, progress)
    return _balanced(scenario, paths, PathProgram(scenario, paths), options, deadline, progress)


@hookimpl
def update_paths(
    scenario: Scenario,
    plan: Plan,
    measurements: Measurements,
    options: Options,
    memory: dict[str, Any],
    progress: Progress,
) -> Plan:
    """Share the measured traffic anew among the paths that are up, starting from the last time."""
    deadline, paths = options.deadline(), plan.arrays.routes
    if "program" not in memory or not _same_paths(paths, memory["paths"]):
        memory.update(paths=paths, program=PathProgram(scenario, paths))
    program, down = memory["program"], measurements.down
    return _balanced(scenario, paths, program, options, deadline, progress, down)


def _balanced(
    scenario: Scenario,
    paths: RouteArrays,
    program: PathProgram,
    options: Options,
    deadline: float,
    progress: Progress,
    down: Collection[int] = (),
) -> Plan:
    """Every path stays in the plan, if only with share 0, so that no update has to install one."""
    bounds = program.minimise_utilization(
        scenario.demand_arrays.mbps,
        down=down,
        gap=options.gap,
        deadline=deadline,
        progress=progress,
    )
    # A demand whose paths are all down keeps its shares, and returns the moment a link does.
    shares = np.where(program.routable[paths.demands], program.shares, paths.shares)
    metrics = bounds.metrics() | {"timed_out": time.monotonic() >= deadline}
    return Plan.from_arrays(scenario, replace(paths, shares=shares), metrics=metrics)


def _same_paths(these: RouteArrays, those: RouteArrays) -> bool:
    pairs = ((getattr(these, n), getattr(those, n)) for n in ("demands", "offsets", "links"))
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
