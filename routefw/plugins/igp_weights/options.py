"""The settings of ``igp-weights``."""

from pydantic import Field

from routefw import MethodOptions


class Options(MethodOptions):
    min_weight: int = Field(1, ge=1, lt=2**24)
    """The least weight that a link may get."""
    max_weight: int | None = Field(None, ge=1, lt=2**24)
    """The greatest. By default 100 times min_weight, or with max_changes the network's if more."""
    symmetric: bool = False
    """Give both directions of a cable the same weight."""
    max_changes: int | None = Field(None, ge=0)
    """The most links whose weight may differ from the network's. Each direction counts."""
    failures: bool = False
    """Minimise the utilization after the worst single cable failure, with the IGP converged."""
    steps: int = Field(10_000, ge=0)
    """The most changes of a weight that the search tries."""
    gap: float = Field(1e-5, ge=0, lt=1)
    """Stop once proven within this fraction of the best that any routing could do."""
    time_limit: float | None = Field(None, gt=0)
    """Seconds after which to stop improving, and return the best weights so far with the bound."""
