"""Dynamic alternative routing: sticky random alternates, with trunk reservation."""

import numpy as np
from pydantic import Field

from routefw import MethodOptions, Plan, Route, Scenario, SizeLimit, Trunk, Unrouted, hookimpl
from routefw.teletraffic import Channels, candidate_routes

SIZE_LIMIT = SizeLimit(nodes=200, demands=40_000)


class Options(MethodOptions):
    reservation: float = Field(0.5, ge=0, le=1e6)
    """A link of C channels keeps this times √C of them for first choices. 0 keeps none."""
    candidates: int = Field(3, ge=0, le=100)
    """A pair with fewer two-link alternates than this gets longer ones, up to this many in all."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options) -> Plan:
    """Offer each call its shortest path, and then the one alternate that last worked."""
    trunks, unrouted = [], []
    candidates = candidate_routes(scenario, options.candidates)
    for demand, paths in zip(scenario.demands, candidates, strict=True):
        if paths:
            routes = Route(paths[0]), *(Route(path, "alternate") for path in paths[1:])
            trunks.append(Trunk(demand, routes, "sticky"))
        else:
            unrouted.append(Unrouted(demand, "no path"))
    channels = Channels.of(scenario)
    reserved_mbps = np.round(options.reservation * np.sqrt(channels.per_link)) * channels.mbps
    return Plan(
        scenario, tuple(trunks), tuple(unrouted), tuple(reserved_mbps), update_interval_s=None
    )
