"""One least-weight route for each demand."""

from routefw import Plan, Route, Scenario, SizeLimit, hookimpl
from routefw.paths import ShortestPaths

SIZE_LIMIT = SizeLimit(nodes=1000, demands=1_000_000)
OBLIVIOUS = True


@hookimpl
def compute_plan(scenario: Scenario) -> Plan:
    """Follow the IGP weights, whatever the load."""
    paths = ShortestPaths(scenario)
    return Plan.from_routes(scenario, lambda d: [Route(path)] if (path := paths.of(d)) else [])
