"""Kdl with gravity traffic (754 nodes, 567,762 demands), from file to metrics in one process.

A round loads it, plans by ``shortest-path``, saves the plan as ``.npz``, reloads and evaluates it.
The baseline is one all-pairs Dijkstra in scipy. Times are medians of 5 turns; memory is the peak.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import routefw
from benchmarks import Row, corpus, isolated, median_seconds


def run() -> Iterator[Row]:
    (ours, baseline), _, gib = isolated(_take_turns, corpus() / "nodelink-json" / "Kdl.json")
    times, ratio = (f"{ours:.2g} s", f"{baseline * 1000:.0f} ms"), ours / baseline
    yield Row("Time", *times, f"{ratio:.0f}× as long", "≤ 50×", ratio <= 50)
    yield Row("Memory", f"{gib:.2f} GiB", "", "", "< 1 GiB", gib < 1)


def _take_turns(file: Path) -> tuple[float, float]:
    network = routefw.load(file).network
    graph = csr_array((network.weights, (network.sources, network.targets)))
    rivals = partial(_round, file), partial(dijkstra, graph)
    ours, baseline = zip(*([median_seconds(w, 1) for w in rivals] for _ in range(5)), strict=True)
    return median(ours), median(baseline)


def _round(file: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch, "plan.npz")
        routefw.save_plan(routefw.plan(routefw.load(file, demands="gravity")), saved)
        routefw.evaluate(routefw.load_plan(saved)).to_json()
