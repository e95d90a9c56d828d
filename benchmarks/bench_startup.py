"""Whole commands, each the best of 10 runs, against a Python that only imports the libraries."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import Row, best_seconds, corpus


def run() -> Iterator[Row]:
    abilene = corpus() / "repetita" / "Abilene"
    plan = ["plan", f"{abilene}.graph", "--demands", f"{abilene}.0000.demands"]
    yield _row("`routefw --help`", ["--help"], "typer", 3)
    yield _row("`routefw plan`, Abilene, `shortest-path`", plan, "numpy, scipy.sparse, numba", 1.5)


def _row(what: str, arguments: list[str], libraries: str, target: float) -> Row:
    ours = _seconds([str(Path(sys.executable).with_name("routefw")), *arguments])
    baseline = _seconds([sys.executable, "-c", f"import {libraries}"])
    times = f"{ours * 1000:.0f} ms", f"{baseline * 1000:.0f} ms (`{libraries}`)"
    return Row(
        what, *times, f"{ours / baseline:.2f}× as long", f"≤ {target}×", ours <= target * baseline
    )


def _seconds(command: list[str]) -> float:
    return best_seconds(partial(subprocess.run, command, check=True, capture_output=True), 10)
