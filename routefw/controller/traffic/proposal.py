"""What the method makes of the measured traffic."""

from dataclasses import replace

import numpy as np

from routefw.controller.hooks.method import IsolatedMethod
from routefw.controller.intent.record import Adapted, Intent
from routefw.controller.steps.rerouting import document_of, next_plan
from routefw.model import Measurements, Plan, Scenario
from routefw.model.arrays import Floats, Mask
from routefw.routing import routes_in_force
from routefw.routing.measured import with_loads_of
from routefw.routing.rerouting import merged

_IDLE_PART = 1e-3
"""A method is shown at least this part of the mean load, as it may leave out a demand of none."""


def propose(
    intent: Intent, method: IsolatedMethod, mbps: Floats, measurements: Measurements
) -> Intent | None:
    """The intent with the method's plan for these loads, or ``None`` if it keeps the present one.

    The result has no documents yet: most proposals are not taken.
    """
    least_mbps = _IDLE_PART * float(mbps.mean())
    idle, demands = mbps < least_mbps, intent.applied.scenario.demand_arrays
    scenario = intent.applied.scenario.replace(
        demands=replace(demands, mbps=np.maximum(mbps, least_mbps), profiles=())
    )
    if method.has("update_paths"):
        shown = _policed_alike(intent.plan, scenario)
        if not (answer := method.update_paths(shown, with_loads_of(scenario, measurements))):
            return None
        base = plan = _sparing(answer, intent.plan, idle, intent.down)
    else:
        # As at an apply: one plan for the whole network, and from it one round what is down.
        answer = method.compute_plan_without(scenario, ())
        base = plan = _sparing(answer, intent.base, idle, frozenset())
        if intent.down:
            whole = replace(intent, adapted=Adapted(base, b""), plan=base)
            if answer := next_plan(whole, method, measurements, topology_changed=True):
                plan = _sparing(answer, intent.plan, idle, intent.down)
    return replace(intent, adapted=Adapted(base, b""), plan=plan)


def with_documents(proposed: Intent) -> Intent:
    adapted = Adapted(proposed.base, document_of(proposed.base))
    same = proposed.plan is proposed.base
    document = adapted.document if same else document_of(proposed.plan)
    return replace(proposed, adapted=adapted, document=document)


def _policed_alike(plan: Plan, scenario: Scenario) -> Plan:
    """The same routing for other loads, with each policer at the rate that it has."""
    parts, loads = plan.arrays.admitted, scenario.demand_arrays.mbps
    kept = np.minimum(parts * plan.scenario.demand_arrays.mbps / loads, 1.0)
    arrays = replace(plan.arrays, admitted=np.where(parts < 1, kept, 1.0))
    return plan.carried_over(scenario).replace(trunks=arrays)


def _sparing(new: Plan, old: Plan, idle: Mask, down: frozenset[int]) -> Plan:
    """``new``, but no trunk that works loses its routes, and an idle one does not move."""
    works = old.arrays.admitted * routes_in_force(old, down).carried > 0
    stays = works & (idle | (new.arrays.admitted == 0))
    if not stays.any():
        return new
    return new.replace(trunks=merged(new.arrays, _policed_alike(old, new.scenario).arrays, stays))
