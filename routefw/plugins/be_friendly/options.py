"""The settings of ``be-friendly``."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, field_validator

from routefw import MethodOptions


class Options(MethodOptions):
    protected_fraction: float | None = Field(None, ge=0, le=1)
    """The part of each link kept for best effort (F/C). Default: its best-effort load."""

    protected_mbps: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """The bandwidth kept for best effort on particular links, as {"A,B": 40}."""

    margin_mbps: float = Field(0.048, ge=0, le=1e9)
    """Kept on top of any protected bandwidth, to bound the best-effort delay (Δ)."""

    base_cost: Literal["effective-bandwidth", "hops", "inverse-residual"] = "effective-bandwidth"
    """What a path minimises first."""

    best_effort_cost: Literal["mm1", "congestion-price", "none"] = "mm1"
    """What breaks ties: the added M/M/1 delay, the links' congestion prices, or nothing."""

    prices: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """Measured congestion prices, as {"A,B": 0.3}. Default: those of proportional fairness."""

    bandwidth_factors: dict[str, Annotated[float, Field(gt=0, le=1000)]] = Field(
        default_factory=dict
    )
    """Multiplies a request's effective bandwidth on particular links, as {"A,B": 1.2}."""

    excluded_links: tuple[str, ...] = ()
    """Links that QoS connections may not use, as A,B or ["A,B", "C,D"]."""

    hop_limit: int | None = Field(None, ge=1, le=10_000)
    """The most hops of a QoS connection. A service's own limit holds if it is lower."""

    @field_validator("excluded_links", mode="before")
    @classmethod
    def _one_link_needs_no_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    def hops_allowed(self, service_limit: int | None) -> int | None:
        return min(filter(None, (self.hop_limit, service_limit)), default=None)
