"""The least maximum utilization, with each demand split freely over all paths, to a proven gap."""

import math
import time

from pydantic import Field

from routefw import MethodOptions, Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.optimize import PathProgram

SIZE_LIMIT = SizeLimit(nodes=2000, demands=1_500_000)


class Options(MethodOptions):
    gap: float = Field(1e-7, ge=0, lt=1)
    """Stop once the plan is proven to be within this fraction of the optimum."""
    time_limit: float | None = Field(None, gt=0)
    """Seconds after which to stop improving, and return the best plan so far with its bound."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options, progress: Progress) -> Plan:
    """Route every demand that has a path. If the traffic does not fit, links are overfilled."""
    deadline = time.monotonic() + (options.time_limit or math.inf)
    progress("finding the shortest paths")
    program = PathProgram(scenario)
    bounds = program.minimise_utilization(gap=options.gap, deadline=deadline, progress=progress)
    routes = program.routes()
    metrics = bounds.metrics() | {"timed_out": time.monotonic() >= deadline}
    return Plan.from_arrays(scenario, routes, metrics=metrics)
