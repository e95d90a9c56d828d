"""The integer programs OPT1a and OPT1b over all paths, for small cases."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from routefw import Demand, InfeasibleError, InputError, Path, Scenario
from routefw.optimize import PathSet, Program
from routefw.paths import k_shortest_paths
from routefw.plugins.vpn_te.job import Floats, Indices, Job
from routefw.plugins.vpn_te.layout import Layout, Shares

_MOST_CHOICES = 5_000
_TINY_CHOICES = 300
_TINY_VPN_DEMANDS = 12


class Choice(NamedTuple):
    """One path that one demand could take."""

    demand: int
    path: Path


def exact_choices(job: Job, demands: Indices) -> list[Choice] | None:
    """Every path of every demand, if the options and the size call for the exact solver."""
    options, scenario = job.options, job.scenario
    if options.solver == "exact" or options.lsp_limit:
        if choices := _enumerate(scenario, demands, _MOST_CHOICES):
            return choices
        raise InputError(
            f"the exact solver takes up to {_MOST_CHOICES:,} pairs of demand and path, and this "
            "case has more. Give its services hop limits, or use the heuristic, with gamma in "
            "place of lsp_limit"
        )
    if options.solver == "heuristic" or options.classes == "in-turn":
        return None
    in_vpns = sum(scenario.demands[demand].vpn is not None for demand in demands.tolist())
    tiny = 0 < in_vpns <= _TINY_VPN_DEMANDS
    return _enumerate(scenario, demands, _TINY_CHOICES) if tiny else None


def solve_exactly(job: Job, choices: list[Choice], lower_bound: float) -> tuple[Layout, bool]:
    """The best layout, and whether that was proven in time. No layout is below ``lower_bound``."""
    network, options, scale = job.scenario.network, job.options, lower_bound or 1.0
    loads_mbps = _loads_mbps(job, choices)
    utilizations = loads_mbps @ sparse.diags_array(1 / (scale * network.capacities_mbps))
    program, start = _balancing_program(job, choices, utilizations, lower_bound / scale)
    taken, peak = np.arange(len(choices)), len(choices)
    values, proven = _improve(job, program, start, "maximum utilization", job.seconds_left / 2)
    if options.criterion != "utilization":
        costs = loads_mbps @ network.costs
        ceiling = options.ceiling((values[taken] @ utilizations).max() * scale) / scale
        program.set_bounds(peak, 0, ceiling * (1 + 1e-9))
        program.set_costs(peak, 0)
        program.set_costs(taken, costs / (costs.mean() or 1.0))
        values, cheapest = _improve(job, program, values, "cost", job.seconds_left)
        proven &= cheapest
    return _layout(job, choices, values[taken]), proven


def _loads_mbps(job: Job, choices: list[Choice]) -> sparse.csr_array:
    """What each choice would reserve on each link."""
    owners = [choice.demand for choice in choices]
    duplex = [job.scenario.demands[owner].duplex for owner in owners]
    paths = PathSet.of(job.scenario.network, [choice.path for choice in choices], duplex)
    return sparse.diags_array(job.needed_mbps[owners]) @ paths.incidence


def _balancing_program(
    job: Job, choices: list[Choice], utilizations: sparse.csr_array, least_peak: float
) -> tuple[Program, Floats]:
    """OPT1a, with a column for each choice and then the peak; and a solution to start from."""
    owners = np.array([choice.demand for choice in choices])
    program = Program()
    program.set_option("mip_feasibility_tolerance", 1e-8)
    taken = program.add_columns(np.zeros(len(choices)), upper=1)
    program.set_integer(taken[[job.scenario.demands[owner].vpn is not None for owner in owners]])
    program.add_columns([1.0], lower=least_peak)
    program.add_rows(1, 1, _membership(owners).T)
    peak = np.ones((utilizations.shape[1], 1))
    program.add_rows(-math.inf, 0, sparse.hstack([utilizations.T, -peak]))
    first_paths = np.append(True, np.diff(owners) != 0).astype(float)
    start = np.append(first_paths, (first_paths @ utilizations).max())
    if job.options.lsp_limit:
        start = np.append(start, _limit_lsps(job, program, choices, first_paths))
    return program, start


def _improve(
    job: Job, program: Program, start: Floats, objective: str, seconds: float
) -> tuple[Floats, bool]:
    job.progress(f"exact solver: minimising the {objective}")
    solution = program.solve(time_limit_s=seconds, gap=job.options.gap, start=start)
    return solution.values if solution.feasible else start, solution.status == "optimal"


def _limit_lsps(job: Job, program: Program, choices: list[Choice], start: Floats) -> Floats:
    """Add a variable for each LSP, with constraints (8) and (9). Returns their start values."""
    demands, limit = job.scenario.demands, job.options.lsp_limit or math.inf
    needed = len({demands[choice.demand].key[:3] for choice in choices})
    if needed > limit:
        raise InfeasibleError(
            f"lsp_limit is {limit}, but {needed} LSPs are needed: one for each pair and service"
        )
    numbers: dict[tuple[str, Path], int] = {}
    lsps = [numbers.setdefault((demands[d].service, path), len(numbers)) for d, path in choices]
    uses, before = _membership(np.array(lsps)), program.columns
    opened = program.add_columns(np.zeros(len(numbers)), upper=1, integer=True)
    program.add_rows(-math.inf, 0, sparse.hstack([sparse.eye_array(len(choices), before), -uses]))
    program.add_rows(0, limit, [np.isin(np.arange(program.columns), opened).astype(float)])
    return np.asarray(np.minimum(start @ uses, 1))


def _membership(groups: Indices) -> sparse.csr_array:
    """A row for each item, with 1 in the column of its group."""
    distinct, columns = np.unique(groups, return_inverse=True)
    return sparse.eye_array(len(distinct), format="csr")[columns]


def _layout(job: Job, choices: list[Choice], values: Floats) -> Layout:
    shares: dict[int, Shares] = {}
    for (demand, path), value in zip(choices, values.tolist(), strict=True):
        if value > 1e-7:
            shares.setdefault(demand, {})[path] = value
    for demand, paths in shares.items():
        shares[demand] = {path: value / sum(paths.values()) for path, value in paths.items()}
    return Layout(job, shares)


def _enumerate(scenario: Scenario, demands: Indices, most: int) -> list[Choice] | None:
    """Each demand's paths, shortest first; ``None`` if there are more than ``most`` in all."""
    choices: list[Choice] = []
    for position in demands.tolist():
        paths = islice(_paths(scenario, scenario.demands[position]), most + 1 - len(choices))
        choices += (Choice(position, path) for path in paths)
        if len(choices) > most:
            return None
    return choices


def _paths(scenario: Scenario, demand: Demand) -> Iterator[Path]:
    network, hop_limit = scenario.network, scenario.service(demand.service).hop_limit
    hops = np.where(demand.duplex & (network.reverses < 0), np.inf, 1.0)
    return k_shortest_paths(network, demand.source, demand.target, hops, hop_limit=hop_limit)
