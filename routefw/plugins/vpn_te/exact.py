"""The integer programs OPT1a and OPT1b, for small cases."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from routefw import InfeasibleError, Path
from routefw.optimize import Program, Solution
from routefw.plugins.vpn_te.choices import Choices, list_choices, membership
from routefw.plugins.vpn_te.job import Floats, Indices, Job
from routefw.plugins.vpn_te.layout import Layout


class Searched(NamedTuple):
    """A layout, a utilization that whole VPNs cannot go below, and whether the search finished."""

    layout: Layout
    whole_bound: float
    complete: bool
    proven: bool


def solve_exactly(start: Layout, demands: Indices, lower_bound: float) -> Searched:
    """Improve a layout of some demands. No layout of them is below ``lower_bound``."""
    job, network, options, scale = start.job, start.network, start.job.options, lower_bound or 1.0
    if options.lsp_limit and start.lsps > options.lsp_limit:
        start = _one_lsp_each(start)
    choices = list_choices(start, demands, options.ceiling(start.peak) * (1 + 1e-9))
    utilizations = choices.loads_mbps @ sparse.diags_array(1 / (scale * network.capacities_mbps))
    program = _balancing_program(choices, utilizations, lower_bound / scale)
    taken, peak = np.arange(len(choices.paths)), len(choices.paths)
    values = np.append(choices.values(start), start.peak / scale)
    if options.lsp_limit:
        values = np.append(values, _limit_lsps(program, choices, values[taken]))
    values, balanced = _improve(job, program, values, "maximum utilization", job.seconds_left / 2)
    proven = choices.complete and balanced.status == "optimal"
    if options.criterion != "utilization":
        costs = choices.loads_mbps @ network.costs
        ceiling = options.ceiling((values[taken] @ utilizations).max() * scale) / scale
        program.set_bounds(peak, 0, ceiling * (1 + 1e-9))
        program.set_costs(peak, 0)
        program.set_costs(taken, costs / (costs.mean() or 1.0))
        values, cheapest = _improve(job, program, values, "cost", job.seconds_left)
        proven &= cheapest.status == "optimal"
    bound = balanced.bound * scale if choices.complete and balanced.feasible else lower_bound
    return Searched(choices.layout(values), max(bound, lower_bound), choices.complete, proven)


def _one_lsp_each(layout: Layout) -> Layout:
    """The fewest LSPs: all the demands of an aggregate on one of its paths."""
    demands, limit = layout.job.scenario.demands, layout.job.options.lsp_limit or math.inf
    paths: dict[object, Path] = {}
    # Duplex demands come first, since their paths serve one-way demands too.
    for demand in sorted(layout.shares, key=lambda demand: not demands[demand].duplex):
        paths.setdefault(demands[demand].key[:3], next(iter(layout.shares[demand])))
    if len(paths) > limit:
        raise InfeasibleError(
            f"lsp_limit is {limit}, but {len(paths)} LSPs are needed: one for each pair and service"
        )
    return Layout(layout.job, {d: {paths[demands[d].key[:3]]: 1.0} for d in layout.shares})


def _balancing_program(
    choices: Choices, utilizations: sparse.csr_array, least_peak: float
) -> Program:
    """OPT1a, with a column for each choice and then the peak."""
    program = choices.program()
    program.add_columns([1.0], lower=least_peak)
    program.add_rows(1, 1, membership(choices.owners).T)
    peak = np.ones((utilizations.shape[1], 1))
    program.add_rows(-math.inf, 0, sparse.hstack([utilizations.T, -peak]))
    return program


def _improve(
    job: Job, program: Program, start: Floats, objective: str, seconds: float
) -> tuple[Floats, Solution]:
    job.progress(f"integer program: minimising the {objective}")
    solution = program.solve(time_limit_s=seconds, gap=job.options.gap, start=start)
    return solution.values if solution.feasible else start, solution


def _limit_lsps(program: Program, choices: Choices, start: Floats) -> Floats:
    """Add a variable for each LSP, with constraints (8) and (9). Returns their start values."""
    job, count = choices.job, len(choices.paths)
    services = [job.scenario.demands[owner].service for owner in choices.owners]
    numbers: dict[tuple[str, Path], int] = {}
    lsps = [
        numbers.setdefault(lsp, len(numbers)) for lsp in zip(services, choices.paths, strict=True)
    ]
    uses, before = membership(np.array(lsps)), program.columns
    opened = program.add_columns(np.zeros(len(numbers)), upper=1, integer=True)
    program.add_rows(-math.inf, 0, sparse.hstack([sparse.eye_array(count, before), -uses]))
    limit = job.options.lsp_limit or math.inf
    program.add_rows(0, limit, [np.isin(np.arange(program.columns), opened).astype(float)])
    return np.asarray(start @ uses > 0, float)
