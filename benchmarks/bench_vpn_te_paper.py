"""The experiments of Chou (2004), rerun with ``vpn-te``, against the published figures.

Our network is generated at the paper's size, so only orders of magnitude and orderings compare.
Table 1 is the largest relative error of an LSP's share in ten random aggregates over each of 2, 3
and 4 LSPs, as the median of nine trials. Table 2 is how far whole VPNs lift the maximum utilization
above its bound, at worst over three seeds. Table 3 and γ use ``example:vpn``, with 816 aggregates.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import routefw
from benchmarks import Row
from routefw.generators.vpn import SERVICES, vpn_scenario
from routefw.plugins.vpn_te.assignment import pack

TABLE_1 = {100: 1.4e-2, 1000: 3.2e-4}
TABLE_2 = {
    (2, (0.5, 6.0)): 0.4725 / 0.4504,
    (5, (0.5, 3.0)): 0.6226 / 0.6165,
    (10, (0.5, 2.0)): 0.9264 / 0.9245,
    (20, (0.1, 1.0)): 0.7523 / 0.7517,
    (50, (0.1, 0.4)): 0.9139 / 0.9137,
    (100, (0.05, 0.2)): 0.9007 / 0.9007,
}
TABLE_3 = {
    "cost": "μ 1.000; 84.1 Gbit/s",
    "utilization": "μ 0.815; 143.0 Gbit/s",
    "both": "μ 0.815; 84.2 Gbit/s; 854 LSPs",
}


def run() -> Iterator[Row]:
    for demands, published in TABLE_1.items():
        error = max(split_error(demands, lsps) for lsps in (2, 3, 4))
        figures = f"{error:.1e}", f"{published:.1e}", "", "≤ published"
        yield Row(f"Table 1, {demands} demands", *figures, error <= published)
    for (vpns, demand_mbps), published in TABLE_2.items():
        excess = max(_excess(vpns, demand_mbps, seed) for seed in range(3))
        target = ("≤ 0.1%", excess <= 1e-3) if vpns >= 20 else ("", None)
        yield Row(f"Table 2, {vpns} VPNs", f"{excess:.2%}", f"{published - 1:.2%}", "", *target)
    for criterion, figure in TABLE_3.items():
        yield Row(f"Table 3, `{criterion}`", _example(criterion=criterion), figure, "", "", None)
    for gamma in (1.05, 1.1, 1.2):
        yield Row(f"γ = {gamma}", _example(gamma=gamma), "", "", "", None)


def split_error(demands: int, lsps: int) -> float:
    """Equation 32, at worst over ten random aggregates: the median of nine such trials."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(9 * 10):
        sizes, weights = rng.uniform(100, 2000, demands), rng.uniform(size=lsps)
        targets = sizes.sum() * weights / weights.sum()
        bins = pack(sizes.tolist(), targets.tolist(), [1.0] * lsps)
        errors.append(max(abs(np.bincount(bins, sizes, lsps) - targets) / targets))
    return float(np.median(np.reshape(errors, (9, 10)).max(axis=1)))


def _excess(vpns: int, demand_mbps: tuple[float, float], seed: int) -> float:
    scenario = vpn_scenario(vpns, demand_mbps=demand_mbps, services=SERVICES[:1], seed=seed)
    plan = routefw.plan(scenario, "vpn-te")
    return float(routefw.evaluate(plan).max_utilization / plan.metrics["lower_bound"] - 1)


def _example(**options: Any) -> str:
    result = routefw.evaluate(routefw.plan(routefw.load("example:vpn"), "vpn-te", options=options))
    gbps = result.bandwidth_usage_mbps / 1000
    return f"μ {result.max_utilization:.3f}; {gbps:.1f} Gbit/s; {result.lsps} LSPs"
