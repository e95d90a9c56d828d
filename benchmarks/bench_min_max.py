"""``min-max`` against the optima of an edge LP, and on Kdl against scipy's all-pairs Dijkstra.

Kdl has 754 nodes and 567,762 gravity demands. Its time is the median CPU time of three calls of
``routefw.plan`` in a process of its own, whose peak memory is given. Every maximum utilization is
recounted from the routes.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array

import routefw
from benchmarks import Row, isolated
from benchmarks.flow_cases import cpu_seconds, kdl, recount, repetita

OPTIMA = {
    "Abilene.0000": 0.899999,
    "Abilene.0001": 0.899999,
    "Nsfnet.0000": 0.895725,
    "AttMpls.0000": 0.899993,
    "Geant2012.0000": 0.899994,
    "Uninett2010.0000": 0.899835,
    "Interoute.0000": 0.899673,
    "TataNld.0000": 0.899339,
}


def run() -> Iterator[Row]:
    routefw.plan(routefw.load("example:vpn"), "min-max")
    for name, optimum in OPTIMA.items():
        scenario = repetita(name)
        plan, seconds = cpu_seconds(lambda scenario=scenario: routefw.plan(scenario, "min-max"))
        peak = recount(plan)[0]
        ours = f"{peak:.6f} in {seconds:.2f} s"
        yield Row(name, ours, f"{optimum:.6f}", "", "equal", abs(peak - optimum) < 1e-6)
    for gap in (0.01, 0.001, 1e-7):
        (proven, seconds, base), _, gib = isolated(_on_kdl, gap)
        met = proven <= gap and seconds <= 200 * base and gib < 2
        yield Row(
            f"Kdl, `gap={gap:g}`",
            f"{seconds:.1f} s; {gib:.2f} GiB; gap {proven:.1e}",
            f"{base:.3f} s",
            f"{seconds / base:.0f}× the time",
            *(("≤ 200×, < 2 GiB", met) if gap == 0.01 else ("", None)),
        )


def _on_kdl(gap: float) -> tuple[float, float, float]:
    routefw.plan(routefw.load("example:vpn"), "min-max")
    scenario = kdl()
    network = scenario.network
    graph = csr_array((network.weights, (network.sources, network.targets)))
    base = cpu_seconds(lambda: csgraph.dijkstra(graph), repeats=9)[1]
    plan, seconds = cpu_seconds(lambda: routefw.plan(scenario, "min-max", options={"gap": gap}))
    peak, carried_mbps = recount(plan)
    if not np.allclose(carried_mbps, scenario.demand_arrays.mbps, rtol=1e-6, atol=0):
        raise AssertionError("the plan does not carry every demand whole")
    return 1 - plan.metrics["lower_bound"] / peak, seconds, base
