"""A plan's routing as arrays, and the way between those and its objects."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from routefw.model.arrays import Floats, Ints, Mask, column, offsets_of, sealed
from routefw.model.errors import InputError, unknown
from routefw.model.network import Network
from routefw.model.route_arrays import (
    ROLES,
    RouteArrays,
    SegmentArrays,
    list_objects,
    route_objects,
)
from routefw.model.scenario import Scenario
from routefw.model.steering import Steering
from routefw.model.traffic import Demand
from routefw.model.trunk import PlannedLists, Route, Segment, SegmentList, Trunk, Unrouted

_ROLE_NUMBERS = {role: number for number, role in enumerate(ROLES)}


@dataclass(frozen=True, eq=False, init=False)
class PlanArrays:
    """A plan's routing as read-only arrays. Demands are named by their position in the scenario.

    ``routes`` and ``segment_lists`` are in order of demand. ``admitted`` and ``sticky`` are by
    demand, and ``admitted`` is 0 for an unrouted one. ``trunks`` and ``unrouted`` list demands in
    the order of ``plan.trunks`` and ``plan.unrouted``, and ``reasons`` goes with the latter.
    """

    routes: RouteArrays
    segment_lists: SegmentArrays
    admitted: Floats
    sticky: Mask
    trunks: Ints
    unrouted: Ints
    reasons: tuple[str, ...]

    def __init__(
        self,
        routes: RouteArrays,
        segment_lists: SegmentArrays,
        admitted: ArrayLike,
        sticky: ArrayLike,
        trunks: ArrayLike,
        unrouted: ArrayLike,
        reasons: Sequence[str],
    ) -> None:
        admitted = column("admitted", admitted, np.float64)
        vars(self).update(
            routes=routes.by_demand(),
            segment_lists=segment_lists.by_demand(),
            admitted=admitted,
            sticky=column("sticky", sticky, np.bool_, len(admitted)),
            trunks=column("trunks", trunks, np.int64),
            unrouted=column("unrouted", unrouted, np.int64, len(reasons)),
            reasons=tuple(reasons),
        )

    @cached_property
    def routed(self) -> Mask:
        """By demand, whether it has a trunk."""
        return sealed(np.bincount(self.trunks, minlength=len(self.admitted)) > 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def renumbered(arrays: PlanArrays, positions: Ints, size: int, reason: str) -> PlanArrays:
    """Demand *d* becomes ``positions[d]`` of ``size``, or goes if -1. New ones are unrouted."""
    kept = positions >= 0
    admitted, sticky, new = np.zeros(size), np.zeros(size, np.bool_), np.ones(size, np.bool_)
    admitted[positions[kept]], sticky[positions[kept]] = arrays.admitted[kept], arrays.sticky[kept]
    new[positions[kept]] = False
    trunks, unrouted = positions[arrays.trunks], positions[arrays.unrouted]
    reasons = [arrays.reasons[at] for at in np.flatnonzero(unrouted >= 0).tolist()]
    return PlanArrays(
        arrays.routes.renumbered(positions),
        arrays.segment_lists.renumbered(positions),
        admitted,
        sticky,
        trunks[trunks >= 0],
        np.append(unrouted[unrouted >= 0], np.flatnonzero(new)),
        reasons + [reason] * int(new.sum()),
    )


def to_trunks(arrays: PlanArrays, steering: Steering) -> Iterator[Trunk]:
    scenario = steering.scenario
    demands, size = scenario.demands, len(scenario.demand_arrays)
    routes, lists = (
        route_objects(arrays.routes),
        list_objects(arrays.segment_lists, scenario.network),
    )
    first_route, first_list = (
        offsets_of(np.bincount(rows.demands, minlength=size)).tolist()
        for rows in (arrays.routes, arrays.segment_lists)
    )
    admitted, sticky = arrays.admitted.tolist(), arrays.sticky.tolist()
    for at in arrays.trunks.tolist():
        own: tuple[SegmentList, ...] = ()
        if first_list[at] < first_list[at + 1]:
            own = PlannedLists(lists[first_list[at] : first_list[at + 1]])
            own.follow = partial(steering.routes_of, at)
        explicit = tuple(routes[first_route[at] : first_route[at + 1]])
        yield Trunk(demands[at], explicit, "sticky" if sticky[at] else "ordered", own, admitted[at])


def from_objects(
    scenario: Scenario, trunks: Sequence[Trunk], unrouted: Sequence[Unrouted]
) -> PlanArrays:
    """Raises ``InputError`` for what arrays cannot even hold. Validation finds the rest."""
    routed = [_position(trunk, Trunk, scenario) for trunk in trunks]
    left_out = [_position(entry, Unrouted, scenario) for entry in unrouted]
    admitted, sticky = [0.0] * len(scenario.demands), [False] * len(scenario.demands)
    routes: list[Route] = []
    lists: list[SegmentList] = []
    segments: list[list[int]] = []
    route_owners: list[int] = []
    list_owners: list[int] = []
    for position, trunk in zip(routed, trunks, strict=True):
        try:
            admitted[position] = _number(trunk.admitted, "the admitted part")
            sticky[position] = _is_sticky(trunk)
            if trunk.segment_lists:
                segments += (_encoded(one, scenario.network) for one in trunk.segment_lists)
                lists += trunk.segment_lists
                list_owners += [position] * len(trunk.segment_lists)
            if not isinstance(trunk.segment_lists, PlannedLists):
                routes += map(_checked, trunk.routes)
                route_owners += [position] * len(trunk.routes)
        except InputError as error:
            raise InputError(f"trunk {trunk.name}: {error}") from None
    return PlanArrays(
        _route_arrays(routes, route_owners, scenario),
        SegmentArrays.from_rows(list_owners, segments, [float(one.share) for one in lists]),
        admitted,
        sticky,
        routed,
        left_out,
        [entry.reason for entry in unrouted],
    )


def _position(entry: Trunk | Unrouted, kind: type, scenario: Scenario) -> int:
    if not isinstance(entry, kind) or not isinstance(entry.demand, Demand):
        raise InputError(f"expected {kind.__name__}(demand, …), not {entry!r:.80}")
    demand, demands = entry.demand, scenario.demands
    position = scenario.demand_index.get(demand.key)
    if position is None or not (demands[position] is demand or demands[position] == demand):
        raise InputError(f"trunk {demand.name}: its demand is not one of the scenario's")
    return position


def _number(value: Any, what: str) -> float:
    if type(value) is float or isinstance(value, Real):
        with suppress(OverflowError):
            return float(value)
    raise InputError(f"{what} must be from 0 to 1, not {value!r:.80}")


def _is_sticky(trunk: Trunk) -> bool:
    if trunk.overflow not in ("ordered", "sticky"):
        raise InputError(f'overflow must be "ordered" or "sticky", not {trunk.overflow!r}')
    return trunk.overflow == "sticky"


def _checked(route: Route) -> Route:
    if not isinstance(route, Route):
        raise InputError(f"expected Route(links), not {route!r:.80}")
    if route.role not in ROLES:
        raise InputError(f'"{route.role}" is not a role; use {", ".join(ROLES)}')
    _number(route.share, "a share")
    return route


def _route_arrays(routes: list[Route], owners: list[int], scenario: Scenario) -> RouteArrays:
    shares, roles = [float(r.share) for r in routes], [_ROLE_NUMBERS[r.role] for r in routes]
    try:
        return RouteArrays.from_rows(owners, (route.links for route in routes), shares, roles)
    except ValueError:
        for owner, route in zip(owners, routes, strict=True):
            for link in route.links:
                if not _is_link(link, scenario.network):
                    where = f"trunk {scenario.demand(owner).name}"
                    raise InputError(f"{where}: {not_a_link(link)}") from None
        raise


def _is_link(link: object, network: Network) -> bool:
    whole = isinstance(link, Integral) and not isinstance(link, bool)
    return whole and link in range(len(network.links))


def not_a_link(link: object) -> str:
    return f"{link!r:.80} is not a link id; a route lists link ids, not nodes or links"


def _encoded(one: SegmentList, network: Network) -> list[int]:
    if not isinstance(one, SegmentList):
        raise InputError(f"expected SegmentList(segments), not {one!r:.80}")
    _number(one.share, "a share")
    return [segment_number(segment, network) for segment in one.segments]


def segment_number(segment: Segment, network: Network) -> int:
    if not isinstance(segment, Segment) or (segment.node is None) == (segment.link is None):
        raise InputError(f"a segment is either one node or one link, not {segment!r:.80}")
    if segment.link is not None:
        if not _is_link(segment.link, network):
            raise InputError(f"its segment {segment.link!r:.80} is not a link id")
        return ~int(segment.link)
    if not isinstance(segment.node, str) or segment.node not in network.index:
        raise InputError(f"in its segments, {unknown('node', str(segment.node), network.index)}")
    return network.index[segment.node]
