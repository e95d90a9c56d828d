"""Columns that follow from a scenario's demands and services, with a value for each demand."""

from typing import NamedTuple

import numpy as np

from routefw.model.arrays import Floats, Ints, Mask, distinct
from routefw.model.scenario import Scenario


class CallColumns(NamedTuple):
    """The calls of each demand's service. A connectionless one has the default, but makes none."""

    effective_mbps: Floats
    holding_s: Floats
    made: Mask


def calls_of(scenario: Scenario) -> CallColumns:
    services, numbers = scenario.services, scenario.demand_arrays.services
    calls = [scenario.calls(service.name) for service in services]
    return CallColumns(
        np.array([call.effective_mbps for call in calls], np.float64)[numbers],
        np.array([call.holding_s for call in calls], np.float64)[numbers],
        np.array([not service.connectionless for service in services], np.bool_)[numbers],
    )


def pairs_of(scenario: Scenario) -> tuple[Ints, Ints]:
    """The first demand of each pair of nodes, in order; and each demand's pair among those."""
    demands = scenario.demand_arrays
    return distinct(demands.sources * len(scenario.network.nodes) + demands.targets)
