"""Equal split among the next-hop links of the shortest paths, at every node."""

from pydantic import Field

from routefw import MethodOptions, Plan, Scenario, hookimpl

OBLIVIOUS = True
IGNORES_LOAD = True


class Options(MethodOptions):
    max_routes: int = Field(default=5_000_000, gt=0)
    """A plan file lists the explicit routes beside the segment lists, up to this many."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options) -> Plan:
    """Leave every demand to the IGP: its segment list is its target. Hop limits play no part."""
    return Plan.from_weights(scenario, max_listed_routes=options.max_routes)
