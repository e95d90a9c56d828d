"""All-pairs gravity traffic under ``shortest-path``: load, plan, save, reload and evaluate.

Each network runs in a process of its own, whose peak memory is given. The baseline is the smallest
network. Work should grow with the hops in the plan.
"""

import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import routefw
from benchmarks import Row, corpus, isolated
from routefw.formats import plan_from_json, plan_to_json

NETWORKS = ("repetita/Uninett2010.graph", "zoo-graphml/Cogentco.graphml", "nodelink-json/Kdl.json")


def run() -> Iterator[Row]:
    base = None
    for name in NETWORKS:
        (what, hops, steps), _, gib = isolated(_round_trip, corpus() / name)
        base = base or (sum(steps), hops)
        ours = f"{' + '.join(f'{seconds:.2g}' for seconds in steps)} s; {gib:.2f} GiB"
        growth = f"{sum(steps) / base[0]:.0f}× the time for {hops / base[1]:.0f}× the hops"
        target = ("< 4 GiB", gib < 4) if name == NETWORKS[-1] else ("", None)
        yield Row(what, ours, f"{base[0]:.2g} s", growth, *target)


def _round_trip(file: Path) -> tuple[str, int, list[float]]:
    # Imports would otherwise hide the smallest network's time.
    small = routefw.load(corpus() / "repetita" / "Abilene.graph")
    routefw.evaluate(plan_from_json(plan_to_json(routefw.plan(small))))
    marks = [time.perf_counter()]

    def timed(value: Any) -> Any:
        marks.append(time.perf_counter())
        return value

    with tempfile.TemporaryDirectory() as scratch:
        plan = timed(routefw.plan(timed(routefw.load(file, demands="gravity"))))
        timed(routefw.save_plan(plan, Path(scratch, "plan.json")))
        plan = timed(routefw.load_plan(Path(scratch, "plan.json")))
        timed(routefw.evaluate(plan).to_json())
    what = f"{file.stem}: {len(plan.scenario.network.nodes)} nodes, {len(plan.trunks):,} trunks"
    hops = sum(len(trunk.routes[0].links) for trunk in plan.trunks)
    return what, hops, [end - start for start, end in pairwise(marks)]
