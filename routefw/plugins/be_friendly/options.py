"""The settings of ``be-friendly``."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, field_validator, model_validator

from routefw import MethodOptions

_PAPER_MARGIN_MBPS = 0.048


class Options(MethodOptions):
    protected_fraction: float | None = Field(None, ge=0, le=1)
    """The part of each link kept for best effort (F/C). Default: its best-effort load."""

    protected_mbps: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """The bandwidth kept for best effort on particular links, as {"A,B": 40}."""

    margin_mbps: float = Field(_PAPER_MARGIN_MBPS, ge=0, le=1e9)
    """Kept on top of any protected bandwidth, to bound the best-effort delay (Δ)."""

    delay_bound_s: float | None = Field(None, ge=1e-6)
    """A bound on the mean best-effort delay from end to end. The margin then follows from it."""

    packet_bits: float = Field(3200.0, gt=0, le=1e6)
    """With delay_bound_s: the mean size of a best-effort packet."""

    mean_hops: float | None = Field(None, ge=1, le=10_000)
    """With delay_bound_s: the hops of best effort (h). Default: its mean, rounded up, or else 3."""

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

    @model_validator(mode="after")
    def _one_margin(self) -> Self:
        if self.delay_bound_s is not None and self.margin_mbps != _PAPER_MARGIN_MBPS:
            raise ValueError("give margin_mbps or delay_bound_s, from which it follows, not both")
        return self

    def hops_allowed(self, service_limit: int | None) -> int | None:
        return min(filter(None, (self.hop_limit, service_limit)), default=None)
