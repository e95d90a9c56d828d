"""The blocking that the loss model predicts for any plan."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from routefw.model import Demand, Plan, RouteArrays, Scenario
from routefw.model.arrays import Ints, spans, sums
from routefw.model.per_demand import pairs_of
from routefw.model.route_arrays import ALTERNATE, PRIMARY
from routefw.teletraffic.channels import Channels
from routefw.teletraffic.link import Floats
from routefw.teletraffic.model import LossModel
from routefw.teletraffic.routes import Routes, pad_paths

_EXACT_STATES = 5_000_000


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    """Blocking at the demands' nominal load. Connectionless services are left out."""

    demands: Floats
    """Indexed like ``scenario.demands``: 1 if unrouted, NaN if connectionless."""
    services: Mapping[str, float]
    """The part of each service's calls that is lost."""
    blocking: float
    """The part of all calls that is lost."""
    bandwidth_denial: float
    """The part of the offered Mbit/s that is lost."""
    max_pair_blocking: float
    """The highest blocking from one node to another, over all their services and VPNs."""
    worst_pair: Demand | None
    """That pair, with all its load; ``None`` if no calls are offered."""


def predict_blocking(plan: Plan) -> Prediction:
    """Solve the loss model for calls that follow a plan's shares, alternates and reservation.

    Raises ``ConvergenceError`` if the model has no result.
    """
    scenario = plan.scenario
    routes, owners, shares = _as_flows(plan)
    services, channels = len(scenario.services), int(Channels.of(scenario).per_link.sum())
    exact = services == 1 or channels * services <= _EXACT_STATES
    model = LossModel(
        scenario, exact=exact, reservation_mbps=plan.reservation_mbps, demands=owners.tolist()
    )
    solution = model.solve(routes, model.erlangs * shares)
    size = len(scenario.demand_arrays)
    blocking = 1 - plan.arrays.admitted + sums(owners, solution.blocking * shares, size)
    return _summary(scenario, np.minimum(blocking, 1.0))


def _as_flows(plan: Plan) -> tuple[Routes, Ints, Floats]:
    """One flow for each primary route, with its demand's position and its share of the calls."""
    scenario, arrays = plan.scenario, plan.arrays
    has_calls = np.array([not s.connectionless for s in scenario.services], np.bool_)
    callers = np.flatnonzero(has_calls[scenario.demand_arrays.services])
    routes = RouteArrays.join([arrays.routes.of(callers), plan.steering.routes(callers)])
    primaries, alternates = (np.flatnonzero(routes.roles == role) for role in (PRIMARY, ALTERNATE))
    owners = routes.demands[primaries]
    first = np.searchsorted(routes.demands[alternates], owners)
    counts = np.searchsorted(routes.demands[alternates], owners, "right") - first
    choices = np.full((len(owners), 1 + counts.max(initial=0)), -1, np.int32)
    choices[:, 0] = primaries
    choices[:, 1:][np.arange(choices.shape[1] - 1) < counts[:, None]] = alternates[
        spans(first, counts)
    ]
    flows = Routes(pad_paths(list(routes.paths())), choices, arrays.sticky[owners])
    return flows, owners, routes.shares[primaries] * arrays.admitted[owners]


def _summary(scenario: Scenario, blocking: Floats) -> Prediction:
    service_of = scenario.service_numbers()
    has_calls = np.array([not s.connectionless for s in scenario.services], np.bool_)[service_of]
    mbps = scenario.demand_arrays.mbps * has_calls
    calls = (scenario.calls(service.name) for service in scenario.services)
    arrival_rate = mbps / np.array([c.effective_mbps * c.holding_s for c in calls])[service_of]

    def mean(weights: Floats) -> float:
        return float((weights * blocking).sum() / weights.sum()) if weights.any() else 0.0

    worst_pair, highest = _worst_pair(scenario, arrival_rate, mbps, blocking)
    return Prediction(
        demands=np.where(has_calls, blocking, np.nan),
        services={
            service.name: mean(mbps * (service_of == position))
            for position, service in enumerate(scenario.services)
            if not service.connectionless
        },
        blocking=mean(arrival_rate),
        bandwidth_denial=mean(mbps),
        max_pair_blocking=highest,
        worst_pair=worst_pair,
    )


def _worst_pair(
    scenario: Scenario, arrival_rate: Floats, mbps: Floats, blocking: Floats
) -> tuple[Demand | None, float]:
    if not arrival_rate.any():
        return None, 0.0
    _, pair_of = pairs_of(scenario)
    offered = np.bincount(pair_of, arrival_rate)
    lost = np.bincount(pair_of, arrival_rate * blocking)
    by_pair = np.divide(lost, offered, out=np.full_like(lost, -1.0), where=offered > 0)
    members = pair_of == by_pair.argmax()
    one = scenario.demand(int(members.argmax()))
    pair = Demand(one.source, one.target, float(mbps[members].sum()), duplex=one.duplex)
    return pair, float(by_pair.max())
