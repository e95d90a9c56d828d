"""Admit QoS connections on the paths that reserve least and harm best effort least.

Spitler and Lee, "Integration of explicit effective-bandwidth-based QoS routing with best-effort
routing" (2008). Equation numbers in this package are that paper's.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from routefw import (
    Decision,
    Demand,
    LinkState,
    Measurements,
    Plan,
    Request,
    Route,
    Scenario,
    SizeLimit,
    hookimpl,
)
from routefw.paths import ShortestPaths
from routefw.plugins.be_friendly import protection
from routefw.plugins.be_friendly.admission import Admission
from routefw.plugins.be_friendly.options import Options

__all__ = ["SIZE_LIMIT", "Options", "admit_request", "compute_plan", "update_paths"]

SIZE_LIMIT = SizeLimit(nodes=800, demands=600_000)


@hookimpl
def compute_plan(scenario: Scenario, options: Options) -> Plan:
    """Put best effort on its shortest paths, and work out what each link keeps for it."""
    plan = _shortest_paths(scenario, options, down=())
    protection.warn_of_shut_links(plan, options)
    return plan


@hookimpl
def admit_request(
    request: Request, plan: Plan, state: LinkState, options: Options, memory: dict[str, Any]
) -> Decision:
    """Among the links that satisfy (3) and (20), minimise the base cost, then the harm (22)."""
    admission: Admission | None = memory.get("admission")
    if admission is None or admission.plan is not plan:
        admission = memory["admission"] = Admission(plan, options)
    return admission.decide(request, state)


@hookimpl
def update_paths(scenario: Scenario, measurements: Measurements, options: Options) -> Plan:
    """When links fail or return, best effort follows the IGP, and its protection moves with it."""
    return _shortest_paths(scenario, options, measurements.down)


def _shortest_paths(scenario: Scenario, options: Options, down: Collection[int]) -> Plan:
    """Best effort by IGP weight; QoS on a path of least base cost in the empty network."""
    network = scenario.network
    # A misnamed link should be an error now, and not at the first request.
    protection.per_link(network, "prices", options.prices, 0)
    failed = np.isin(np.arange(len(network.links)), list(down))
    barred = failed | protection.excluded(network, options)
    base_cost = {
        "effective-bandwidth": protection.bandwidth_factors(network, options),
        "hops": np.ones(len(network.links)),
        "inverse-residual": 1 / network.capacities_mbps,
    }[options.base_cost]
    limited = [replace(s, hop_limit=options.hops_allowed(s.hop_limit)) for s in scenario.services]
    qos = ShortestPaths(Scenario(network, (), tuple(limited)), np.where(barred, np.inf, base_cost))
    best_effort = ShortestPaths(scenario, np.where(failed, np.inf, network.weights))

    def routes_of(demand: Demand) -> list[Route]:
        path = (best_effort if scenario.service(demand.service).best_effort else qos).of(demand)
        return [Route(path)] if path else []

    plan = Plan.from_routes(scenario, routes_of, update_interval_s=None)
    return replace(plan, metrics=protection.protection_metrics(plan, options))
