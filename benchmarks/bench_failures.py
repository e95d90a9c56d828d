"""Every single cable failure, with ECMP reconverged, in a warm process.

On REPETITA's TataNld (145 nodes), routefw's time is the median of 5 whole studies. NetGraph, with
its inputs built beforehand, must deliver the same traffic by ``SHORTEST_PATHS_ECMP`` on ample
capacity; its median over a seeded sample of 9 failures is scaled up. Kdl with gravity traffic runs
in a process of its own, from loading on, and its peak memory is given.
"""

import math
import random
import time
from collections.abc import Iterator
from functools import partial
from statistics import median

import ngraph
from ngraph.analysis.functions import build_demand_placement_inputs, demand_placement_analysis

import routefw
from benchmarks import Row, corpus, isolated, median_seconds

SAMPLED_FAILURES = 9


def run() -> Iterator[Row]:
    stem = corpus() / "repetita" / "TataNld"
    plan = routefw.plan(routefw.load(f"{stem}.graph", demands=f"{stem}.0000.demands"), "ecmp")
    study = partial(routefw.evaluate, plan, failures="links", reaction="local")
    failures = study().failures
    seconds = median_seconds(study, 5)
    sample = random.Random(0).sample(failures, SAMPLED_FAILURES)
    baseline = median(_netgraph_seconds(plan.scenario, sample)) * len(failures)
    times, ratio = (f"{seconds:.2g} s", f"{baseline:.0f} s"), baseline / seconds
    yield Row("TataNld, 194 failures", *times, f"{ratio:.0f}× faster", "≥ 100×", ratio >= 100)

    count, seconds, gib = isolated(_whole_of_kdl)
    yield Row(
        f"Kdl, {count} failures", f"{seconds:.0f} s; {gib:.2f} GiB", "", "", "< 2 GiB", gib < 2
    )


def _whole_of_kdl() -> int:
    scenario = routefw.load(corpus() / "nodelink-json" / "Kdl.json", demands="gravity")
    result = routefw.evaluate(routefw.plan(scenario, "ecmp"), failures="links", reaction="local")
    return len(result.to_json()["failures"])


def _netgraph_seconds(scenario: routefw.Scenario, failures: list) -> Iterator[float]:
    ours, theirs, ids = scenario.network, ngraph.Network(), {}
    for position in ours.index.values():
        theirs.add_node(ngraph.Node(f"n{position}"))
    for name, (there, _) in ours.cables.items():
        ends = f"n{ours.sources[there]}", f"n{ours.targets[there]}"
        theirs.add_link(link := ngraph.Link(*ends, capacity=1e12, cost=int(ours.weights[there])))
        ids[name] = link.id
    columns = scenario.demand_arrays
    demands = [
        {
            "source": f"^n{source}$",
            "target": f"^n{target}$",
            "volume": mbps,
            "mode": "pairwise",
            "flow_policy": ngraph.FlowPolicyPreset.SHORTEST_PATHS_ECMP,
        }
        for source, target, mbps in zip(columns.sources, columns.targets, columns.mbps, strict=True)
    ]
    context, expansion, resolved_ids = build_demand_placement_inputs(theirs, demands)
    built = {"context": context, "expansion": expansion, "resolved_ids": resolved_ids}
    for failure in failures:
        start = time.perf_counter()
        result = demand_placement_analysis(theirs, set(), {ids[failure.name]}, demands, **built)
        yield time.perf_counter() - start
        delivered = scenario.total_demand_mbps - failure.lost_mbps
        if not math.isclose(result.summary.total_placed, delivered, rel_tol=1e-4):
            raise SystemExit(f"NetGraph delivers {result.summary.total_placed}; we {delivered}")
