"""Kdl (754 nodes) is loaded with 50,000 and with 500,000 demands, each in a new process.

Time is the CPU time of ``routefw.load`` after a warm-up, and memory the growth of the peak resident
size. Growth in proportion is about 10 times. Kdl.graphml, with ``demands="none"``, is set against
``networkx.read_graphml``, best of 9 in a warm process; the row without a target also generates its
567,762 gravity demands.
"""

import logging
import resource
import tempfile
import time
from collections.abc import Iterator
from itertools import islice, permutations
from pathlib import Path

import networkx as nx

import routefw
from benchmarks import Row, best_seconds, corpus, isolated

SMALL, LARGE = 50_000, 500_000
NODES = 754
FILES = {
    "CSV": ("source,target,mbps\n", "{a},{b},{load}\n", ""),
    "REPETITA": ("DEMANDS {count}\nlabel src dest bw\n", "d {a} {b} {load}\n", ""),
    "SNDlib": ("?SNDlib\nNODES (\n)\nDEMANDS (\n", "d ( {a} {b} ) 1 {load} UNLIMITED\n", ")\n"),
    "JSON": (
        '{{"demands": [\n',
        '{{"source": "{a}", "target": "{b}", "bandwidth": {load}}},\n',
        '{"source": "0", "target": "1", "bandwidth": 1}]}\n',
    ),
}
"""The head, a record and the tail of a file of demands."""


def run() -> Iterator[Row]:
    logging.getLogger("routefw").setLevel(logging.ERROR)
    yield from _graphml()
    with tempfile.TemporaryDirectory() as folder:
        for name in FILES:
            yield from _growth(name, Path(folder) / "demands")


def _graphml() -> Iterator[Row]:
    path = corpus() / "zoo-graphml/Kdl.graphml"
    theirs = best_seconds(lambda: nx.read_graphml(path), 9)
    ours = best_seconds(lambda: routefw.load(path, demands="none"), 9)
    baseline, ratio = f"networkx {theirs * 1e3:.0f} ms", ours / theirs
    yield Row(
        "Load Kdl.graphml", f"{ours * 1e3:.0f} ms", baseline, f"{ratio:.2f}", "≤ 2", ratio <= 2
    )
    whole = best_seconds(lambda: routefw.load(path), 1)
    what = "Load Kdl.graphml and generate its demands"
    yield Row(what, f"{whole:.1f} s", baseline, f"{whole / theirs:.0f}", "", None)


def _growth(name: str, path: Path) -> Iterator[Row]:
    figures, warm_up = [], path.with_name("warm-up")
    _write_demands(name, 10, warm_up)
    for count in (SMALL, LARGE):
        _write_demands(name, count, path)
        figures.append(
            isolated(_load, corpus() / "nodelink-json/Kdl.json", warm_up, path, count)[0]
        )
    for index, (what, unit) in enumerate((("Time", "s"), ("Memory", "MiB"))):
        small, large = figures[0][index], figures[1][index]
        yield Row(
            f"{what} to load {LARGE:,} demands, {name}",
            f"{large:.3g} {unit}",
            f"{small:.3g} {unit} for {SMALL:,}",
            f"{large / small:.1f}",
            "≤ 12.5",
            large / small <= 12.5,
        )


def _write_demands(name: str, count: int, path: Path) -> None:
    head, record, tail = FILES[name]
    pairs = islice(permutations(range(NODES), 2), count)
    with path.open("w") as file:
        file.write(head.format(count=count))
        file.writelines(record.format(a=a, b=b, load=1.5 + a + b) for a, b in pairs)
        file.write(tail)


def _load(network: Path, warm_up: Path, demands: Path, count: int) -> tuple[float, float]:
    """Seconds and MiB."""
    logging.getLogger("routefw").setLevel(logging.ERROR)
    routefw.load(network, demands=warm_up)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    scenario = routefw.load(network, demands=demands)
    seconds = time.process_time() - start
    assert len(scenario.demands) == count
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
