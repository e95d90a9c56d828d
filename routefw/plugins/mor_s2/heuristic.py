"""The MOR-S2 heuristic. Roman and arabic step numbers are those of the paper's appendix."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from routefw import Progress
from routefw.plugins.mor_s2.mmra import KEEP_FIRST, by_xi, metrics_of, rerouted
from routefw.plugins.mor_s2.options import Options
from routefw.plugins.mor_s2.pool import Choices
from routefw.plugins.mor_s2.problem import Problem, Routing
from routefw.teletraffic import ConvergenceError

LAST_STEPS = 10
"""Alternative path removal tightens over this many steps at the end of a cycle."""
POOR_BLOCKING = 0.1
MAX_REPEATS = 20
"""A step repeats while it improves. The paper sets no limit, so this one is ours."""


def improve(problem: Problem, start: Routing, options: Options, progress: Progress) -> Routing:
    """Work through the services, keeping each change that improves the first level."""
    best = problem.attempt(without_poor_alternates(problem, start), start) or start
    for service in _in_order(problem):
        progress(f"rerouting {problem.scenario.services[service].name}")
        best = _ServiceSearch(problem, service, best, options).run()
    return best if best.holds(start) else start  # IX


def with_alternates(problem: Problem, routing: Routing) -> Routing:
    """The start of section 4: the same first choices, each with its alternate by MMRA-S2."""
    choices = routing.choices.copy()
    for service in _in_order(problem):
        flows = problem.flows_of(service)
        metrics = metrics_of(problem, routing, problem.scenario.services[service])
        choices[flows] = rerouted(problem, routing, metrics, flows, KEEP_FIRST, 1.0)[flows]
    return problem.evaluate(choices, routing)


def _in_order(problem: Problem) -> list[int]:
    """The services that have traffic: QoS first, and in each class the widest calls first."""
    scenario = problem.scenario
    keys = [(s.best_effort, -scenario.calls(s.name).effective_mbps) for s in scenario.services]
    return sorted((s for s in range(len(keys)) if len(problem.flows_of(s))), key=keys.__getitem__)


def without_poor_alternates(problem: Problem, routing: Routing) -> Choices:
    """Step IV, by (8)."""
    choices = routing.choices.copy()
    for flows in map(problem.flows_of, _in_order(problem)):
        blocking = routing.solution.blocking[flows]
        choices[flows[blocking > min(blocking.mean(), POOR_BLOCKING)], 1] = -1
    return choices


class _ServiceSearch:
    """Step VIII for one service: a walk through route sets that remembers the best it meets."""

    def __init__(self, problem: Problem, service: int, start: Routing, options: Options) -> None:
        self._problem, self._index, self._options = problem, service, options
        self._service, self._flows = problem.scenario.services[service], problem.flows_of(service)
        self._start = self._best = start
        # Real-time services keep to least hops, other QoS services to a direct link.
        real_time = self._service.dscp >= options.real_time_dscp
        self._keep_hops = 0 if self._service.best_effort else sys.maxsize if real_time else 1

    def run(self) -> Routing:
        flows = len(self._flows)
        for first_count, tighten in ((flows, False), (flows, True), (flows - 1, True)):  # 5
            # A walk that strays to routes with no fixed point ends there; its best stands.
            with suppress(ConvergenceError):
                self._walk(first_count, tighten)
        return self._best

    def _walk(self, first_count: int, tighten: bool) -> None:
        """Step 5.f: two cycles, each of which reroutes ever fewer flows."""
        current, record = self._start, self._score(self._start)
        for count in (*self._countdown(first_count), *self._countdown(len(self._flows))):
            z = count / LAST_STEPS if tighten and count <= LAST_STEPS else 1.0
            for _ in range(MAX_REPEATS):
                current = self._step(current, count, z)
                if self._acceptable(current):
                    self._best = current
                if self._score(current) <= record:
                    break
                record = self._score(current)

    def _countdown(self, count: int) -> Iterator[int]:
        stride = math.ceil(len(self._flows) / self._options.cycle_steps)
        yield from range(count, LAST_STEPS, -stride)
        yield from range(min(count, LAST_STEPS), 0, -1)

    def _step(self, current: Routing, count: int, z: float) -> Routing:
        metrics = metrics_of(self._problem, current, self._service)
        chosen = by_xi(self._problem, current, metrics, self._flows)[:count]
        choices = rerouted(self._problem, current, metrics, chosen, self._keep_hops, z)
        if np.array_equal(choices, current.choices):
            return current
        return self._problem.evaluate(choices, current)

    def _score(self, routing: Routing) -> float:
        if self._service.best_effort:
            return routing.be_revenue
        return -float(routing.mean_blocking[self._index])

    def _acceptable(self, routing: Routing) -> bool:
        """Steps v.A and vi.A: the service's own objectives improve, and so does the first level."""
        best, index = self._best, self._index
        fairer = self._service.best_effort or routing.max_blocking[index] < best.max_blocking[index]
        first_level = routing.beats(best) or not self._problem.has_qos
        return bool(self._score(routing) > self._score(best) and fairer and first_level)
