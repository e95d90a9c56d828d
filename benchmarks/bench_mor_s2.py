"""One evaluation of every objective, for the starting routes of ``eight-node``, from a cold start.

The baseline is iteration with damping 0.5 over the compiled Kaufman–Roberts recursion, vectorised
over flows, until no blocking moves by 1e-6. The 26 nodes are SNDlib's janos-us, with links of 155
Mbit/s and its demands split among the same four services (2,600 flows), scaled so that shortest
paths reach 150%. It is planned with default options in a new process.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import routefw
from benchmarks import Row, best_seconds, isolated
from routefw import Scenario
from routefw.formats.examples.eight_node import SHARE_OF_TRAFFIC
from routefw.plugins.mor_s2.pool import build_pool
from routefw.plugins.mor_s2.problem import Problem
from routefw.teletraffic import kaufman_roberts


def run() -> Iterator[Row]:
    yield from _evaluation()
    metrics, seconds, gib = isolated(_plan_26_nodes)
    yield Row("Memory on 26 nodes", f"{gib:.2f} GiB", "", "", "under 2 GiB", gib < 2)
    final, initial = (
        m["qos_revenue"] / metrics["qos_revenue_bound"] for m in (metrics, metrics["initial"])
    )
    yield Row("Time on 26 nodes", f"{seconds:.0f} s", "", "", "", None)
    yield Row(
        "QoS revenue on 26 nodes, of its bound",
        f"{final:.2%}",
        f"start: {initial:.2%}",
        "",
        "",
        None,
    )


def _evaluation() -> Iterator[Row]:
    scenario = routefw.load("example:eight-node")
    erlangs = np.array([scenario.offered_erlangs(demand) for demand in scenario.demands])
    problem = Problem(scenario, build_pool(scenario, 1, (), {}), erlangs, alpha=0)
    choices = problem.pool.starting_choices()
    fast, exact = problem.evaluate(choices).qos_revenue, _damped_qos_revenue(problem)
    ours = best_seconds(lambda: problem.evaluate(choices), 50)
    theirs = best_seconds(lambda: _damped_qos_revenue(problem), 10)
    ratio, error = theirs / ours, abs(fast / exact - 1)
    times = f"{ours * 1e3:.2f} ms", f"{theirs * 1e3:.1f} ms"
    yield Row("One network evaluation", *times, f"{ratio:.0f}×", "10× or more", ratio >= 10)
    revenues = f"{fast:.2f}", f"{exact:.2f}"
    yield Row("Its QoS revenue", *revenues, f"{error:.4%} off", "within 0.1%", error <= 1e-3)


def _damped_qos_revenue(problem: Problem) -> float:
    channels, service = problem.model.channels, problem.model.columns[:, None]
    sizes, paths = np.array([*channels.per_call.values()]), problem.pool.paths[problem.pool.begin]
    # The padding of the paths, −1, reads an extra link that never blocks.
    blocking, change = np.zeros((len(channels.per_link) + 1, len(sizes))), 1.0
    while change > 1e-6:
        passing = 1 - blocking[paths, service]
        carried, offered = problem.erlangs * passing.prod(axis=1), np.zeros_like(blocking)
        np.add.at(offered, (paths, service), carried[:, None] / passing)
        target = [kaufman_roberts(offered[k], sizes, c) for k, c in enumerate(channels.per_link)]
        step = (np.array(target) - blocking[:-1]) / 2
        blocking[:-1] += step
        change = np.abs(step).max()
    return float((carried * problem.model.revenue)[problem.is_qos].sum())


def _plan_26_nodes() -> dict[str, Any]:
    base = routefw.load("topohub:sndlib/janos-us", capacity=155, unit="Mbit/s")
    base = base.scaled(1.5 / routefw.evaluate(routefw.plan(base)).max_utilization)
    demands = tuple(
        replace(demand, mbps=demand.mbps * share, service=service.name)
        for service, share in SHARE_OF_TRAFFIC.items()
        for demand in base.demands
    )
    scenario = Scenario(base.network, demands, tuple(SHARE_OF_TRAFFIC))
    return dict(routefw.plan(scenario, "mor-s2").metrics)
