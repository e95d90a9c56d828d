"""Problem P-M2-S2: the objectives of a set of routes, by the multirate loss model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw import Network, Scenario
from routefw.plugins.mor_s2.pool import Choices, Floats, Pool
from routefw.teletraffic import Channels, ConvergenceError, LossModel, Routes, Solution

NEGLIGIBLE_CAPACITY = 1e-4
EXACT_CHANNELS = 2_000_000
"""Up to this many channels in all, the recursion is quick enough for the figures reported."""


@dataclass(frozen=True, slots=True, eq=False)
class Routing:
    """Routes for all flows, with their objectives. Arrays are indexed by service."""

    choices: Choices
    solution: Solution
    qos_revenue: float
    """W_Q"""
    be_revenue: float
    """W_B"""
    worst_qos_blocking: float
    """B_Mm|Q"""
    mean_blocking: Floats
    """B_ms"""
    max_blocking: Floats
    """B_Ms"""

    def beats(self, other: "Routing") -> bool:
        """Better on both objectives of the first level."""
        return (
            self.qos_revenue > other.qos_revenue
            and self.worst_qos_blocking < other.worst_qos_blocking
        )

    def holds(self, other: "Routing") -> bool:
        """Worse on neither objective of the first level."""
        return (
            self.qos_revenue >= other.qos_revenue
            and self.worst_qos_blocking <= other.worst_qos_blocking
        )


class Problem:
    """A scenario's flows, one for each demand, with their candidate paths and their load."""

    def __init__(self, scenario: Scenario, pool: Pool, erlangs: Floats, alpha: float) -> None:
        steady = [scenario.service(demand.service).connectionless for demand in scenario.demands]
        self.connectionless = np.array(steady, np.bool_)
        """[flow]: it has no calls that could overflow, and so takes no alternate."""
        self.scenario = scenario = _as_loss_network(scenario)
        self.pool, self.model = pool, LossModel(scenario)
        # A flow without a path would pin the blocking objectives, whatever the other routes.
        self.erlangs = compensated(erlangs, alpha) * (pool.begin < pool.end)
        self._service = scenario.service_numbers()
        self._qos_service = np.array([not s.best_effort for s in scenario.services], np.bool_)
        self.is_qos: NDArray[np.bool_] = self._qos_service[self._service]
        self.has_qos = bool(self.erlangs[self.is_qos].any())
        self._offered = np.bincount(self._service, self.erlangs, len(scenario.services))

    def flows_of(self, service: int) -> NDArray[np.int64]:
        return np.flatnonzero((self._service == service) & (self.erlangs > 0))

    def evaluate(self, choices: Choices, near: Routing | None = None) -> Routing:
        """Solve the fixed point, starting from that of similar routes if there are any."""
        routes, start = Routes(self.pool.paths, choices), near.solution if near else None
        return self._scored(choices, self.model.solve(routes, self.erlangs, start=start))

    def _scored(self, choices: Choices, solution: Solution) -> Routing:
        lost = self.erlangs * solution.blocking
        earned = (self.erlangs - lost) * self.model.revenue
        mean, worst = np.zeros((2, len(self._offered)))
        np.add.at(mean, self._service, lost)
        np.divide(mean, self._offered, mean, where=self._offered > 0)
        np.maximum.at(worst, self._service, solution.blocking * (self.erlangs > 0))
        qos, best_effort = float(earned[self.is_qos].sum()), float(earned[~self.is_qos].sum())
        worst_qos = float(mean[self._qos_service].max(initial=0))
        return Routing(choices, solution, qos, best_effort, worst_qos, mean, worst)

    def attempt(self, choices: Choices, near: Routing) -> Routing | None:
        """``evaluate`` for a candidate, which can be passed over if it has no fixed point."""
        try:
            return self.evaluate(choices, near)
        except ConvergenceError:
            return None

    def confirmed(self, *stages: Routing) -> list[Routing]:
        """Successive results, by the exact recursion. One that falls behind the last is undone."""
        if self.model.channels.per_link.sum() > EXACT_CHANNELS:
            return list(stages)
        exact, kept = LossModel(self.scenario, exact=True), list[Routing]()
        for stage in stages:
            routes = Routes(self.pool.paths, stage.choices)
            # From the approximate solution, so that it finds the same one if there are several.
            solution = exact.solve(routes, self.erlangs, start=stage.solution)
            routing = self._scored(stage.choices, solution)
            kept.append(routing if not kept or routing.holds(kept[-1]) else kept[-1])
        return kept

    def gains(self, routing: Routing, over: Routing, part: float) -> bool:
        """Whether QoS revenue rises by over ``part``; with no QoS traffic, best-effort revenue."""
        if self.has_qos:
            return routing.qos_revenue > over.qos_revenue * (1 + part)
        return routing.be_revenue > over.be_revenue * (1 + part)

    def objectives(self, routing: Routing) -> dict[str, Any]:
        """The rows of Table 2."""
        names = [service.name for service in self.scenario.services]
        return {
            "qos_revenue": routing.qos_revenue,
            "be_revenue": routing.be_revenue,
            "worst_qos_blocking": routing.worst_qos_blocking,
            "service_blocking": dict(zip(names, routing.mean_blocking.tolist(), strict=True)),
            "service_max_blocking": dict(zip(names, routing.max_blocking.tolist(), strict=True)),
        }


def compensated(erlangs: Floats, alpha: float) -> Floats:
    return np.where(erlangs > max(1, alpha * alpha), erlangs - alpha * np.sqrt(erlangs), erlangs)


def _as_loss_network(scenario: Scenario) -> Scenario:
    """Give every service calls, and round capacity up to whole channels as section 5.2 does.

    A part of a channel carries no call, so where it is not negligible it is left to be cut off.
    """
    services = tuple(replace(s, calls=scenario.calls(s.name)) for s in scenario.services)
    channel_mbps = Channels.of(Scenario(scenario.network, (), services)).mbps
    capacity = scenario.network.capacities_mbps
    whole = np.ceil(np.round(capacity / channel_mbps, 6)) * channel_mbps
    rounded = np.where(whole <= capacity * (1 + NEGLIGIBLE_CAPACITY), whole, capacity).tolist()
    links = tuple(replace(k, capacity_mbps=rounded[k.id]) for k in scenario.network.links)
    return Scenario(Network(scenario.network.nodes, links), scenario.demands, services)
