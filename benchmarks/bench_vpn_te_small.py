"""``vpn-te`` against a plain integer program, on 200 seeded cases of 6 nodes and 14 VPN demands.

Each network is a ring with three random chords. The baseline has a binary variable for each demand
and link, solved to optimality by scipy's ``milp``. Each case is scaled to an optimum of 0.99, so a
plan over 1% off is refused. The heuristic's rows show what larger cases can expect.
"""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import routefw
from benchmarks import Row
from routefw import Demand, InfeasibleError, Network, Scenario

CASES, NODES, DEMANDS, OPTIMUM = 200, "ABCDEF", 14, 0.99


def run() -> Iterator[Row]:
    cases = [tight_case(seed) for seed in range(CASES)]
    for solver in ("auto", "heuristic"):
        excess, seconds = zip(*(_excess(case, solver) for case in cases), strict=True)
        refused = sum(_is_refused(case, solver) for case in cases)
        far, judged = sum(each > 0.02 for each in excess), solver == "auto"
        for what, count in (("refused", refused), ("over 2% from the optimum", far)):
            target = ("none", count == 0) if judged else ("", None)
            yield Row(f"`solver={solver}`: cases {what}", str(count), "0", "", *target)
        figures = f"{max(excess):.2%}; {statistics.median(seconds):.2f} s", "", ""
        yield Row(f"`solver={solver}`: worst excess; median time", *figures, "", None)


def tight_case(seed: int) -> Scenario:
    """A random case, at the load where whole VPNs only just fit."""
    rng = np.random.default_rng(seed)

    def pair() -> list[str]:
        return rng.choice(list(NODES), 2, replace=False).tolist()

    ends = [*zip(NODES, NODES[1:] + NODES[0], strict=True), pair(), pair(), pair()]
    network = Network.duplex((a, b, float(rng.choice([10, 20, 40]))) for a, b in ends)
    costs = rng.choice([1.0, 1.0, 2.0, 5.0], len(ends))
    links = tuple(replace(link, cost=float(costs[link.id // 2])) for link in network.links)
    demands = [Demand(*pair(), float(rng.integers(1, 9)), vpn=f"v{n}") for n in range(DEMANDS)]
    scenario = Scenario(Network(network.nodes, links), demands)
    return scenario.scaled(OPTIMUM / least_utilization(scenario))


def least_utilization(scenario: Scenario) -> float:
    """The optimum with each demand on one path, by flow conservation over binary variables."""
    network, count = scenario.network, len(scenario.demands)
    nodes = np.eye(len(network.nodes))
    leaving = (nodes[network.sources] - nodes[network.targets]).T
    supplies = np.concatenate(
        [nodes[network.index[d.source]] - nodes[network.index[d.target]] for d in scenario.demands]
    )
    conserved = sparse.hstack([sparse.block_diag([leaving] * count), np.zeros((len(supplies), 1))])
    loads = np.hstack([np.diag(d.mbps / network.capacities_mbps) for d in scenario.demands])
    under_peak = np.column_stack([loads, -np.ones(len(loads))])
    is_peak = np.arange(under_peak.shape[1]) == loads.shape[1]
    result = milp(
        is_peak.astype(float),
        integrality=~is_peak,
        bounds=Bounds(0, np.where(is_peak, np.inf, 1)),
        constraints=[
            LinearConstraint(conserved, supplies, supplies),
            LinearConstraint(under_peak, ub=0),
        ],
        options={"mip_rel_gap": 1e-6},
    )
    return float(result.fun)


def _excess(scenario: Scenario, solver: str) -> tuple[float, float]:
    start = time.perf_counter()
    plan = routefw.plan(scenario, "vpn-te", options={"solver": solver, "overload": "allow"})
    seconds = time.perf_counter() - start
    return routefw.evaluate(plan).max_utilization / OPTIMUM - 1, seconds


def _is_refused(scenario: Scenario, solver: str) -> bool:
    try:
        routefw.plan(scenario, "vpn-te", options={"solver": solver})
    except InfeasibleError:
        return True
    return False
