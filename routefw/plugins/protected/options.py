"""The method's settings."""

from typing import Literal

from pydantic import Field, PositiveFloat

from routefw import MethodOptions


class Options(MethodOptions):
    gap: float = Field(5e-3, ge=0, lt=1)
    """The relative gap to prove for each point of the front."""

    time_limit: float = Field(300.0, gt=0)
    """Seconds after which the best plan is returned, with the gaps proven so far."""

    point: int | None = None
    """Take this point of the front, not the compromise: 0 is the cheapest, -1 the least loaded."""

    limits: int = Field(10, ge=2, le=10_000)
    """Limits on the routing cost in each of the two passes along the front (the paper's Ω)."""

    whole_front: bool | None = None
    """Find every non-dominated point, exactly. Default: if there are at most 10 million plans."""

    pairs: int = Field(10, ge=1, le=10_000)
    """Path pairs listed for each flow, fewest hops first."""

    pricing: Literal["always", "rescue", "never"] = "rescue"
    """When to add the pairs that the LP's prices favour; rescue: if those listed do not fit."""

    limit_hops: bool = True
    """Keep both paths within the paper's hop limit, as well as within the service's own."""

    keep_node_disjoint: bool = False
    """Offer no merely link-disjoint pair to a flow that has a node-disjoint one."""

    link_cost: Literal["paper", "given"] = "paper"
    """A link's cost per Mbit/s: from its capacity and length, or the one in the input."""

    alpha: float = Field(0.1, ge=0)
    """The weight of inverse capacity in the paper's link cost."""

    beta: float = Field(0.9, ge=0)
    """The weight of length in the paper's link cost."""

    overbooking: dict[str, PositiveFloat | dict[str, PositiveFloat]] = Field(default_factory=dict)
    """Replaces the services' overbooking on some links, as {"A,B": 2} or {"A,B": {"gold": 2}}."""

    max_utilization: float = Field(1.0, gt=0, le=1e9)
    """The share of each link that may be reserved. Above 1, an overloaded network gets a plan."""
