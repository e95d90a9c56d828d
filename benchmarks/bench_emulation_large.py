"""``routefw emulate`` with default settings, from planning to the verdict. It needs root.

The networks are REPETITA's, with their first matrix, up to the largest in the corpus. Geant2012 is
planned by ``ecmp``, and the others by ``shortest-path``. Every trunk is probed.
"""

import time
from collections.abc import Iterator

import routefw
from benchmarks import Row, corpus
from routefw_emulation.testbed import BackendName

CASES = ("Geant2012", "ecmp"), ("Uninett2010", "shortest-path"), ("TataNld", "shortest-path")


def run() -> Iterator[Row]:
    for name, method in CASES:
        folder = corpus() / "repetita"
        scenario = routefw.load(folder / f"{name}.graph", demands=folder / f"{name}.0000.demands")
        size = f"{len(scenario.network.nodes)} switches, {len(scenario.demands):,} demands"
        for backend in ("mininet", "rootless"):
            ours, ok = _outcome(scenario, method, backend)
            target = ("passes", ok) if name == "Geant2012" else ("", None)
            yield Row(f"{name} ({size}), {backend}", ours, "", "", *target)


def _outcome(scenario: routefw.Scenario, method: str, backend: BackendName) -> tuple[str, bool]:
    start = time.perf_counter()
    try:
        result = routefw.emulate(scenario, method, backend=backend)
    except routefw.RoutefwError as error:
        return f"error: {error}", False
    seconds = time.perf_counter() - start
    return f"{result.verdict}: {result.packets_sent:,} packets, {seconds:.0f} s", result.ok
