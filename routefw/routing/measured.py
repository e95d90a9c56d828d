"""A traffic matrix as the measurements that ``update_paths`` is given."""

from dataclasses import replace

import numpy as np

from routefw.model import Measurements, Scenario


def as_measurements(scenario: Scenario, time_s: float, interval_s: float) -> Measurements:
    """A scenario's loads as the counts of calls that would have measured them exactly."""
    demands = scenario.demand_arrays
    calls = [scenario.calls(service.name) for service in scenario.services]
    erlangs = demands.mbps / np.array([c.effective_mbps for c in calls])[demands.services]
    arrivals = erlangs * interval_s / np.array([c.holding_s for c in calls])[demands.services]
    counts = np.rint(arrivals).astype(np.int64)
    return Measurements(time_s, interval_s, erlangs, counts, np.zeros_like(counts))


def with_loads_of(scenario: Scenario, measurements: Measurements) -> Measurements:
    """The same time and state of the links, with a scenario's loads as the traffic."""
    counted = as_measurements(scenario, measurements.time_s, measurements.interval_s)
    return replace(counted, down=measurements.down, occupancy=measurements.occupancy)
