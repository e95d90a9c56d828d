"""The lexicographic multicommodity bound that section 5.1 compares with."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from routefw import Scenario, Service
from routefw.optimize import revenue_bounds
from routefw.plugins.mor_s2.problem import Problem


def fluid_bounds(problem: Problem, down: Collection[int]) -> dict[str, float]:
    """The revenues if traffic were a fluid that may split: QoS first, best effort in the rest."""
    fluid = _as_routed(problem, down)
    services = [fluid.service(demand.service) for demand in fluid.demands]
    price = np.array([service.revenue_per_mbps for service in services])
    best_effort = np.array([service.best_effort for service in services], np.bool_)
    qos, be = revenue_bounds(fluid, [price * ~best_effort, price * best_effort])
    offered = float(problem.erlangs @ (problem.model.revenue * problem.is_qos))
    return {"qos_revenue_offered": offered, "qos_revenue_bound": qos, "be_revenue_bound": be}


def _as_routed(problem: Problem, down: Collection[int]) -> Scenario:
    """The compensated load, with a service for each hop limit, since some pairs have it raised."""
    scenario, pool = problem.scenario, problem.pool
    services: dict[tuple[str, int | None], Service] = {}
    demands = []
    for flow in np.flatnonzero(problem.erlangs):
        demand = scenario.demands[flow]
        service = scenario.service(demand.service)
        limit = service.hop_limit and max(service.hop_limit, int(pool.hops[pool.begin[flow]]))
        if (key := (service.name, limit)) not in services:
            services[key] = replace(service, name=str(len(services)), hop_limit=limit)
        mbps = float(problem.erlangs[flow]) * scenario.calls(service.name).effective_mbps
        demands.append(replace(demand, mbps=mbps, service=services[key].name))
    return Scenario(scenario.network.without(down)[0], tuple(demands), tuple(services.values()))
