"""Checks what a method returned. Each function gives the first fault in words, or ``None``."""

import json
import math
from numbers import Integral
from weakref import WeakKeyDictionary

import numpy as np

from routefw.model import InputError, Network, Path, Plan, RouteArrays, Scenario, SegmentArrays
from routefw.model.arrays import Mask, offsets_of, sums
from routefw.model.igp import Reachability
from routefw.model.plan_arrays import PlanArrays, not_a_link
from routefw.model.route_arrays import PRIMARY, ROLES
from routefw.model.steering import Legs

_SLACK = 1e-6
_HEAVIEST = 1e300
"""Above this, the weight of a path could overflow."""

_Fault = tuple[int, str] | None
"""A demand's position, and what is wrong with its trunk."""

_sound: WeakKeyDictionary[PlanArrays, tuple[object, ...]] = WeakKeyDictionary()
"""Routings that passed, and on what. All of it is immutable, so they need not be checked again."""


def plan_problem(plan: Plan, scenario: Scenario) -> str | None:
    """Whether ``plan`` accounts for each demand of ``scenario`` exactly once, by sound routes."""
    try:
        plan = plan if plan.scenario is scenario else plan.replace(scenario=scenario)
        arrays = plan.arrays
    except InputError as error:
        return str(error)
    demands = scenario.demand_arrays
    basis = scenario.network, demands.sources, demands.targets, demands.duplex
    if [*map(id, _sound.get(arrays, ()))] != [*map(id, basis)]:
        if problem := _coverage_problem(arrays, scenario):
            return problem
        if fault := (
            _rows_fault(arrays, scenario)
            or _routes_fault(arrays.routes, scenario)
            or _lists_fault(arrays.segment_lists, scenario)
            or _trunks_fault(arrays)
        ):
            return f"trunk {scenario.demand(fault[0]).name}: {fault[1]}"
        _sound[arrays] = basis
    return _settings_problem(plan, scenario.network)


def _first(faulty: Mask) -> int | None:
    return int(faulty.argmax()) if faulty.any() else None


def _coverage_problem(arrays: PlanArrays, scenario: Scenario) -> str | None:
    size, listed = len(scenario.demand_arrays), np.append(arrays.trunks, arrays.unrouted)
    named = np.concatenate([listed, arrays.routes.demands, arrays.segment_lists.demands])
    if len(arrays.admitted) != size or ((named < 0) | (named >= size)).any():
        return f"its arrays are not for the scenario's {size:,} demands"
    times = np.bincount(listed, minlength=size)
    if (at := _first(times > 1)) is not None:
        return f"trunk {scenario.demand(at).name} is listed twice"
    if (at := _first(times == 0)) is not None:
        return f"demand {scenario.demand(at).name} has no trunk and is not listed as unrouted"
    has_part = np.bincount(named[len(listed) :], minlength=size) + arrays.admitted != 0
    if (at := _first(has_part[arrays.unrouted])) is not None:
        return f"demand {scenario.demand(int(arrays.unrouted[at])).name} is unrouted, yet carried"
    return None


def _rows_fault(arrays: PlanArrays, scenario: Scenario) -> _Fault:
    routes, lists = arrays.routes, arrays.segment_lists
    if (at := _first((routes.roles < 0) | (routes.roles >= len(ROLES)))) is not None:
        choices = ", ".join(f"{number} for {role}" for number, role in enumerate(ROLES))
        return int(routes.demands[at]), f"{routes.roles[at]} is not a role; use {choices}"
    for rows, kind in ((routes, "route"), (lists, "segment list")):
        if (at := _first(~((rows.shares >= 0) & (rows.shares <= 1 + _SLACK)))) is not None:
            return int(rows.demands[at]), f"a share must be from 0 to 1, not {rows.shares[at]}"
        if (at := _first(rows.lengths == 0)) is not None:
            return int(rows.demands[at]), f"its {kind} is empty"
    explicit = np.bincount(routes.demands, minlength=len(scenario.demand_arrays)) > 0
    if (at := _first(explicit[lists.demands])) is not None:
        return int(lists.demands[at]), "it has both routes and segment lists; give one kind"
    return None


