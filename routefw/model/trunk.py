"""A plan's parts as objects, one for each demand."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from routefw.model.names import name_nodes
from routefw.model.network import Path
from routefw.model.traffic import Demand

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
class Segment:
    """A node, which ECMP reaches over the IGP's shortest paths; or one link, from its start."""

    node: str | None = None
    link: int | None = None

    def __post_init__(self) -> None:
        if self.node is not None:
            name_nodes(self, "node")


@dataclass(frozen=True, slots=True)
class SegmentList:
    """Segments that end at a trunk's target, and the share of the trunk that follows them."""

    segments: tuple[Segment, ...]
    share: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "segments", tuple(self.segments))


class PlannedLists(tuple[SegmentList, ...]):
    """The segment lists of a trunk in a plan, which can tell where its IGP takes them."""

    follow: Callable[[], Iterable[Route]] = tuple

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (tuple(self),)


class FollowedRoutes(tuple[Route, ...]):
    """Routes that were worked out from segment lists."""


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Trunk:
    """How one demand is carried: on explicit routes, or on segment lists.

    In a plan, a trunk with segment lists works out its ``routes`` when they are first read; these
    may pass a node twice. ``admitted`` is the part of the demand that the trunk carries, and the
    rest counts as unrouted.

    On overflow, ``ordered`` tries each alternate in turn. ``sticky`` tries only the remembered
    one, and draws a new one at random when that refuses a call.
    """

    demand: Demand
    routes: tuple[Route, ...] = ()
    overflow: Literal["ordered", "sticky"] = "ordered"
    segment_lists: tuple[SegmentList, ...] = ()
    admitted: float = 1.0

    def __post_init__(self) -> None:
        if type(self.routes) is tuple and type(self.segment_lists) is tuple:
            return
        # dataclasses.replace hands over both forms. The one that the caller set must win.
        routes, lists = self.routes, self.segment_lists
        if not isinstance(lists, PlannedLists):
            lists = tuple(lists)
            routes = () if lists and isinstance(routes, FollowedRoutes) else tuple(routes)
        elif not isinstance(routes, FollowedRoutes) and (routes := tuple(routes)):
            lists = ()
        object.__setattr__(self, "routes", routes)
        object.__setattr__(self, "segment_lists", lists)
        if isinstance(lists, PlannedLists) and not routes:
            object.__delattr__(self, "routes")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "routes":
                raise AttributeError(f"'Trunk' object has no attribute {name!r}", name=name)
            object.__setattr__(self, "routes", FollowedRoutes(self.segment_lists.follow()))
            return self.routes

    def _value(self) -> tuple[Any, ...]:
        return self.demand, self.segment_lists or self.routes, self.overflow, self.admitted

    def __eq__(self, other: object) -> bool:
        return self._value() == other._value() if isinstance(other, Trunk) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._value())

    def __repr__(self) -> str:
        form = "segment_lists" if self.segment_lists else "routes"
        text = f"demand={self.demand!r}, {form}={getattr(self, form)!r}, overflow={self.overflow!r}"
        return (
            f"Trunk({text})" if self.admitted == 1 else f"Trunk({text}, admitted={self.admitted})"
        )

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
