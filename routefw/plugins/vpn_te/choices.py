"""The paths that the integer programs choose among: all of them, or a shortlist."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from routefw import InputError, Path
from routefw.optimize import PathSet, Program
from routefw.paths import Limits, k_shortest_paths
from routefw.plugins.vpn_te.job import Floats, Indices, Job
from routefw.plugins.vpn_te.layout import Layout, Shares

_MOST_CHOICES = 5_000
_QUICK_CHOICES = 1_500
_SHORTLIST = 400
_LEAST_PATHS = 4
_QUICK_DEMANDS, _QUICK_VPN_DEMANDS = 300, 40
_QUICK_NODES = 200


@dataclass(frozen=True)
class Choices:
    """Pairs of a demand and a path, grouped by demand. ``complete`` if no useful one is missing."""

    job: Job
    owners: Indices
    paths: list[Path]
    complete: bool

    @cached_property
    def loads_mbps(self) -> sparse.csr_array:
        """What each choice would reserve on each link."""
        scenario = self.job.scenario
        duplex = [scenario.demands[owner].duplex for owner in self.owners]
        incidence = PathSet.of(scenario.network, self.paths, duplex).incidence
        return sparse.diags_array(self.job.needed_mbps[self.owners]) @ incidence

    def program(self) -> Program:
        """A program with a column for each choice, which a VPN takes whole or not at all."""
        program, demands = Program(), self.job.scenario.demands
        program.set_option("mip_feasibility_tolerance", 1e-8)
        if not self.job.options.exact:
            # A count of nodes, unlike a time, gives the same plan on every machine.
            program.set_option("mip_max_nodes", _QUICK_NODES)
        taken = program.add_columns(np.zeros(len(self.paths)), upper=1)
        program.set_integer(taken[[demands[owner].vpn is not None for owner in self.owners]])
        return program

    def values(self, layout: Layout) -> Floats:
        """The share that a layout gives to each choice."""
        pairs = zip(self.owners.tolist(), self.paths, strict=True)
        return np.array([layout.shares.get(demand, {}).get(path, 0.0) for demand, path in pairs])

    def layout(self, values: Floats) -> Layout:
        shares: dict[int, Shares] = {}
        for column in np.flatnonzero(values[: len(self.paths)] > 1e-7):
            shares.setdefault(int(self.owners[column]), {})[self.paths[column]] = values[column]
        for demand, paths in shares.items():
            total = sum(paths.values())
            shares[demand] = {path: float(value / total) for path, value in paths.items()}
        return Layout(self.job, shares)


def is_quick(job: Job, demands: Indices) -> bool:
    """Whether an integer program over these demands takes no more than seconds."""
    in_vpns = int(np.count_nonzero(job.scenario.demand_arrays.vpns[demands] >= 0))
    return len(demands) <= _QUICK_DEMANDS and in_vpns <= _QUICK_VPN_DEMANDS


def list_choices(layout: Layout, demands: Indices, highest: float = math.inf) -> Choices:
    """Every path on which a demand alone stays under the utilization ``highest``, and the layout's.

    Where those are too many for a quick search, each demand keeps only its shortest few.
    """
    job = layout.job
    searches = {demand: _paths(job, demand, highest) for demand in demands.tolist()}
    few = 0 if job.options.exact else max(_SHORTLIST // len(demands), _LEAST_PATHS)
    found = {demand: list(islice(search, few)) for demand, search in searches.items()}
    left = (_MOST_CHOICES if job.options.exact else _QUICK_CHOICES) - sum(map(len, found.values()))
    for demand, search in searches.items():
        found[demand] += (more := list(islice(search, max(left + 1, 0))))
        left -= len(more)
    if left < 0 and job.options.exact:
        raise InputError(
            f"the exact solver takes up to {_MOST_CHOICES:,} pairs of demand and path, and this "
            "case has more. Give its services hop limits, or use the heuristic, with gamma in "
            "place of lsp_limit"
        )
    owners: list[int] = []
    paths: list[Path] = []
    for demand, shortest in found.items():
        kept = dict.fromkeys(
            [*shortest[: few if left < 0 else None], *layout.shares.get(demand, ())]
        )
        owners += [demand] * len(kept)
        paths += kept
    return Choices(job, np.array(owners, np.int64), paths, complete=left >= 0)


def membership(groups: Indices) -> sparse.csr_array:
    """A row for each item, with 1 in the column of its group."""
    distinct, columns = np.unique(groups, return_inverse=True)
    return sparse.eye_array(len(distinct), format="csr")[columns]


def _paths(job: Job, position: int, highest: float) -> Iterator[Path]:
    network, demand = job.scenario.network, job.scenario.demands[position]
    usable = np.ones(len(network.links), bool)
    if demand.vpn is not None:
        usable = job.needed_mbps[position] <= highest * network.capacities_mbps
    if demand.duplex:
        usable = usable & usable[network.reverses]
    hops = np.where(usable, 1.0, np.inf)
    limits = Limits.of(network, job.scenario.service(demand.service), demand.duplex)
    return k_shortest_paths(network, demand.source, demand.target, hops, limits=limits)
