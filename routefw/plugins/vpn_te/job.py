"""What every step of one run shares."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from routefw import Progress, Scenario
from routefw.optimize import Commodities, FlowProblem
from routefw.plugins.vpn_te.options import Options

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Job:
    """One run of the method. Demands are named by their position in the scenario."""

    scenario: Scenario
    options: Options
    rng: np.random.Generator
    progress: Progress
    started: float = field(default_factory=time.monotonic)

    @property
    def deadline(self) -> float:
        return self.started + (self.options.time_limit or math.inf)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @cached_property
    def needed_mbps(self) -> Floats:
        """What each demand reserves, after overbooking."""
        demands = self.scenario.demand_arrays
        overbooking = np.array([service.overbooking for service in self.scenario.services], float)
        return np.asarray(demands.mbps / overbooking[demands.services])

    @cached_property
    def routable(self) -> NDArray[np.bool_]:
        """Whether each demand has a path within its hop limit."""
        commodities, commodity_of = self._everything
        return commodities.routable()[commodity_of]

    @cached_property
    def _everything(self) -> tuple[Commodities, Indices]:
        return Commodities.aggregate(self.scenario, self.needed_mbps)

    def aggregate(self, demands: Indices, mbps: Floats) -> tuple[Commodities, Indices]:
        """The commodities of some demands that need ``mbps`` each, and each one's commodity."""
        commodities, commodity_of = self._everything
        used, positions = np.unique(commodity_of[demands], return_inverse=True)
        totals = np.bincount(positions, mbps).astype(float)
        return replace(commodities.select(used), mbps=totals), positions

    def flow_problem(
        self, commodities: Commodities, title: str, background_mbps: Floats | None = None
    ) -> FlowProblem:
        return FlowProblem(
            commodities,
            background_mbps,
            gap=self.options.gap,
            deadline=self.deadline,
            progress=lambda message: self.progress(f"{title}: {message}"),
        )
