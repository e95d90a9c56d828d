"""Dynamic alternative routing: sticky random alternates, with trunk reservation."""

import numpy as np
from pydantic import Field

from routefw import MethodOptions, Plan, Scenario, SizeLimit, hookimpl
from routefw.teletraffic import Candidates, Channels

SIZE_LIMIT = SizeLimit(nodes=150, demands=25_000)


class Options(MethodOptions):
    reservation: float = Field(0.5, ge=0, le=1e6)
    """A link of C channels keeps this times √C of them for first choices. 0 keeps none."""
    candidates: int = Field(3, ge=0, le=100)
    """A pair with fewer two-link alternates than this gets longer ones, up to this many in all."""


@hookimpl
def compute_plan(scenario: Scenario, options: Options) -> Plan:
    """Offer each call its shortest path, and then the one alternate that last worked."""
    candidates, channels = Candidates(scenario, options.candidates), Channels.of(scenario)
    reserved = np.round(options.reservation * np.sqrt(channels.per_link))
    return candidates.plan(
        scenario,
        candidates.available,
        reservation_mbps=reserved * channels.mbps,
        update_interval_s=None,
    )
