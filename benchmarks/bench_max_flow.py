"""``max-flow`` against the optima of an edge LP, and against the whole path LP in HiGHS.

REPETITA's networks are at load 2, and Kdl has 100 times its gravity traffic, twice what fits. Times
are CPU times of ``routefw.plan``: the median of three, or one run for Kdl. The path LP is one call
of ``linprog`` on given paths, stopped after a minute. Figures are recounted from the routes.
Closeness is the geometric mean, over demands, of the smaller of the approximate and exact rate over
the larger.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

import routefw
from benchmarks import Row, isolated
from benchmarks.flow_cases import cpu_seconds, kdl, recount, repetita
from routefw.paths import candidate_paths

MOST_PERCENT = {"AttMpls.0000": 80.108, "Geant2012.0000": 82.100, "Uninett2010.0000": 93.814}


def run() -> Iterator[Row]:
    _compile()
    for name, most in MOST_PERCENT.items():
        scenario = repetita(name, load=2)
        rates, _, seconds = _solve(scenario, paths="all")
        percent = 100 * rates.sum() / scenario.total_demand_mbps
        ours, met = f"{percent:.3f}% in {seconds:.2f} s", abs(percent - most) < 1e-3
        yield Row(f"{name}, all paths", ours, f"{most:.3f}%", "", "equal", met)

    scenario = repetita("TataNld.0000", load=2)
    rates, metrics, seconds = _solve(scenario, gap=0.01)
    most, base = _path_lp(scenario)
    bound, over = metrics["upper_bound"], "" if most else "over "
    if not 0.99 * bound <= rates.sum() <= (most or bound) * (1 + 1e-9) <= bound * (1 + 1e-8):
        raise AssertionError(f"max-flow reports {metrics}, but the path LP carries {most}")
    yield Row(
        "TataNld, 4 paths, `gap=0.01`",
        f"{seconds:.2f} s; gap {metrics['gap']:.2%}",
        f"{over}{base:.1f} s",
        f"{over}{base / seconds:.0f}× faster",
        "≥ 10× faster",
        base >= 10 * seconds,
    )

    exact, _, base = _solve(scenario, objective="fair", fairness="exact")
    rates, _, seconds = _solve(scenario, objective="fair", fairness="approximate")
    closeness = np.exp(-abs(np.log(rates / exact)).mean())
    ours, theirs = f"{seconds:.1f} s; closeness {closeness:.3f}", f"{base:.1f} s, exact"
    yield Row("TataNld, 4 paths, approximately fair", ours, theirs, "", "", None)

    for objective in ("total", "fair"):
        (part, gap, seconds), _, gib = isolated(_on_kdl, objective)
        ours = f"{seconds:.0f} s; {gib:.1f} GiB; carries {part:.1%}; gap {gap:.2%}"
        yield Row(f"Kdl, 4 paths, {objective}, `gap=0.01`", ours, "", "", "finishes", gap <= 0.01)


def _compile() -> None:
    routefw.plan(routefw.load("example:vpn", load=2), "max-flow")


def _solve(
    scenario: routefw.Scenario, repeats: int = 3, **options: Any
) -> tuple[NDArray[np.float64], Any, float]:
    plan, seconds = cpu_seconds(
        lambda: routefw.plan(scenario, "max-flow", options=options), repeats
    )
    peak, rates = recount(plan)
    if peak > 1 + 1e-6:
        raise AssertionError(f"the plan fills a link to {peak}")
    return rates, plan.metrics, seconds


def _on_kdl(objective: str) -> tuple[float, float, float]:
    _compile()
    scenario = kdl(load=100)
    rates, metrics, seconds = _solve(scenario, 1, objective=objective, gap=0.01)
    return rates.sum() / scenario.total_demand_mbps, metrics["gap"], seconds


def _path_lp(scenario: routefw.Scenario) -> tuple[float | None, float]:
    paths, capacities_mbps = candidate_paths(scenario, 4), scenario.network.capacities_mbps
    links = sparse.csc_array((np.ones(len(paths.links)), paths.links, paths.offsets))
    links.resize(len(capacities_mbps), len(paths))
    owners = sparse.csr_array((np.ones(len(paths)), (paths.demands, np.arange(len(paths)))))
    rows = sparse.vstack([links, owners]), np.append(capacities_mbps, scenario.demand_arrays.mbps)
    costs, limit = -np.ones(len(paths)), {"time_limit": 60}
    result, seconds = cpu_seconds(lambda: linprog(costs, *rows, options=limit), repeats=1)
    return -result.fun if result.success else None, seconds
