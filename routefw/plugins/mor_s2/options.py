"""The settings of ``mor-s2``."""

from typing import Literal

from pydantic import Field

from routefw import MethodOptions


class Options(MethodOptions):
    alpha: float = Field(0.0, ge=0)
    """Compensation α: plan for x − α√x erlangs in place of x."""

    local_search: bool = True
    """Follow the published heuristic with our search on QoS revenue."""

    search_evaluations: int = Field(10_000, ge=0)
    """The most network evaluations that the local search may spend."""

    restarts: int = Field(20, ge=0)
    """How often the search starts again from random routes, while evaluations are left."""

    start: Literal["first-choices", "alternates"] = "first-choices"
    """Start from least-hop routes alone (section 5.2), or with alternates too (section 4)."""

    real_time_dscp: int = Field(32, ge=0, le=64)
    """QoS services from this DSCP up are real-time: the heuristic keeps them on least hops."""

    candidates: int = Field(12, ge=1)
    """How many paths of fewest hops each pair chooses among."""

    cycle_steps: int = Field(60, ge=1)
    """A cycle counts down one flow a step; with more flows than this, it takes longer strides."""

    update_interval_s: float | None = Field(300.0, gt=0)
    """Seconds between updates from the measured load; null updates only on a topology change."""

    update_evaluations: int = Field(40, ge=0)
    """The most network evaluations that the local search may spend in one update."""

    update_gain: float = Field(0.002, ge=0)
    """A periodic update changes the plan only to gain this part of the QoS revenue."""

    smoothing: float = Field(0.8, ge=0, lt=1)
    """The weight of the past in the running estimate of the load."""
