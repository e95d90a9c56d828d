"""``protected`` traces its whole front on the paper's largest sizes, each in its own process.

The cases are ``metro_scenario(nodes, 4.0, seed=0)``, where about a quarter of the demands have no
disjoint pair. If protection does not fit, the links that the error names are enlarged, and only the
second run is timed. The gap is the widest on the front. The published times are for CPLEX on other
instances at 3.07 GHz, so no ratio is given.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import routefw
from benchmarks import Row, isolated
from routefw.generators.metro import metro_scenario
from routefw.plugins.protected import ShortLinksError

PUBLISHED = {100: "6342 s (published)", 150: "no result published"}


def enlarged(scenario: routefw.Scenario, short: tuple[int, ...], factor: float) -> routefw.Scenario:
    links = list(scenario.network.links)
    for k in short:
        links[k] = replace(links[k], capacity_mbps=links[k].capacity_mbps * factor)
    return replace(scenario, network=replace(scenario.network, links=tuple(links)))


def timed_front(scenario: routefw.Scenario) -> tuple[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    front = routefw.plan(scenario, "protected", options={"time_limit": 3600}).metrics["front"]
    times = f"{time.perf_counter() - wall:.0f} s ({time.process_time() - cpu:.0f} s of CPU)"
    return f"{times} for {len(front)} points", max(point["gap"] for point in front)


def solve(nodes: int) -> tuple[str, str, float]:
    scenario = metro_scenario(nodes, 4.0, seed=0)
    case = f"{nodes} nodes, {len(scenario.demands):,} demands"
    try:
        return case, *timed_front(scenario)
    except ShortLinksError as error:
        short, factor = error.links, error.factor
    case += f", {len(short)} of {len(scenario.network.links)} links enlarged {factor:g} times"
    return case, *timed_front(enlarged(scenario, short, factor))


def run() -> Iterator[Row]:
    for nodes, published in PUBLISHED.items():
        (case, times, gap), _, peak_gib = isolated(solve, nodes)
        yield Row(
            f"`protected`, {case}",
            f"{times}, gap ≤ {gap:.1e}, {peak_gib:.2f} GiB",
            published,
            "",
            "gap 5e-3, under 8 GiB",
            gap <= 5e-3 and peak_gib < 8,
        )
