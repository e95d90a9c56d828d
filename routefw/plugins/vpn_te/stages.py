"""The continuous problem: least maximum utilization (OPT2a), then least cost (OPT2b′)."""

from dataclasses import dataclass

import numpy as np

from routefw.optimize import Commodities, FlowProblem, PathSet, Split
from routefw.plugins.vpn_te.job import Job

_SAME_UTILIZATION = 1e-6


@dataclass(frozen=True)
class Relaxation:
    """How the aggregates would be split if VPNs could be. No link is above ``ceiling``."""

    split: Split
    ceiling: float
    lower_bound: float
    in_turn: bool


def relax(job: Job, commodities: Commodities) -> Relaxation:
    """Solve both stages for each class in turn, or for all together if that balances better."""
    options, together = job.options, job.flow_problem(commodities, "all traffic")
    least = together.minimise_utilization()
    ceiling = options.ceiling(least.upper)
    if options.classes != "together" and len(np.unique(commodities.services)) > 1:
        split, peak = _in_turn(job, commodities, ceiling)
        if options.classes == "in-turn" or peak <= ceiling * (1 + _SAME_UTILIZATION):
            return Relaxation(split, max(ceiling, peak), least.lower, in_turn=True)
    return Relaxation(_cheapest(job, together, ceiling), ceiling, least.lower, in_turn=False)


def _in_turn(job: Job, commodities: Commodities, final_ceiling: float) -> tuple[Split, float]:
    """Each class on top of the higher ones, and the maximum utilization that results."""
    capacities_mbps = commodities.network.capacities_mbps
    loads_mbps, owners, splits = np.zeros(len(capacities_mbps)), [], []
    for service in np.unique(commodities.services):
        members = np.flatnonzero(commodities.services == service)
        own = commodities.select(members)
        problem = job.flow_problem(own, job.scenario.services[service].name, loads_mbps)
        least = problem.minimise_utilization().upper
        # Without the final ceiling, γ would compound from one class to the next.
        ceiling = max(least, min(job.options.ceiling(least), final_ceiling))
        splits.append(split := _cheapest(job, problem, ceiling))
        owners.append(members[split.owners])
        loads_mbps = loads_mbps + split.loads_mbps(own)
    joined = Split(
        np.concatenate(owners),
        PathSet.join([split.paths for split in splits]),
        np.concatenate([split.shares for split in splits]),
    )
    return joined, float((loads_mbps / capacities_mbps).max())


def _cheapest(job: Job, problem: FlowProblem, ceiling: float) -> Split:
    if job.options.criterion != "utilization":
        problem.minimise_cost(ceiling)
    return problem.split()