def _trunks_fault(arrays: PlanArrays) -> _Fault:
    routes, lists, size = arrays.routes, arrays.segment_lists, len(arrays.admitted)
    totals = sums(routes.demands, routes.shares * (routes.roles == PRIMARY), size)
    totals += sums(lists.demands, lists.shares, size)
    if (at := _first(abs(totals[arrays.trunks] - 1) > _SLACK)) is not None:
        demand = int(arrays.trunks[at])
        whose = "segment lists'" if demand in lists.demands else "primary"
        return demand, f"its {whose} shares add up to {totals[demand]:g}, not 1"
    if (at := _first(~((arrays.admitted >= 0) & (arrays.admitted <= 1)))) is not None:
        return at, f"the admitted part must be from 0 to 1, not {arrays.admitted[at]}"
    return None


def _routes_fault(routes: RouteArrays, scenario: Scenario) -> _Fault:
    """Arrays find a faulty route, and ``PathChecker`` says what is wrong with it."""
    network, demands = scenario.network, scenario.demand_arrays
    size = len(network.nodes)
    # An id out of range is clipped to the ends of these, where it joins up with nothing.
    starts_of = np.pad(network.sources, 1, constant_values=size).astype(np.int32)
    ends_of = np.pad(network.targets, 1, constant_values=-1).astype(np.int32)
    for rows, links in routes.blocks():
        owners, lengths, places = routes.demands[rows], routes.lengths[rows], links + np.int64(1)
        offsets, hop_rows = offsets_of(lengths), np.repeat(np.arange(len(owners)), lengths)
        starts, ends = starts_of.take(places, mode="clip"), ends_of.take(places, mode="clip")
        expected = np.roll(ends, 1)
        expected[offsets[:-1]] = demands.sources[owners]
        faulty = ends[offsets[1:] - 1] != demands.targets[owners]
        faulty[hop_rows[starts != expected]] = True
        firsts = np.arange(len(owners)) * (size + 1)
        visits = np.append(np.repeat(firsts, lengths) + starts, firsts + demands.targets[owners])
        visits = np.sort(visits.astype(np.min_scalar_type(max(firsts[-1] + size, 2**16))))
        faulty[visits[1:][visits[1:] == visits[:-1]] // (size + 1)] = True
        if not faulty.any() and (duplex := demands.duplex[owners]).any():
            faulty[hop_rows[duplex[hop_rows] & (network.reverses[links] < 0)]] = True
        if (at := _first(faulty)) is not None:
            demand, path = scenario.demand(int(owners[at])), routes.path(rows.start + at)
            cause = PathChecker(network).problem(path, demand.source, demand.target, demand.duplex)
            return int(owners[at]), str(cause)
    return None


def _lists_fault(lists: SegmentArrays, scenario: Scenario) -> _Fault:
    if not len(lists):
        return None
    network, segments = scenario.network, lists.segments
    names, owners = list(network.index), np.repeat(lists.demands, lists.lengths)
    if (at := _first((segments >= len(names)) | (~segments >= len(network.links)))) is not None:
        kind, number = ("node", segments[at]) if segments[at] >= 0 else ("link", ~segments[at])
        return int(owners[at]), f"its segments name {kind} {number}, which the network lacks"
    legs = Legs.of(lists, scenario)
    pinned = np.flatnonzero(legs.links >= 0)
    links, starts = legs.links[pinned], legs.starts[pinned]
    if (at := _first(network.sources[links] != starts)) is not None:
        goes_on = f"goes on by link {network.label(links[at])}"
        return int(owners[pinned[at]]), f"its segment list is at {names[starts[at]]} but {goes_on}"
    if (at := _first(legs.duplex[pinned] & (network.reverses[links] < 0))) is not None:
        one_way = f"link {network.label(links[at])} is one-way"
        return int(owners[pinned[at]]), f"it is duplex, but {one_way}"
    lasts, targets = legs.ends[lists.offsets[1:] - 1], scenario.demand_arrays.targets[lists.demands]
    if (at := _first(lasts != targets)) is not None:
        ends = f"ends at {names[lasts[at]]}, not at {names[targets[at]]}"
        return int(lists.demands[at]), f"its segment list {ends}"
    if (at := _first(~Reachability(network)(legs.starts, legs.ends, legs.duplex))) is not None:
        ends = f"from {names[legs.starts[at]]} to its segment {names[legs.ends[at]]}"
        return int(owners[at]), f"no {'two-way ' * bool(legs.duplex[at])}path leads {ends}"
    return None


def _settings_problem(plan: Plan, network: Network) -> str | None:
    if len(plan.reservation_mbps) not in (0, len(network.links)):
        return f"reservation_mbps needs one value for each of the {len(network.links)} links"
    if not all(0 <= mbps < math.inf for mbps in plan.reservation_mbps):
        return "reservation_mbps must be finite, and zero or more"
    if len(plan.weights) not in (0, len(network.links)):
        return f"weights needs one value for each of the {len(network.links)} links{_user(plan)}"
    for link, weight in enumerate(plan.weights):
        if not 0 < weight <= _HEAVIEST:
            where = f"the weight of link {network.label(link)}"
            return f"{where} must be a finite number above zero, not {weight:g}{_user(plan)}"
    if plan.update_interval_s is not None and not 0 < plan.update_interval_s < math.inf:
        return f"update_interval_s must be above zero, not {plan.update_interval_s}"
    try:
        json.dumps(dict(plan.metrics), allow_nan=False)
    except (TypeError, ValueError) as error:
        return f"metrics must be plain, finite JSON values: {error}"
    return None


def _user(plan: Plan) -> str:
    """Names a trunk that depends on the weights."""
    steered = plan.arrays.segment_lists.demands
    if not len(steered):
        return ""
    others = f" and {len(np.unique(steered)) - 1:,} more" * bool(steered[0] != steered[-1])
    return f"; trunk {plan.scenario.demand(int(steered[0])).name}{others} would follow the weights"


class PathChecker:
    """Checks that paths are joined up and free of loops."""

    def __init__(self, network: Network) -> None:
        self._network = network
        # Dicts, so that a negative id is as unknown as one that is too large.
        self._starts = {link.id: link.source for link in network.links}
        self._ends = {link.id: link.target for link in network.links}

    def problem(
        self, path: Path, source: str, target: str, duplex: bool, *, may_loop: bool = False
    ) -> str | None:
        try:
            nodes = [source, *map(self._ends.__getitem__, path)]
            sound = (
                nodes == [*map(self._starts.__getitem__, path), target]
                and (may_loop or len(set(nodes)) == len(nodes))
                and isinstance(sum(path), int | Integral)
            )
        except (KeyError, TypeError):
            sound = False
        if not sound:
            return self._explain(path, source, target)
        if duplex:
            for link in path:
                if self._network.links[link].reverse is None:
                    return f"it is duplex, but link {self._network.label(link)} is one-way"
        return None

    def _explain(self, path: Path, source: str, target: str) -> str:
        visited = [source]
        for link in path:
            if not isinstance(link, Integral) or link not in self._starts:
                return not_a_link(link)
            if self._starts[link] != visited[-1]:
                return f"its route is at {visited[-1]} but goes on by {self._network.label(link)}"
            if self._ends[link] in visited:
                return f"its route passes {self._ends[link]} twice"
            visited.append(self._ends[link])
        return f"its route ends at {visited[-1]}, not at {target}" if path else "its route is empty"
