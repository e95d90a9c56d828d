"""``semi-oblivious`` over the 288 Abilene matrices of a day, as its ratio to each one's optimum.

It plans for the first matrix, and ``update_paths`` then sees each matrix, or the one before it. The
optimum is an edge LP in scipy, and the baseline is ECMP. Figures are recounted from the routes.
"""

from collections.abc import Iterator

import numpy as np

import routefw
from benchmarks import Row, corpus
from benchmarks.edge_lp import edge_lp
from benchmarks.flow_cases import recount
from routefw import Measurements
from routefw.routing import BoundMethod


def run() -> Iterator[Row]:
    folder = corpus() / "series"
    series = routefw.load(
        folder / "Abilene", demands=folder / "AbileneTM", unit="bit/s", load=2.6666667
    )
    steps = [series.at_matrix(step) for step in range(len(series.matrices()))]
    optima = np.array([edge_lp(step)[0] for step in steps])
    ecmp = [routefw.evaluate(routefw.plan(step, "ecmp")).max_utilization for step in steps]

    method, call_mbps = BoundMethod("semi-oblivious"), series.calls("default").effective_mbps
    plans = [method.compute_plan(steps[0])]
    for step in steps[1:]:
        counts = np.zeros(len(step.demand_arrays), np.int64)
        measured = Measurements(0.0, 300.0, step.demand_arrays.mbps / call_mbps, counts, counts)
        plans.append(method.update_paths(plans[-1], measured) or plans[-1])

    for what, used in ("Knowing the matrix", plans), ("One matrix late", plans[:1] + plans[:-1]):
        peaks = [recount(p.carried_over(step))[0] for p, step in zip(used, steps, strict=True)]
        yield Row(what, _ratios(peaks / optima), _ratios(ecmp / optima), "", "", None)
    paths = [list(plan.arrays.routes.paths()) for plan in plans]
    changes = sum(later != paths[0] for later in paths)
    yield Row("Updates that change a path", str(changes), "", "", "none", changes == 0)


def _ratios(ratios: np.ndarray) -> str:
    return f"mean {ratios.mean():.4f}, worst {ratios.max():.4f}"
