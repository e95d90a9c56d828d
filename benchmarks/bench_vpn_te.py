"""``vpn-te`` with default options on TataNld, against the same two stages as edge LPs in scipy.

The edge LPs have a commodity for each source, and give no paths. Each side runs in its own process,
timed from the loaded scenario with imports, and they must agree on both optima to 1e-4.
"""

import math
import time
from collections.abc import Callable, Iterator

import routefw
from benchmarks import Row, corpus, isolated


def run() -> Iterator[Row]:
    # Compile the pricing kernel, if it is not yet cached.
    routefw.plan(routefw.load("example:vpn"), "vpn-te")
    (ours, seconds), _, gib = isolated(_timed, _vpn_te)
    (theirs, baseline_seconds), _, baseline_gib = isolated(_timed, _edge_lp)
    if not all(math.isclose(a, b, rel_tol=1e-4) for a, b in zip(ours, theirs, strict=True)):
        raise AssertionError(f"vpn-te found {ours}, but the edge LP {theirs}")
    ratio = baseline_seconds / seconds
    times = f"{seconds:.1f} s", f"{baseline_seconds:.1f} s", f"{ratio:.1f}× faster"
    yield Row("TataNld: time", *times, "≥ 2× faster", ratio >= 2)
    memory = f"{gib:.2f} GiB", f"{baseline_gib:.2f} GiB", f"{gib / baseline_gib:.1f}×"
    yield Row("TataNld: peak memory", *memory, "< 2 GiB", gib < 2)


def _timed(
    solve: Callable[[routefw.Scenario], tuple[float, float]],
) -> tuple[tuple[float, float], float]:
    folder = corpus() / "repetita"
    scenario = routefw.load(folder / "TataNld.graph", demands=folder / "TataNld.0000.demands")
    start = time.perf_counter()
    return solve(scenario), time.perf_counter() - start


def _vpn_te(scenario: routefw.Scenario) -> tuple[float, float]:
    result = routefw.evaluate(routefw.plan(scenario, "vpn-te"))
    return result.max_utilization, result.bandwidth_usage_mbps


def _edge_lp(scenario: routefw.Scenario) -> tuple[float, float]:
    from benchmarks.edge_lp import edge_lp

    return edge_lp(scenario)
