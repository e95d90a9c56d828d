"""What every method produces and everything else reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

from routefw.model.network import Path
from routefw.model.scenario import Scenario
from routefw.model.traffic import Demand, DemandKey

Role = Literal["primary", "alternate", "backup"]


@dataclass(frozen=True, slots=True)
class Route:
    """An explicit path, and what it is for.

    - ``primary`` carries ``share`` of the trunk. A trunk's primary shares add up to 1.
    - ``alternate`` takes calls that the primary has no room for. Its share is 0.
    - ``backup`` takes over from a failed primary. ``share`` is the part of the trunk's
      bandwidth reserved on it: 1 for 1+1 protection, 0 for none.
    """

    links: Path
    role: Role = "primary"
    share: float = 1.0

    def __post_init__(self) -> None:
        if type(self.links) is not tuple:
            object.__setattr__(self, "links", tuple(self.links))
        if self.role == "alternate":
            object.__setattr__(self, "share", 0.0)


@dataclass(frozen=True, slots=True)
class Trunk:
    """The routes of one demand.

    On overflow, ``ordered`` tries each alternate in turn. ``sticky`` tries only the remembered
    one, and draws a new one at random when that refuses a call.
    """

    demand: Demand
    routes: tuple[Route, ...]
    overflow: Literal["ordered", "sticky"] = "ordered"

    def __post_init__(self) -> None:
        if type(self.routes) is not tuple:
            object.__setattr__(self, "routes", tuple(self.routes))

    @property
    def name(self) -> str:
        return self.demand.name

    @property
    def source(self) -> str:
        return self.demand.source

    @property
    def target(self) -> str:
        return self.demand.target

    @property
    def service(self) -> str:
        return self.demand.service

    @property
    def bandwidth_mbps(self) -> float:
        return self.demand.mbps

    @property
    def primaries(self) -> tuple[Route, ...]:
        return tuple(route for route in self.routes if route.role == "primary")

    @property
    def alternates(self) -> tuple[Route, ...]:
        return tuple(route for route in self.routes if route.role == "alternate")

    @property
    def backups(self) -> tuple[Route, ...]:
        return tuple(route for route in self.routes if route.role == "backup")


@dataclass(frozen=True, slots=True)
class Unrouted:
    """A demand that a plan does not carry, and why."""

    demand: Demand
    reason: str


@dataclass(frozen=True)
class Plan:
    """A trunk or a reason for every demand of a scenario.

    ``reservation_mbps`` is empty, or gives per link the room that a call on an alternate must
    leave free (trunk reservation). ``metrics`` holds the method's own results, as JSON values.
    ``update_paths`` is called every ``update_interval_s``; with ``None``, only when the topology
    changes. The framework fills in ``method``, ``options`` and ``seed``.
    """

    scenario: Scenario
    trunks: tuple[Trunk, ...]
    unrouted: tuple[Unrouted, ...] = ()
    reservation_mbps: tuple[float, ...] = ()
    metrics: Mapping[str, Any] = field(default_factory=dict)
    update_interval_s: float | None = 60.0
    method: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "trunks", tuple(self.trunks))
        object.__setattr__(self, "unrouted", tuple(self.unrouted))
        object.__setattr__(self, "reservation_mbps", tuple(map(float, self.reservation_mbps)))

    @classmethod
    def from_routes(
        cls, scenario: Scenario, routes_of: Callable[[Demand], Iterable[Route]], **fields: Any
    ) -> Self:
        """Give each demand the routes that ``routes_of`` returns; with none, it is unrouted."""
        trunks, unrouted = [], []
        for demand in scenario.demands:
            if routes := tuple(routes_of(demand)):
                trunks.append(Trunk(demand, routes))
            else:
                unrouted.append(Unrouted(demand, "no path"))
        return cls(scenario, tuple(trunks), tuple(unrouted), **fields)

    def carried_over(self, scenario: Scenario) -> Self:
        """The same routes, for a scenario that differs only in its loads."""
        demands, positions = scenario.demands, scenario.demand_index
        trunks = (
            Trunk(demands[positions[t.demand.key]], t.routes, t.overflow) for t in self.trunks
        )
        unrouted = (Unrouted(demands[positions[u.demand.key]], u.reason) for u in self.unrouted)
        return replace(self, scenario=scenario, trunks=tuple(trunks), unrouted=tuple(unrouted))

    def __repr__(self) -> str:
        return (
            f"<Plan by {self.method!r}: {len(self.trunks)} trunks, {len(self.unrouted)} unrouted>"
        )

    @cached_property
    def trunk_index(self) -> Mapping[DemandKey, Trunk]:
        """Each trunk, by its demand's key."""
        return {trunk.demand.key: trunk for trunk in self.trunks}
