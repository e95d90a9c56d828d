"""Where calls go for given link blocking, and the reduced loads that result."""

from typing import NamedTuple

import numpy as np

from routefw._compiling import kernel
from routefw.teletraffic.link import Floats
from routefw.teletraffic.routes import Flows

NEVER_BLOCKS = 1e-6
"""Added to an alternate's blocking, so that alternates that never block share alike."""
_LEAST_PASSING = 1e-30
_JOINT_ROUTES = 8


class Outcome(NamedTuple):
    """What becomes of a call."""

    blocking: Floats
    """[flow]"""
    refused: Floats
    """[route]: the chance that it refuses a call that is offered to it."""
    carried: Floats
    """[route]: the chance that a call of its flow ends up on it."""


@kernel(error_model="numpy")
def offer(flows: Flows, shift: int, blocking: Floats, outcome: Outcome, erlangs: Floats) -> None:
    """Fill ``outcome``, and ``erlangs`` with each cell's reduced load, from its ``blocking``."""
    first_route, first_hop, cells = flows.first_route, flows.first_hop, flows.cells
    for route in range(len(outcome.refused)):
        # The two add up to 1, but either can be too small to recover from the other.
        lost, passed = 0.0, 1.0
        for hop in range(first_hop[route], first_hop[route + 1]):
            lost += passed * blocking[cells[hop]]
            passed *= max(1 - blocking[cells[hop]], _LEAST_PASSING)
        outcome.refused[route], outcome.carried[route] = lost, passed
    for flow in range(len(flows.erlangs)):
        if flows.overlapping[flow]:
            _condition_on_overlap(flows, flow, shift, blocking, outcome)
    _fill_carried(flows, outcome)
    erlangs[:] = 0.0
    for flow in range(len(flows.erlangs)):
        for route in range(first_route[flow], first_route[flow + 1]):
            carried = flows.erlangs[flow] * outcome.carried[route]
            for hop in range(first_hop[route], first_hop[route + 1]):
                erlangs[cells[hop]] += carried
    for cell in range(len(erlangs)):
        erlangs[cell] /= max(1 - blocking[cell], _LEAST_PASSING)


@kernel(error_model="numpy")
def _fill_carried(flows: Flows, outcome: Outcome) -> None:
    """Multiply each route's chance to accept a call by the chance that it is tried."""
    first_route, refused, carried = flows.first_route, outcome.refused, outcome.carried
    for flow in range(len(flows.erlangs)):
        first, end = first_route[flow], first_route[flow + 1]
        lost = 1.0
        if flows.sticky[flow] and end > first + 2:
            # An alternate is kept for 1/L calls on average, and so takes that share.
            calls = lost_calls = 0.0
            for route in range(first + 1, end):
                stay = 1 / (refused[route] + NEVER_BLOCKS)
                carried[route] *= stay
                calls += stay
                lost_calls += stay * refused[route]
            per_call = refused[first] / calls
            for route in range(first + 1, end):
                carried[route] *= per_call
            lost = per_call * lost_calls
        else:
            for route in range(first, end):
                carried[route] *= lost
                lost *= refused[route]
        outcome.blocking[flow] = lost


@kernel
def _condition_on_overlap(
    flows: Flows, flow: int, shift: int, blocking: Floats, outcome: Outcome
) -> None:
    """A route that shares links with those that refused a call is likelier to refuse it too."""
    first, end = int(flows.first_route[flow]), int(flows.first_route[flow + 1])
    for route in range(first + 1, end):
        oldest = route if flows.sticky[flow] else max(first + 1, route + 2 - _JOINT_ROUTES)
        before = _all_refuse(flows, first, oldest, route, shift, blocking)
        if before > 0:
            after = _all_refuse(flows, first, oldest, route + 1, shift, blocking)
            outcome.refused[route] = min(after / before, 1.0)
            outcome.carried[route] = 1 - outcome.refused[route]


@kernel
def _all_refuse(
    flows: Flows, first: int, start: int, stop: int, shift: int, blocking: Floats
) -> float:
    """The chance that route ``first``, and the alternates in a range, each have a full link."""
    routes_on = np.zeros(len(blocking), np.uint8)
    for hop in range(flows.first_hop[first], flows.first_hop[first + 1]):
        routes_on[flows.cells[hop]] = 1
    for route in range(start, stop):
        for hop in range(flows.first_hop[route], flows.first_hop[route + 1]):
            routes_on[flows.cells[hop] - shift] |= 2 << (route - start)
    chance = np.zeros(2 << (stop - start))  # by the set of routes that are refused so far
    chance[0] = 1.0
    for cell in range(len(routes_on)):
        routes = int(routes_on[cell])
        if routes:
            full, reserved = blocking[cell], max(blocking[cell + shift] - blocking[cell], 0.0)
            for refusing in range(len(chance) - 1, -1, -1):
                before = chance[refusing]
                chance[refusing] = before * (1 - full - reserved)
                chance[refusing | (routes & ~1)] += before * reserved
                chance[refusing | routes] += before * full
    return float(chance[-1])
