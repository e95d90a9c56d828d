"""One least-weight route for each demand."""

from routefw import Plan, Scenario, SizeLimit, hookimpl
from routefw.paths import ShortestPaths

SIZE_LIMIT = SizeLimit(nodes=2000, demands=4_000_000)
OBLIVIOUS = True
IGNORES_LOAD = True


@hookimpl
def compute_plan(scenario: Scenario) -> Plan:
    """Follow the IGP weights, whatever the load."""
    return Plan.from_arrays(scenario, ShortestPaths(scenario).routes())
