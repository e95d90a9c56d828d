"""ECMP on REPETITA's Uninett2010 (74 nodes, 5,361 demands) against pyNTM, in a warm process.

Each reads its own file, routes and adds up the loads, and the maximum utilizations must agree.
routefw reroutes after all 101 cable failures, and takes its best of a few runs. pyNTM runs once, on
a seeded sample of 5 failures, and is scaled up.
"""

import contextlib
import io
import math
import random
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pyNTM import FlexModel

import routefw
from benchmarks import Row, best_seconds, corpus

SAMPLED_FAILURES = 5


def run() -> Iterator[Row]:
    folder = corpus() / "repetita"

    def ours() -> Any:
        graph, demands = folder / "Uninett2010.graph", folder / "Uninett2010.0000.demands"
        return routefw.evaluate(routefw.plan(routefw.load(graph, demands=demands), "ecmp"))

    result = ours()
    seconds, scenario = best_seconds(ours, 5), result.plan.scenario
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()):
        file = Path(scratch, "model.csv")
        file.write_text(_as_pyntm(scenario))
        start = time.perf_counter()
        model = FlexModel.load_model_file(file)
        _simulate(model, result.max_utilization)
        baseline = time.perf_counter() - start
    yield _row("Load, route, add up", seconds, baseline, 30)

    study = partial(routefw.evaluate, result.plan, failures="links", reroute=True)
    failures, seconds = study().failures, best_seconds(study)
    start = time.perf_counter()
    for failure in random.Random(0).sample(failures, SAMPLED_FAILURES):
        link = scenario.network.links[scenario.network.cables[failure.name][0]]
        model.fail_interface(f"link{link.id}", link.source)
        _simulate(model, failure.max_utilization)
        model.unfail_interface(f"link{link.id}", link.source)
    baseline = (time.perf_counter() - start) / SAMPLED_FAILURES * len(failures)
    yield _row(f"All {len(failures)} single failures, rerouted", seconds, baseline, 100)


def _row(what: str, seconds: float, baseline: float, target: int) -> Row:
    ratio = baseline / seconds
    times = f"{seconds:.3g} s", f"{baseline:,.0f} s"
    return Row(what, *times, f"{ratio:.0f}× faster", f"≥ {target}×", ratio >= target)


def _simulate(model: Any, expected: float) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        model.update_simulation()
    theirs = max(i.traffic / i.capacity for i in model.interface_objects if not i.failed)
    if not math.isclose(theirs, expected, rel_tol=1e-4):
        raise SystemExit(f"pyNTM's maximum utilization is {theirs}, but ours is {expected}")


def _as_pyntm(scenario: routefw.Scenario) -> str:
    """In kbit/s, because pyNTM reads whole numbers."""
    rows: list[tuple[object, ...]] = [
        ("INTERFACES_TABLE",),
        ("node_object_name", "remote_node_object_name", "name", "cost", "capacity", "circuit_id"),
    ]
    for k in scenario.network.links:
        numbers = round(k.weight), round(k.capacity_mbps * 1000), min(k.id, k.reverse or 0) + 1
        rows.append((k.source, k.target, f"link{k.id}", *numbers))
    rows += [(), ("NODES_TABLE",), ("name", "lon", "lat")]
    rows += [(name, 0, 0) for name in scenario.network.index]
    rows += [(), ("DEMANDS_TABLE",), ("source", "dest", "traffic", "name")]
    rows += [(d.source, d.target, round(d.mbps * 1000), n) for n, d in enumerate(scenario.demands)]
    return "\n".join("\t".join(map(str, row)) for row in [*rows, (), ()])
