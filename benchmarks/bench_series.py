"""Reading matrices of 22 nodes, one a line, as ``numpy.savetxt`` writes them by default.

Time is the CPU time of ``routefw.load``, against ``numpy.loadtxt``. Memory is the growth of the
peak resident size over a load of two matrices, against the array's 8 bytes a number. Each is the
median of three new processes, or one for the larger file. Growth in proportion is about 10 times.
"""

import io
import logging
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

import routefw
from benchmarks import Row, isolated

NODES, SMALL, LARGE = 22, 10_000, 100_000
BLOCK = 1000


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrices"
        _write(path, SMALL)
        runs = [(isolated(_loadtxt, path)[0], *isolated(_load, path, SMALL)[0]) for _ in range(3)]
        _write(path, LARGE)
        large_s, large_mib = isolated(_load, path, LARGE)[0]
    numpy_s, small_s, small_mib = map(median, zip(*runs, strict=True))
    array_mib = SMALL * NODES**2 * 8 / 2**20
    for what, ours, theirs, unit, baseline, most in (
        (f"Time to load {SMALL:,}", small_s, numpy_s, "s", "numpy.loadtxt", 3),
        (f"Memory to load {SMALL:,}", small_mib, array_mib, "MiB", "the array", 4),
        (f"Time to load {LARGE:,}", large_s, small_s, "s", f"for {SMALL:,}:", 12.5),
        (f"Memory to load {LARGE:,}", large_mib, small_mib, "MiB", f"for {SMALL:,}:", 12.5),
    ):
        ratio = ours / theirs
        figures = f"{ours:.3g} {unit}", f"{baseline} {theirs:.3g} {unit}", f"{ratio:.2f}"
        yield Row(f"{what} matrices", *figures, f"≤ {most}", ratio <= most)


def _write(path: Path, count: int) -> None:
    """One block of random matrices, over and over."""
    np.savetxt(block := io.BytesIO(), np.random.default_rng(0).uniform(1, 100, (BLOCK, NODES**2)))
    with path.open("wb") as file:
        file.writelines(block.getvalue() for _ in range(count // BLOCK))
    path.with_name("warm-up").write_bytes(b"".join(block.getvalue().splitlines(True)[:2]))


def _loadtxt(path: Path) -> float:
    start = time.process_time()
    np.loadtxt(path)
    return time.process_time() - start


def _load(path: Path, count: int) -> tuple[float, float]:
    """Seconds and MiB."""
    logging.getLogger("routefw").setLevel(logging.ERROR)
    ring = routefw.Network.duplex((str(n), str((n + 1) % NODES), 1e5) for n in range(NODES))
    routefw.load(routefw.Scenario(ring), demands=path.with_name("warm-up"))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    series = routefw.load(routefw.Scenario(ring), demands=path).series
    seconds = time.process_time() - start
    assert series is not None and len(series) == count
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
