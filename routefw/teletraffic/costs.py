"""Implied costs: the revenue that the network loses by carrying one more call on a link.

Equations (1) and (2) of Craveirinha, Girão-Silva, Clímaco and Martins, extended to several
alternates. Given the blocking they are linear in the costs.
"""

import numpy as np

from routefw._compiling import kernel
from routefw.teletraffic.anderson import accelerate, new_history
from routefw.teletraffic.fixed_point import NUDGE, State, units
from routefw.teletraffic.link import Floats
from routefw.teletraffic.overflow import NEVER_BLOCKS, Outcome
from routefw.teletraffic.resources import Resources, fill_blocking
from routefw.teletraffic.routes import Flows

_DEPTH = 100
_STEPS = 5000


@kernel(error_model="numpy")
def solve_costs(
    resources: Resources,
    flows: Flows,
    state: State,
    revenue: Floats,
    counted: Floats,
    costs: Floats,
    tolerance: float,
) -> bool:
    """Improve ``costs`` [cell] in place until they satisfy (1). False if they never do."""
    knock_on, classes = _knock_on(resources, state), len(resources.sizes)
    at_stake, residual = np.empty_like(costs), np.empty_like(costs)
    history, known = new_history(min(_DEPTH, len(costs) + 1), len(costs)), 0
    for _ in range(_STEPS):
        _fill_at_stake(flows, state.outcome, revenue, costs, at_stake)
        worst = 0.0
        for cell in range(len(costs)):
            first, implied = cell - cell % classes, 0.0
            for k in range(classes):
                implied += knock_on[cell, k] * counted[first + k] * at_stake[first + k]
            residual[cell] = implied - costs[cell]
            worst += residual[cell] ** 2
        if worst <= tolerance**2:
            return True
        known = accelerate(history, known, costs, residual, 0.5)
    return False


@kernel(error_model="numpy")
def _knock_on(resources: Resources, state: State) -> Floats:
    """[cell, class s]: ζ / (1 − Bₛ) of (1), where ζ is the rise in Bₛ for one more call.

    ζ equals ∂Bₛ/∂a / (1 − B), which unlike the paper's form also holds for trunk reservation.
    """
    erlangs, blocking = state.erlangs, state.blocking
    count, classes = erlangs.shape
    nudge = NUDGE * units(resources, erlangs).reshape(erlangs.shape)
    knock_on, raised = np.zeros((count * classes, classes)), np.empty_like(blocking)
    for u in range(classes):
        nudged = erlangs.copy()
        for r in range(count):
            nudged[r, u] += nudge[r, u]
        fill_blocking(resources, nudged, raised)
        for r in range(count):
            for s in range(classes):
                passing = (1 - blocking[r, u]) * (1 - blocking[r, s])
                if passing > 0:
                    slope = (raised[r, s] - blocking[r, s]) / nudge[r, u]
                    knock_on[r * classes + u, s] = slope / passing
    return knock_on


@kernel
def _fill_at_stake(
    flows: Flows, outcome: Outcome, revenue: Floats, costs: Floats, at_stake: Floats
) -> None:
    """The bracket of (1): over the routes through each cell, Σ carried · (surplus + cost)."""
    first_route, first_hop, cells = flows.first_route, flows.first_hop, flows.cells
    surplus = np.empty_like(outcome.carried)
    for flow in range(len(revenue)):
        for route in range(first_route[flow], first_route[flow + 1]):
            net = revenue[flow]
            for hop in range(first_hop[route], first_hop[route + 1]):
                net -= costs[cells[hop]]
            surplus[route] = net
    _deduct_fallback(flows, outcome.refused, surplus)
    at_stake[:] = 0.0
    for flow in range(len(revenue)):
        for route in range(first_route[flow], first_route[flow + 1]):
            carried = flows.erlangs[flow] * outcome.carried[route]
            for hop in range(first_hop[route], first_hop[route + 1]):
                at_stake[cells[hop]] += carried * (surplus[route] + costs[cells[hop]])


@kernel(error_model="numpy")
def _deduct_fallback(flows: Flows, refused: Floats, surplus: Floats) -> None:
    """Equation (2): from each route's net revenue, take what a call would earn without it."""
    for flow in range(len(flows.erlangs)):
        first, end = flows.first_route[flow], flows.first_route[flow + 1]
        fallback = calls = 0.0
        if flows.sticky[flow] and end > first + 2:
            for route in range(first + 1, end):
                stay = 1 / (refused[route] + NEVER_BLOCKS)
                fallback += stay * (1 - refused[route]) * surplus[route]
                calls += stay
            fallback /= calls
            # A refusal also ends the alternate's turn, and sends the calls after it elsewhere.
            for route in range(first + 1, end):
                gain = surplus[route] * (1 + NEVER_BLOCKS) - fallback
                surplus[route] = gain / (refused[route] + NEVER_BLOCKS)
            surplus[first] -= fallback
        else:
            for route in range(int(end) - 1, int(first) - 1, -1):
                surplus[route] -= fallback
                fallback += (1 - refused[route]) * surplus[route]
