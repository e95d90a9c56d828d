"""All-pairs gravity traffic under ``vpn-te``, with default options, against the smallest network.

Each network has a process of its own, whose peak memory is given. The time is that of
``routefw.plan``. The gap is between what ``evaluate`` finds and the proven lower bound.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import routefw
from benchmarks import Row, corpus, isolated

NETWORKS = (
    "repetita/Uninett2010.graph",
    "repetita/TataNld.graph",
    "zoo-graphml/Cogentco.graphml",
    "nodelink-json/Kdl.json",
)


def run() -> Iterator[Row]:
    base = None
    for name in NETWORKS:
        (nodes, demands, seconds, gap), _, gib = isolated(_plan, corpus() / name)
        base = base or (seconds, demands)
        what = f"{Path(name).stem}: {nodes} nodes, {demands:,} demands"
        ours = f"{seconds:.1f} s; {gib:.2f} GiB; gap {gap:.0e}"
        growth = f"{seconds / base[0]:.0f}× the time for {demands / base[1]:.0f}× the demands"
        target = (
            ("gap ≤ 1%, < 8 GiB", gap <= 0.01 and gib < 8) if name == NETWORKS[-1] else ("", None)
        )
        yield Row(what, ours, f"{base[0]:.1f} s", growth, *target)


def _plan(file: Path) -> tuple[int, int, float, float]:
    # Imports and the kernel's first call would otherwise hide the smallest network's time.
    routefw.plan(routefw.load("example:vpn"), "vpn-te")
    scenario = routefw.load(file, demands="gravity")
    start = time.perf_counter()
    plan = routefw.plan(scenario, "vpn-te")
    seconds = time.perf_counter() - start
    gap = routefw.evaluate(plan).max_utilization / plan.metrics["lower_bound"] - 1
    return len(scenario.network.nodes), len(plan.trunks), seconds, gap
