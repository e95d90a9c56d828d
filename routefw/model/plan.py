"""What every method produces and everything else reads."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from routefw.model import plan_arrays
from routefw.model.arrays import Floats, build_on_first_use, column, frozen
from routefw.model.igp import Reachability
from routefw.model.plan_arrays import PlanArrays
from routefw.model.result import Displayed
from routefw.model.route_arrays import ALTERNATE, RouteArrays, SegmentArrays
from routefw.model.scenario import Scenario
from routefw.model.steering import Steering
from routefw.model.traffic import Demand, DemandKey
from routefw.model.trunk import Route, Trunk, Unrouted


@dataclass(frozen=True)
class Plan(Displayed):
    """A trunk or a reason for every demand of a scenario.

    A plan is made from objects, or by ``from_arrays``. Either way ``arrays`` holds its routing,
    and ``trunks`` and ``unrouted`` are built when they are first read.

    ``weights`` is empty, or gives per link the IGP weight that segment lists follow in place of
    the network's. ``reservation_mbps`` is empty, or gives per link the room that a call on an
    alternate must leave free (trunk reservation). ``metrics`` holds the method's own results, as
    JSON values. ``update_paths`` is called every ``update_interval_s``; with ``None``, only when
    the topology changes. A plan file lists the routes of segment lists too, unless they are more
    than ``max_listed_routes``. The framework fills in ``method``, ``options`` and ``seed``.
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
    weights: tuple[float, ...] = ()
    max_listed_routes: int = field(default=5_000_000, compare=False)

    def __post_init__(self) -> None:
        state = vars(self)
        state.update(reservation_mbps=tuple(map(float, self.reservation_mbps)))
        state.update(weights=tuple(map(float, self.weights)))
        trunks, unrouted = state.pop("trunks"), tuple(state.pop("unrouted"))
        if isinstance(trunks, PlanArrays):
            state.update(arrays=trunks)
            return
        trunks = tuple(trunks)
        state.update(_objects=(trunks, unrouted), unrouted=unrouted)
        # Trunks with segment lists are built anew, to follow this plan's weights.
        if not any(getattr(trunk, "segment_lists", ()) for trunk in trunks):
            state.update(trunks=trunks)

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

    @classmethod
    def from_arrays(
        cls,
        scenario: Scenario,
        routes: RouteArrays | None = None,
        segment_lists: SegmentArrays | None = None,
        *,
        admitted: ArrayLike | None = None,
        sticky: ArrayLike = False,
        reason: str | Sequence[str] = "no path",
        **fields: Any,
    ) -> Self:
        """Make a plan without an object for each demand.

        ``admitted``, ``sticky`` and ``reason`` are one value for all demands, or one for each. A
        demand with neither routes nor segment lists is unrouted, for its ``reason``.
        """
        size = len(scenario.demand_arrays)
        routes = routes or RouteArrays.join(())
        lists = segment_lists or SegmentArrays.join(())
        routed = np.zeros(size, np.bool_)
        for rows in (routes, lists):
            if len(rows) and not 0 <= rows.demands.min() <= rows.demands.max() < size:
                raise ValueError(f"demands must be positions from 0 to {size - 1}")
            routed[rows.demands] = True
        if (alternates := routes.roles == ALTERNATE).any():
            routes = replace(routes, shares=np.where(alternates, 0.0, routes.shares))
        parts = column("admitted", 1.0 if admitted is None else admitted, np.float64, size)
        trunks, unrouted = np.flatnonzero(routed), np.flatnonzero(~routed)
        reasons = [
            reason if isinstance(reason, str) else str(reason[at]) for at in unrouted.tolist()
        ]
        parts = np.where(routed, parts, 0.0)
        arrays = PlanArrays(routes, lists, parts, sticky, trunks, unrouted, reasons)
        return cls.of_arrays(scenario, arrays, **fields)

    @classmethod
    def of_arrays(cls, scenario: Scenario, arrays: PlanArrays, **fields: Any) -> Self:
        return cls(scenario, cast(Any, arrays), **fields)

    @classmethod
    def from_weights(cls, scenario: Scenario, weights: ArrayLike = (), **fields: Any) -> Self:
        """Route every demand by plain ECMP, on these IGP weights or else on the network's."""
        demands = scenario.demand_arrays
        reachable = Reachability(scenario.network)
        routed = np.flatnonzero(reachable(demands.sources, demands.targets, demands.duplex))
        lists = SegmentArrays(routed, np.arange(len(routed) + 1), demands.targets[routed])
        return cls.from_arrays(scenario, segment_lists=lists, weights=weights, **fields)

    @cached_property
    def arrays(self) -> PlanArrays:
        """The routing as arrays."""
        return plan_arrays.from_objects(self.scenario, *vars(self)["_objects"])

    @cached_property
    def igp_weights(self) -> Floats:
        """The weights that segment lists follow: the plan's own, or else the network's."""
        return frozen(self.weights, np.float64) if self.weights else self.scenario.network.weights

    @cached_property
    def steering(self) -> Steering:
        return Steering(self.scenario, self.arrays.segment_lists, self.igp_weights)

    def _build_trunks(self) -> tuple[Trunk, ...]:
        return tuple(plan_arrays.to_trunks(self.arrays, self.steering))

    def _build_unrouted(self) -> tuple[Unrouted, ...]:
        left_out = self.scenario.demand_arrays.take(self.arrays.unrouted)
        demands = self.scenario.replace(demands=left_out).demands
        return tuple(map(Unrouted, demands, self.arrays.reasons))

    def carried_over(self, scenario: Scenario) -> Self:
        """The same routing, for other traffic on the same network.

        A demand that this plan does not know is unrouted. The method's ``metrics`` describe the
        traffic that it planned for, and are left behind with it.
        """
        if scenario._has_demands_of(self.scenario):
            return self.replace(scenario=scenario)
        arrays, size = self.arrays, len(scenario.demand_arrays)
        if not scenario._has_keys_of(self.scenario):
            positions = scenario.positions_of(self.scenario)
            arrays = plan_arrays.renumbered(arrays, positions, size, "not in the plan")
        return self.replace(scenario=scenario, trunks=arrays, unrouted=(), metrics={})

    def replace(self, **changes: Any) -> Self:
        """Like ``dataclasses.replace``, but without building ``trunks``."""
        values, scenario = self._values() | changes, changes.get("scenario", self.scenario)
        if isinstance(changes.get("trunks"), PlanArrays):
            return type(self)(**values)
        if changes.keys() & {"trunks", "unrouted"} or not scenario._has_demands_of(self.scenario):
            objects = vars(self).get("_objects") or (self.trunks, self.unrouted)
            values.update(trunks=objects[0], unrouted=objects[1])
            return type(self)(**(values | changes))
        plan = type(self)(**values)
        # What was built already still holds, unless it follows weights that may have changed.
        if "arrays" in vars(self) and not len(self.arrays.segment_lists):
            built = vars(self).keys() & {"trunks", "unrouted", "trunk_index"}
            vars(plan).update({name: getattr(self, name) for name in built})
        return plan

    def _values(self) -> dict[str, Any]:
        trunks, unrouted = (self.arrays, ()) if "arrays" in vars(self) else vars(self)["_objects"]
        given = {"trunks": trunks, "unrouted": unrouted}
        return {n: given[n] if n in given else getattr(self, n) for n in _FIELDS}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._values().values())

    def __repr__(self) -> str:
        objects = vars(self).get("_objects")
        trunks, unrouted = map(len, objects or (self.arrays.trunks, self.arrays.unrouted))
        return f"<Plan by {self.method!r}: {trunks} trunks, {unrouted} unrouted>"

    @cached_property
    def trunk_index(self) -> Mapping[DemandKey, Trunk]:
        """Each trunk, by its demand's key."""
        return {trunk.demand.key: trunk for trunk in self.trunks}


_FIELDS = [field.name for field in fields(Plan)]
build_on_first_use(Plan, "trunks", Plan._build_trunks)
build_on_first_use(Plan, "unrouted", Plan._build_unrouted)
