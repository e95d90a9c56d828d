"""``segment-routing`` and ``igp-weights`` on five REPETITA networks, with default options.

Each figure is the median of three seeds in a warm process, recounted with networkx. "After" is when
the search first reached the baseline. The baselines are not rerun: they are what REPETITA's SRLS
(five segments, the better of 1 s and 10 s) and Tabu solvers reached on such a machine, and the
least utilization over all paths.
"""

import re
import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Any

import networkx as nx
import numpy as np

import routefw
from benchmarks import Row, corpus

REFERENCES = {  # The least, SRLS, Tabu, and Tabu's seconds.
    "AttMpls": (0.899993, 0.9365, 1.1147, 21),
    "Geant2012": (0.899994, 0.9000, 1.1574, 20),
    "Uninett2010": (0.899835, 0.8998, 0.8998, 38),
    "Interoute": (0.899673, 0.9129, 1.5895, 93),
    "TataNld": (0.899339, 0.9087, 1.5693, 195),
}


def run() -> Iterator[Row]:
    for method in ("segment-routing", "igp-weights"):
        routefw.plan(_load("Abilene"), method)
    for name, (least, srls, tabu, tabu_s) in REFERENCES.items():
        scenario = _load(name)
        value, seconds, ours = _measure(scenario, "segment-routing", srls, split=False)
        met = round(value, 4) <= srls and seconds <= 10
        yield Row(
            f"{name}, one list", ours, f"{srls:.4f}", f"{value / srls:.3f}×", "≤ 1×, 10 s", met
        )
        value, seconds, ours = _measure(scenario, "segment-routing", 1.01 * least)
        ratio = value / least
        yield Row(f"{name}, split", ours, f"{least:.4f}", f"{ratio:.3f}×", "≤ 1.01×", ratio <= 1.01)
        value, seconds, ours = _measure(scenario, "igp-weights", tabu)
        ratios = f"{value / tabu:.2f}×; {value / least:.2f}× the least"
        met = round(value, 4) <= tabu and seconds <= tabu_s / 10
        yield Row(f"{name}, weights", ours, f"{tabu} in {tabu_s} s", ratios, "≤ 1×, a tenth", met)


def _load(name: str) -> routefw.Scenario:
    stem = corpus() / "repetita" / name
    return routefw.load(f"{stem}.graph", demands=f"{stem}.0000.demands")


def _measure(
    scenario: routefw.Scenario, method: str, reference: float, **options: Any
) -> tuple[float, float, str]:
    runs = [_once(scenario, method, reference, options, seed) for seed in range(3)]
    value, seconds, first_s = map(median, zip(*runs, strict=True))
    return value, seconds, f"{value:.4f} in {seconds:.2g} s; after {first_s:.2g} s"


def _once(
    scenario: routefw.Scenario, method: str, reference: float, options: dict[str, Any], seed: int
) -> tuple[float, float, float]:
    start, reached_s = time.perf_counter(), []

    def watch(line: str) -> None:
        if (said := re.search(r"utilization ([\d.]+)", line)) and round(
            float(said[1]), 4
        ) <= reference:
            reached_s.append(time.perf_counter() - start)

    plan = routefw.plan(scenario, method, options=options, seed=seed, progress=watch)
    seconds = time.perf_counter() - start
    return _utilization(plan), seconds, min(reached_s, default=seconds)


def _utilization(plan: routefw.Plan) -> float:
    """Of simplex trunks with segment lists, by networkx alone."""
    network, backwards = plan.scenario.network, nx.MultiDiGraph()
    for link, weight in zip(network.links, plan.igp_weights, strict=True):
        backwards.add_edge(link.target, link.source, link.id, weight=weight)
    loads, sent = np.zeros(len(network.links)), defaultdict(lambda: defaultdict(float))
    for trunk in plan.trunks:
        for one in trunk.segment_lists:
            here, mbps = trunk.source, trunk.bandwidth_mbps * one.share
            for segment in one.segments:
                if segment.node is None:
                    loads[segment.link] += mbps
                else:
                    sent[segment.node][here] += mbps
                here = segment.node or network.links[segment.link].target
    for target, passing in sent.items():
        left = nx.single_source_dijkstra_path_length(backwards, target)
        for node in sorted(left, key=left.get, reverse=True)[:-1]:
            ways = backwards.in_edges(node, keys=True, data="weight")
            hops = [(to, link) for to, _, link, weight in ways if left[to] + weight == left[node]]
            for to, link in hops:
                loads[link] += passing[node] / len(hops)
                passing[to] += passing[node] / len(hops)
    return float((loads / network.capacities_mbps).max())
