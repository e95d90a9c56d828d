"""The method's settings."""

from typing import Literal, Self

from pydantic import Field, model_validator

from routefw import MethodOptions


class Options(MethodOptions):
    criterion: Literal["both", "utilization", "cost"] = "both"
    """Minimise the maximum utilization and then the cost, or only one of them."""
    gamma: float = Field(1.0, ge=1)
    """Let links fill to this multiple of the least maximum utilization, for fewer LSPs."""
    classes: Literal["auto", "in-turn", "together"] = "auto"
    """Plan services in turn, highest first, or together; auto: in turn if that loses nothing."""
    overload: Literal["fail", "allow", "admit-vpns", "admit-classes", "admit-in-order"] = "fail"
    """If traffic does not fit: fail, overfill links, or admit by revenue whole VPNs, any of their
    classes, or each one's classes in order from the highest down."""
    solver: Literal["auto", "heuristic", "exact"] = "auto"
    """How VPNs are put on LSPs; auto adds the exact integer program where that is quick."""
    lsp_limit: int | None = Field(None, ge=1)
    """The most LSPs to use. Needs the exact solver, and so a small case."""
    gap: float = Field(1e-7, ge=0, lt=1)
    """Stop each stage once it is proven to be within this fraction of its optimum."""
    time_limit: float | None = Field(None, gt=0)
    """Seconds after which to stop improving, and return the best plan so far with its bound."""

    @model_validator(mode="after")
    def _check_lsp_limit(self) -> Self:
        if self.lsp_limit and self.solver == "heuristic":
            raise ValueError("lsp_limit needs the exact solver; the heuristic has only gamma")
        return self

    @property
    def exact(self) -> bool:
        """Whether the integer programs must range over every path, and run to the end."""
        return self.solver == "exact" or self.lsp_limit is not None

    def ceiling(self, least_utilization: float) -> float:
        """How full a link may be while cost is minimised. It overfills no link needlessly."""
        full = max(least_utilization, 1.0)
        if self.criterion == "cost":
            return full
        if self.criterion == "utilization":
            return least_utilization
        relaxed = self.gamma * least_utilization
        return relaxed if self.overload == "allow" and full > 1 else min(relaxed, full)
