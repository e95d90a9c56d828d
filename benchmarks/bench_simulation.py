"""Calls a second of CPU time on ``example:ten-node-a``, against a plain SimPy model of DAR.

SimPy, with a process for each call, plays 4 minutes. The compiled loop plays ``dar`` for 100, and
the hook loop plays 10 of a Python plugin that takes the direct link if it has room. All of
``simulate`` counts, but for compiling. Memory is the peak resident size of a new process.
"""

import random
import time
from collections.abc import Callable, Iterator
from typing import Any

import simpy

import routefw
from benchmarks import Row, isolated
from routefw import Decision, LinkState, Plan, Request, Router, Trunk, hookimpl, to_bps
from routefw.routing import BoundMethod, Method


class SimPyModel:
    """Sticky random alternate routing with trunk reservation, on duplex links."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.random, self.environment = plan, random.Random(0), simpy.Environment()
        self.free_mbps = [link.capacity_mbps for link in plan.scenario.network.links]
        self.cable = [min(link.id, link.reverse or 0) for link in plan.scenario.network.links]
        self.calls = self.refused = 0

    def run(self, duration_s: float) -> int:
        for trunk in self.plan.trunks:
            self.environment.process(self.source(trunk))
        self.environment.run(duration_s)
        return self.calls

    def source(self, trunk: Trunk) -> Iterator[Any]:
        kind, reservation = self.plan.scenario.calls(trunk.service), self.plan.reservation_mbps
        mbps, rate = kind.effective_mbps, self.plan.scenario.offered_erlangs(trunk.demand)
        direct, *alternates = ([self.cable[k] for k in route.links] for route in trunk.routes)
        alternate = alternates[0]
        while True:
            yield self.environment.timeout(self.random.expovariate(rate / kind.holding_s))
            self.calls += 1
            if all(self.free_mbps[link] >= mbps for link in direct):
                self.environment.process(self.call(direct, mbps, kind.holding_s))
            elif all(self.free_mbps[link] >= mbps + reservation[link] for link in alternate):
                self.environment.process(self.call(alternate, mbps, kind.holding_s))
            else:
                self.refused += 1
                alternate = self.random.choice(alternates)

    def call(self, links: list[int], mbps: float, holding_s: float) -> Iterator[Any]:
        for link in links:
            self.free_mbps[link] -= mbps
        yield self.environment.timeout(self.random.expovariate(1 / holding_s))
        for link in links:
            self.free_mbps[link] += mbps


class DirectLink:
    """The trivial plugin."""

    @hookimpl
    def admit_request(self, request: Request, plan: Plan, state: LinkState) -> Decision:
        [link] = path = plan.trunk_index[request.key].routes[0].links
        if state.reserved_bps[link] + to_bps(request.effective_mbps) <= state.capacity_bps[link]:
            return Decision.accept(path)
        return Decision.refuse("full")


def simulated_calls(method: str | Method, minutes: float) -> int:
    scenario = routefw.load("example:ten-node-a")
    result = routefw.simulate(scenario, method, duration_s=60 * minutes, warmup_s=0, workers=1)
    return int(result.to_json()["calls"])


def routed_calls() -> int:
    """Admit and release on a path of three links, with a plugin that does no work."""

    class Ready:
        @hookimpl
        def admit_request(self) -> Decision:
            return decision

    decision, request = Decision.accept((0, 2, 4)), Request("A", "D", 1.0, 1.0)
    network = routefw.Network.duplex((a, b, 10.0) for a, b in ("AB", "BC", "CD"))
    plan = routefw.plan(routefw.Scenario(network, (routefw.Demand("A", "D", 1.0),)))
    router, count = Router(plan, BoundMethod(Method("ready", Ready()))), 100_000
    for connection in range(count):
        router.admit(connection, request)
        router.release(connection)
    return count


def per_second(work: Callable[[], int]) -> float:
    """The better of two runs."""
    rates = []
    for _ in range(2):
        start = time.process_time()
        rates.append(work() / (time.process_time() - start))
    return max(rates)


def run() -> Iterator[Row]:
    plan, direct = routefw.plan(routefw.load("example:ten-node-a"), "dar"), DirectLink()
    simulated_calls("dar", 1)
    baseline = per_second(lambda: SimPyModel(plan).run(240))
    for what, rate, target in (
        ("`dar`, compiled loop", per_second(lambda: simulated_calls("dar", 100)), 150),
        (
            "Trivial plugin, hook loop",
            per_second(lambda: simulated_calls(Method("direct", direct), 10)),
            3,
        ),
    ):
        ratio = rate / baseline
        yield Row(
            what,
            f"{rate:,.0f}/s",
            f"SimPy: {baseline:,.0f}/s",
            f"{ratio:.1f}×",
            f"≥ {target}×",
            ratio >= target,
        )
    cost = f"{1e6 / per_second(routed_calls):.1f} µs"
    yield Row("The Router's own cost to admit and release, 3 links", cost, "", "", "", None)
    short, long = (1024 * isolated(simulated_calls, "dar", minutes)[2] for minutes in (60, 600))
    yield Row(
        "Peak memory for 10 hours",
        f"{long:.0f} MiB",
        f"1 hour: {short:.0f} MiB",
        f"{long / short:.2f}×",
        "no more, to within 2%",
        long <= 1.02 * short,
    )
