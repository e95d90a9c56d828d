"""Admit as much of each demand as fits, class by class: the most traffic, or max-min fair rates.

This is the problem that SWAN, B4, NCFlow and Teal solve.
"""

import math
import time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from routefw import MethodOptions, Plan, Progress, Scenario, SizeLimit, hookimpl
from routefw.optimize import Bounds, PathProgram
from routefw.paths import candidate_paths

SIZE_LIMIT = SizeLimit(nodes=1000, demands=1_000_000)

_EXACT = {"auto": None, "exact": True, "approximate": False}


class Options(MethodOptions):
    objective: Literal["total", "fair"] = "total"
    """Carry the most Mbit/s, or give the demands max-min fair Mbit/s."""
    paths: Annotated[int, Field(ge=1, le=1000)] | Literal["all"] = 4
    """How many of its shortest paths each demand may use, or all."""
    fairness: Literal["auto", "exact", "approximate"] = "auto"
    """Prove every level of the fair rates, or only the lowest; auto: as many as is quick."""
    gap: float = Field(1e-7, ge=0, lt=1)
    """Stop each class once it is proven to be within this fraction of its optimum."""
    time_limit: float | None = Field(None, gt=0)
    """Seconds after which to stop improving, and return the best plan so far with its bound."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options, progress: Progress) -> Plan:
    """Serve the classes from the highest down. Each keeps its rates, but may change its paths."""
    deadline = time.monotonic() + (options.time_limit or math.inf)
    demands = scenario.demand_arrays
    program = _program(scenario, options, deadline, progress)
    admitted, classes = np.zeros(len(demands)), {}
    for number in np.unique(demands.services):
        name, turn = scenario.services[number].name, demands.services == number
        terms: dict[str, Any] = {
            "mbps": demands.mbps * np.where(turn, 1, admitted),
            "required": ~turn,
            "gap": options.gap,
            "deadline": deadline,
            "progress": lambda message, name=name: progress(f"{name}: {message}"),
        }
        if options.objective == "total":
            classes[name] = _results("admitted_mbps", program.maximise_flow(**terms))
        else:
            bounds, fair = program.share_fairly(exact=_EXACT[options.fairness], **terms)
            classes[name] = _results("fair_level_mbps", bounds) | {"proven_fair": fair}
        admitted[turn] = program.admitted[turn]
    return Plan.from_arrays(
        scenario,
        program.routes(),
        admitted=admitted,
        reason=_reasons(program.routable.tolist()),
        metrics=_metrics(options, classes, float(admitted @ demands.mbps))
        | {"timed_out": time.monotonic() >= deadline},
    )


def _program(
    scenario: Scenario, options: Options, deadline: float, progress: Progress
) -> PathProgram:
    if options.paths == "all":
        return PathProgram(scenario)
    candidates = candidate_paths(scenario, options.paths, deadline=deadline, progress=progress)
    # A bound over only some of the paths would prove nothing; one over all paths still holds.
    return PathProgram(scenario, candidates if time.monotonic() < deadline else None)


def _reasons(routable: list[bool]) -> list[str]:
    return ["not admitted" if has_path else "no path" for has_path in routable]


def _results(objective: str, bounds: Bounds) -> dict[str, Any]:
    # Rounding must not push a bound below the very value that attains it.
    return {objective: bounds.lower, "upper_bound": bounds.upper * (1 + 1e-9), "gap": bounds.gap}


def _metrics(options: Options, classes: dict[str, dict[str, Any]], mbps: float) -> dict[str, Any]:
    """The classes' totals added up, or their lowest fair level; and the widest of their gaps."""
    each = list(classes.values())
    metrics: dict[str, Any] = {"admitted_mbps": mbps}
    if options.objective == "total":
        metrics["upper_bound"] = math.fsum(one["upper_bound"] for one in each)
    else:
        for name in ("fair_level_mbps", "upper_bound"):
            metrics[name] = min((one[name] for one in each), default=0.0)
        metrics["proven_fair"] = all(one["proven_fair"] for one in each)
    metrics["gap"] = max((one["gap"] for one in each), default=0.0)
    return metrics | ({"classes": classes} if len(classes) > 1 else {})
