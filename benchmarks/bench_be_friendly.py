"""``be-friendly`` decides 20,000 requests of ``usnet`` at F/C = 0.5, after 20,000 that fill it.

A decision is one ``Router.admit``: search, check and booking. The baseline is networkx's Dijkstra
alone, with a weight function that tests both constraints and gives the cost (47). It reads the
ledger, or in the last row floats that were copied beforehand and never updated. The best of 5 turns
counts.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from heapq import heappop, heappush
from typing import Any

import networkx as nx
import numpy as np

import routefw
from benchmarks import Row, best_seconds
from routefw import LinkState, Request, Router
from routefw.formats.examples.usnet import CAPACITY_MBPS
from routefw.simulation import generate_trace

REQUESTS = 20_000
PROTECTED_FRACTION = 0.5
PROTECTED_MBPS = PROTECTED_FRACTION * CAPACITY_MBPS
MARGIN_MBPS = 0.048

Weight = Callable[[str, str, dict[str, Any]], float | None]
Event = tuple[int, Request | None]
"""A call, with its request when it arrives and ``None`` when it ends."""


def run() -> Iterator[Row]:
    scenario = routefw.load("example:usnet")
    plan = routefw.plan(scenario, "be-friendly", options={"protected_fraction": PROTECTED_FRACTION})
    warmup, measured = _events(scenario)
    requests = [request for _, request in measured if request]
    times = []
    for _ in range(5):
        router = Router(plan)
        _play(router, warmup)
        graph = _graph(router)
        searches = (
            best_seconds(partial(_search, graph, requests, weight_for), 1)
            for weight_for in (partial(_from_ledger, router.state), _from_graph)
        )
        times.append([*searches, *_play(router, measured)])
    live, copied, decisions, with_releases = len(requests) / np.min(times, axis=0)
    on_ledger = f"networkx on the ledger: {live:,.0f}"
    cells = f"{decisions:,.0f}", on_ledger, f"{decisions / live:.1f}×"
    yield Row("Decisions a second", *cells, "4× or more", bool(decisions >= 4 * live))
    cells = f"{with_releases:,.0f}", on_ledger, f"{with_releases / live:.1f}×"
    yield Row("The same, with each call's release", *cells, "", None)
    cells = f"{decisions:,.0f}", f"networkx on copies: {copied:,.0f}", f"{decisions / copied:.1f}×"
    yield Row("The same, beside copied floats", *cells, "", None)


def _events(scenario: routefw.Scenario) -> tuple[list[Event], list[Event]]:
    trace = generate_trace(scenario, requests=2 * REQUESTS)
    halves: tuple[list[Event], list[Event]] = [], []
    ends: list[tuple[float, int]] = []
    for call in range(2 * REQUESTS):
        events, request = halves[call // REQUESTS], trace.request(call)
        while ends and ends[0][0] <= request.time_s:
            events.append((heappop(ends)[1], None))
        events.append((call, request))
        heappush(ends, (request.time_s + trace.holding_s[call], call))
    return halves


def _play(router: Router, events: list[Event]) -> tuple[float, float]:
    """The seconds spent in decisions, and in all."""
    clock, deciding = time.perf_counter, 0.0
    start = clock()
    for call, request in events:
        if request:
            before = clock()
            router.admit(call, request)
            deciding += clock() - before
        elif call in router.bookings:
            router.release(call)
    return deciding, clock() - start


def _graph(router: Router) -> nx.DiGraph:
    graph, state = nx.DiGraph(), router.state
    for link in router.plan.scenario.network.links:
        residual = link.capacity_mbps - int(state.reserved_bps[link.id]) / 1e6
        slack = CAPACITY_MBPS - PROTECTED_MBPS - int(state.mean_bps[link.id]) / 1e6
        graph.add_edge(link.source, link.target, id=link.id, residual=residual, slack=slack)
    return graph


def _search(
    graph: nx.DiGraph, requests: list[Request], weight_for: Callable[[Request], Weight]
) -> None:
    for request in requests:
        with suppress(nx.NetworkXNoPath):
            nx.dijkstra_path(graph, request.source, request.target, weight_for(request))


def _from_ledger(state: LinkState, request: Request) -> Weight:
    effective, mean = request.effective_mbps, request.mean_mbps

    def weight(_source: str, _target: str, link: dict[str, Any]) -> float | None:
        residual = CAPACITY_MBPS - state.reserved_bps.item(link["id"]) / 1e6
        slack = CAPACITY_MBPS - PROTECTED_MBPS - state.mean_bps.item(link["id"]) / 1e6
        return _cost(effective, mean, residual, slack)

    return weight


def _from_graph(request: Request) -> Weight:
    effective, mean = request.effective_mbps, request.mean_mbps
    return lambda _source, _target, link: _cost(effective, mean, link["residual"], link["slack"])


def _cost(effective: float, mean: float, residual: float, slack: float) -> float | None:
    if effective > residual or mean > slack - MARGIN_MBPS:
        return None
    return effective + 1e-7 * PROTECTED_MBPS * (1 / (slack - mean) - 1 / slack)
