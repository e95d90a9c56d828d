"""``routefw emulate`` with its default settings on REPETITA networks and their first matrix, from
planning to the verdict. Geant2012 is planned by ``ecmp``, and the others by ``shortest-path``.
Every trunk is probed. The last is the largest network with a matrix in the corpus. Needs root.
"""

import time
from collections.abc import Iterator

import routefw
from benchmarks import Row, corpus

CASES = ("Geant2012", "ecmp"), ("Uninett2010", "shortest-path"), ("TataNld", "shortest-path")


def run() -> Iterator[Row]:
    for name, method in CASES:
        folder = corpus() / "repetita"
        scenario = routefw.load(folder / f"{name}.graph", demands=folder / f"{name}.0000.demands")
        size = f"{len(scenario.network.nodes)} switches, {len(scenario.demands):,} demands"
        for backend in ("mininet", "rootless"):
            start = time.perf_counter()
            result = routefw.emulate(scenario, method, backend=backend)
            seconds = time.perf_counter() - start
            ours = f"{result.verdict}: {result.packets_sent:,} packets, {seconds:.0f} s"
            target = ("passes", result.ok) if name == "Geant2012" else ("", None)
            yield Row(f"{name} ({size}), {backend}", ours, "", "", *target)
