"""A plan under traffic that it was not made for."""

from dataclasses import replace

import numpy as np

from routefw.model import InputError, Plan, Scenario, SegmentArrays


def under(plan: Plan, scenario: Scenario) -> Plan:
    """The same routing for another scenario's demands.

    A demand that the plan never saw has no trunk. Where the plan leaves traffic to the IGP, the
    IGP carries that demand too; otherwise it is unrouted.
    """
    if scenario is plan.scenario:
        return plan
    if scenario.network != plan.scenario.network:
        raise InputError("the other demands must be on the plan's own network")
    carried = plan.carried_over(scenario)
    if not (len(plan.arrays.segment_lists) or (plan.weights and not len(plan.arrays.routes))):
        return carried
    if not (unseen := plan.scenario.positions_of(scenario) < 0).any():
        return carried
    plain, arrays = Plan.from_weights(scenario).arrays.segment_lists, carried.arrays
    added = plain.take(unseen[plain.demands])
    admitted = arrays.admitted.copy()
    admitted[added.demands] = 1.0
    left = np.flatnonzero(admitted[arrays.unrouted] == 0).tolist()
    return carried.replace(
        trunks=replace(
            arrays,
            segment_lists=SegmentArrays.join([arrays.segment_lists, added]),
            admitted=admitted,
            trunks=np.append(arrays.trunks, added.demands),
            unrouted=arrays.unrouted[left],
            reasons=tuple(
                "no path" if unseen[arrays.unrouted[at]] else arrays.reasons[at] for at in left
            ),
        )
    )
