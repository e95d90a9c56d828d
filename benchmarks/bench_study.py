"""ECMP and the proven optimum for each of the 288 matrices of ``series/AbileneTM``.

The baseline runs ECMP in networkx and a fresh ``linprog`` of the edge LP, with a commodity for each
source. Both read the file, after their imports, and must agree to six digits. Times are medians of
5 turns. The longer series repeats the day with 10% of noise. The million rows are that series,
intact and under 15 failures, at 11 loads, for two methods: run in one process without the optimum,
summarised, and written as CSV.
"""

import logging
import resource
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

import routefw
from benchmarks import Row, corpus, isolated
from routefw.experiments import Study
from routefw.formats import write_csv

Floats = NDArray[np.float64]

LOAD = 2.6666667


def ours(matrices: Path) -> Floats:
    network = corpus() / "series" / "Abilene"
    result = routefw.study(network, ["ecmp"], demands=matrices, unit="bit/s", load=LOAD)
    return result.columns()["ratio"]


def plain_script(graph: "nx.DiGraph[int]", matrices: Path) -> Floats:
    traffic = np.loadtxt(matrices).reshape(-1, len(graph), len(graph)) * LOAD / 1e6
    return np.array([_ecmp(graph, matrix) / _optimum(graph, matrix) for matrix in traffic])


def _ecmp(graph: "nx.DiGraph[int]", matrix: Floats) -> float:
    loads = dict.fromkeys(graph.edges, 0.0)
    backwards = graph.reverse(copy=False)
    for target in graph:
        next_hops, distances = nx.dijkstra_predecessor_and_distance(backwards, target)
        waiting = matrix[:, target].tolist()
        for node in sorted(distances, key=distances.__getitem__, reverse=True):
            for hop in next_hops[node]:
                loads[node, hop] += waiting[node] / len(next_hops[node])
                waiting[hop] += waiting[node] / len(next_hops[node])
    return float(max(load / graph.edges[edge]["capacity"] for edge, load in loads.items()))


def _optimum(graph: "nx.DiGraph[int]", matrix: Floats) -> float:
    nodes, links = len(graph), graph.number_of_edges()
    capacities = np.array([capacity for *_, capacity in graph.edges(data="capacity")])
    conservation = sparse.kron(sparse.eye_array(nodes), nx.incidence_matrix(graph, oriented=True))
    solved = linprog(
        np.append(np.zeros(nodes * links), 1),
        A_ub=sparse.hstack([*[sparse.eye_array(links)] * nodes, -capacities[:, np.newaxis]]),
        b_ub=np.zeros(links),
        A_eq=sparse.hstack([conservation, np.zeros((nodes * nodes, 1))]),
        b_eq=(matrix - np.diag(matrix.sum(axis=1))).ravel(),
    )
    return float(solved.fun)


def _graph() -> "nx.DiGraph[int]":
    network = routefw.load(corpus() / "series" / "Abilene", demands="none").network
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    for link in network.links:
        ends = int(link.source), int(link.target)
        graph.add_edge(*ends, weight=link.weight, capacity=link.capacity_mbps)
    return graph


def _medians(*works: Callable[[], object]) -> list[float]:
    """They take turns, so that a change in the machine's load falls on all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(5):
        for work, own in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return list(map(statistics.median, times))


def _repeated(day: Path, times: int, folder: str) -> Path:
    matrices = np.tile(np.loadtxt(day), (times, 1))
    noise = np.random.default_rng(0).uniform(0.9, 1.1, matrices.shape)
    np.savetxt(path := Path(folder, f"days-{times}"), matrices * noise, "%.8g")
    return path


def million_rows(matrices: Path, folder: str) -> tuple[int, float]:
    """The rows, and by how many MiB they raise the peak of a process that has run a small study."""

    def study(loads: int, **more: str) -> Study:
        sweep = {"load": [1 + step / 10 for step in range(loads)]}
        result = routefw.study(
            corpus() / "series" / "Abilene",
            ["ecmp", "shortest-path"],
            sweep=sweep,
            failures="links",
            optimum=False,
            workers=0,
            demands=matrices,
            unit="bit/s",
            **more,
        )
        write_csv(Path(folder, "rows.csv"), result.rows())
        return result

    study(1, matrix="0-9")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    rows = sum(entry["rows"] for entry in study(11).summary)
    return rows, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 2**10


def run() -> Iterator[Row]:
    logging.getLogger("routefw").setLevel(logging.ERROR)  # What is assumed, at every turn.
    day, graph = corpus() / "series" / "AbileneTM", _graph()
    np.testing.assert_allclose(ours(day), plain_script(graph, day), rtol=1e-6)
    with tempfile.TemporaryDirectory() as folder:
        days = _repeated(day, 10, folder)
        one, plain, ten = _medians(
            lambda: ours(day), lambda: plain_script(graph, day), lambda: ours(days)
        )
        (rows, mib), seconds, _ = isolated(million_rows, days, folder)
    ratio = plain / one
    script = f"plain script: {plain:.2f} s"
    yield Row("288 matrices", f"{one:.3f} s", script, f"{ratio:.1f}×", "≥ 10×", ratio >= 10)
    yield Row("2,880 matrices", f"{ten:.2f} s", f"288: {one:.3f} s", f"{ten / one:.1f}×", "", None)
    each = f"{mib * 2**20 / rows:.0f} bytes a row"
    yield Row(f"{rows:,} rows", f"{mib:.0f} MiB more, {seconds:.0f} s", "", each, "", None)
