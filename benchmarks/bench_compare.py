"""Wall time of a sweep: ``shortest-path`` and ``dar`` at four loads on ``example:ten-node-a``.

Each run simulates 400 minutes. Starting workers counts, and compiling does not. The better of two
turns counts. It needs two idle cores.
"""

from collections.abc import Iterator
from functools import partial

import routefw
from benchmarks import Row, best_seconds


def sweep(workers: int, duration_s: float = 24_000) -> None:
    scenario, loads = routefw.load("example:ten-node-a"), {"load": [1.2, 1.1, 1.0, 0.9]}
    methods = ["shortest-path", "dar"]
    result = routefw.compare(scenario, methods, sweep=loads, duration_s=duration_s, workers=workers)
    if not result.ok:
        raise SystemExit(result.failures[0]["error"])


def run() -> Iterator[Row]:
    sweep(1, duration_s=1)
    turns = [[best_seconds(partial(sweep, workers), 1) for workers in (1, 2)] for _ in range(2)]
    one, two = map(min, zip(*turns, strict=True))
    ratio = one / two
    yield Row(
        "Eight runs on two workers",
        f"{two:.1f} s",
        f"one worker: {one:.1f} s",
        f"{ratio:.2f}×",
        "≥ 1.7×",
        ratio >= 1.7,
    )
