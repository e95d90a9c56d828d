"""A plan as JSON, with a record for each trunk."""

import logging
import math
from array import array
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from routefw.formats.native.checking import checked, require_format
from routefw.formats.native.scenario_file import exact_scenario, scenario_tree
from routefw.formats.native.schema import PLAN_FORMAT, PlanEntry, TrunkEntry, UnroutedEntry
from routefw.formats.text.document import Document, PlacedError
from routefw.formats.text.json_tree import dump_json
from routefw.model import (
    Demand,
    InputError,
    Plan,
    RouteArrays,
    Scenario,
    Segment,
    SegmentArrays,
)
from routefw.model.arrays import Ints, offsets_of
from routefw.model.plan_arrays import PlanArrays, not_a_link, segment_number
from routefw.model.route_arrays import ROLES, link_marks
from routefw.model.steering import MAX_ROUTES
from routefw.routing import plan_problem

_log = logging.getLogger(__name__)

_Entry = TypeVar("_Entry", TrunkEntry, UnroutedEntry)
_TRUNKS_AT_ONCE = 10_000
_ROUTING_KEYS = ("routes", "segment_lists", "overflow", "admitted")


def write(plan: Plan) -> bytes:
    arrays, keys = plan.arrays, list(plan.scenario.demand_index)
    mbps = plan.scenario.demand_arrays.mbps.tolist()

    def reference(demand: int) -> dict[str, Any]:
        source, target, service, vpn = keys[demand]
        entry = {"source": source, "target": target, "service": service}
        return entry | {"bandwidth_mbps": mbps[demand]} | ({} if vpn is None else {"vpn": vpn})

    left_out = zip(arrays.unrouted.tolist(), arrays.reasons, strict=True)
    tree = settings(plan) | {
        "scenario": scenario_tree(plan.scenario),
        "trunks": (reference(demand) | routing for demand, routing in _routings(plan)),
        "unrouted": (reference(demand) | {"reason": reason} for demand, reason in left_out),
    }
    return dump_json(tree)


def settings(plan: Plan) -> dict[str, Any]:
    """All but the scenario and the routing.

    A plan that needs nothing of format 2 is marked format 1, so that older programs still read it.
    """
    arrays = plan.arrays
    is_new = plan.weights or len(arrays.segment_lists) or (arrays.admitted[arrays.trunks] < 1).any()
    tree = {
        "format": PLAN_FORMAT if is_new else 1,
        "method": plan.method,
        "options": plan.options,
        "seed": plan.seed,
        "metrics": plan.metrics,
        "update_interval_s": plan.update_interval_s,
        "reservation_mbps": plan.reservation_mbps,
    }
    if plan.weights:
        tree["weights"] = plan.weights
    if len(arrays.segment_lists) and plan.max_listed_routes != Plan.max_listed_routes:
        tree["max_listed_routes"] = plan.max_listed_routes
    return tree


def _routings(plan: Plan) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each trunk's demand and fields. Only a few thousand at a time are ever records."""
    arrays, network = plan.arrays, plan.scenario.network
    # Reversed, so that ~link indexes the links from the end.
    segments: list[dict[str, Any]] = [{"node": name} for name in network.index]
    segments += [{"link": link.id} for link in reversed(network.links)]
    count = plan.steering.route_counts.sum() if len(arrays.segment_lists) else 0
    lists_routes = 0 < count <= min(plan.max_listed_routes, MAX_ROUTES)
    for first in range(0, len(arrays.trunks), _TRUNKS_AT_ONCE):
        demands = arrays.trunks[first : first + _TRUNKS_AT_ONCE]
        entries: dict[int, dict[str, Any]] = {demand: {} for demand in demands.tolist()}
        for demand in demands[arrays.sticky[demands]].tolist():
            entries[demand]["overflow"] = "sticky"
        for demand in demands[arrays.admitted[demands] < 1].tolist():
            entries[demand]["admitted"] = float(arrays.admitted[demand])
        lists = arrays.segment_lists.of(demands)
        for demand, row, share in lists.rows():
            entry = {"segments": [segments[segment] for segment in row], "share": share}
            entries[demand].setdefault("segment_lists", []).append(entry)
        routes = arrays.routes.of(demands)
        if lists_routes:
            routes = RouteArrays.join([routes, plan.steering.routes(demands)])
        for (demand, links, share), role in zip(routes.rows(), routes.roles.tolist(), strict=True):
            entry = {"links": links, "role": ROLES[role], "share": share}
            entries[demand].setdefault("routes", []).append(entry)
        yield from entries.items()


def read_scenario(document: Document) -> Scenario:
    return _scenario(outline(document), document)


def outline(document: Document) -> dict[str, Any]:
    if not document.is_json or not document.json.keys() & {"trunks", "method", "scenario"}:
        raise InputError(
            "this is not a plan file; make one with `routefw plan INPUT --output FILE`"
        )
    require_format(document.json, "a plan", PLAN_FORMAT)
    return dict(checked(PlanEntry, document.json, document))


def read(document: Document) -> Plan:
    entry = outline(document)
    scenario = _scenario(entry, document)
    del entry["format"], entry["scenario"]
    document.json.clear()  # From here on, each record is freed as soon as it is used.
    size, nodes = len(scenario.demand_arrays), scenario.network
    routes, listed, lists = _Rows(), _Rows(), _Rows()
    admitted, sticky, trunks = np.zeros(size), np.zeros(size, np.bool_), []
    for demand, trunk in _entries(TrunkEntry, entry.pop("trunks"), "trunks", scenario, document):
        trunks.append(demand)
        admitted[demand], sticky[demand] = (
            trunk.get("admitted", 1),
            trunk.get("overflow") == "sticky",
        )
        try:
            if not trunk.keys() & {"routes", "segment_lists"}:
                raise InputError('"routes" is missing; give those, or "segment_lists"')
            for one in trunk.get("segment_lists", ()):
                numbers = [segment_number(Segment(**step), nodes) for step in one["segments"]]
                lists.add(demand, numbers, one.get("share", 1.0))
            for route in trunk.get("routes", ()):
                share = 0.0 if route["role"] == "alternate" else route["share"]
                rows = listed if trunk.get("segment_lists") else routes
                rows.add(demand, route["links"], share, ROLES.index(route["role"]))
        except InputError as error:
            raise InputError(f"trunk {scenario.demand(demand).name}: {error}") from None
    records = entry.pop("unrouted", [])
    left_out = list(_entries(UnroutedEntry, records, "unrouted", scenario, document))
    arrays = PlanArrays(
        routes.as_routes(),
        SegmentArrays(*lists.columns()),
        admitted,
        sticky,
        trunks,
        [demand for demand, _ in left_out],
        [record["reason"] for _, record in left_out],
    )
    plan = Plan.of_arrays(scenario, arrays, **entry)
    if listed.demands and not plan_problem(plan, scenario):
        _warn_if_stale(plan, listed.as_routes().by_demand(), document)
    return plan


class _Rows:
    """Gathers rows without keeping an object for each."""

    def __init__(self) -> None:
        self.demands, self._lengths, self._steps = array("q"), array("q"), array("i")
        self._shares, self._roles = array("d"), array("b")

    def add(self, demand: int, steps: Any, share: float, role: int = 0) -> None:
        try:
            self._steps.extend(steps)
        except OverflowError:
            raise InputError(not_a_link(max(steps, key=abs))) from None
        self.demands.append(demand)
        self._lengths.append(len(steps))
        self._shares.append(share)
        self._roles.append(role)

    def columns(self) -> tuple[Any, Ints, Any, Any]:
        return self.demands, offsets_of(self._lengths), self._steps, self._shares

    def as_routes(self) -> RouteArrays:
        return RouteArrays(*self.columns(), self._roles)


def _scenario(outline: Mapping[str, Any], document: Document) -> Scenario:
    """Another program may write only the links. The trunks then stand for the demands."""
    tree = {"directed": True} | outline["scenario"]
    if "demands" not in tree:
        trunks = [
            _checked(TrunkEntry, record, document, ("trunks", position))
            for position, record in enumerate(outline["trunks"])
        ]
        tree["demands"] = [
            {key: value for key, value in trunk.items() if key not in _ROUTING_KEYS}
            for trunk in trunks
        ]
        services = dict.fromkeys(trunk["service"] for trunk in trunks)
        tree.setdefault("services", [{"name": name} for name in services])
    return exact_scenario(tree, document, ("scenario",))


def _checked(kind: type[_Entry], record: Any, document: Document, keys: tuple[str, int]) -> _Entry:
    try:
        return checked(kind, record, document, keys)
    except PlacedError as error:
        if not isinstance(record, dict) or not record.keys() >= {"source", "target"}:
            raise
        raise PlacedError(f"{error} (trunk {record['source']}→{record['target']})") from None


def _entries(
    kind: type[_Entry], records: list[Any], name: str, scenario: Scenario, document: Document
) -> Iterator[tuple[int, _Entry]]:
    """Each record, checked, with the position of its demand."""
    positions, mbps = scenario.demand_index, scenario.demand_arrays.mbps.tolist()
    for place, record in enumerate(document.each(records, name)):
        entry = _checked(kind, record, document, (name, place))
        records[place] = None
        key = entry["source"], entry["target"], entry["service"], entry.get("vpn")
        if (demand := positions.get(key)) is None:
            raise InputError(f"the scenario has no demand {Demand(*key[:2], 0, *key[2:]).name}")
        if not math.isclose(mbps[demand], entry["bandwidth_mbps"]):
            raise InputError(
                f"trunk {scenario.demand(demand).name} has {entry['bandwidth_mbps']} Mbit/s, "
                f"but its demand in the scenario has {mbps[demand]}"
            )
        yield demand, entry


def _warn_if_stale(plan: Plan, listed: RouteArrays, document: Document) -> None:
    """Somebody who edits weights, segments or routes should learn which of them counts."""
    network, demands = plan.scenario.network, np.unique(listed.demands)
    size, marks = len(plan.arrays.admitted), link_marks(network)
    stale = listed.demands[listed.roles != 0]
    if len(strangers := np.flatnonzero((listed.links < 0) | (listed.links >= len(marks)))):
        stale = listed.demands[np.searchsorted(listed.offsets, strangers, "right") - 1]
    elif plan.steering.route_counts.sum() <= MAX_ROUTES:
        theirs, ours = (
            np.bincount(routes.demands, routes.shares * routes.total(marks), size)
            for routes in (listed, plan.steering.routes(demands))
        )
        stale = np.append(stale, np.flatnonzero(~np.isclose(theirs, ours, rtol=1e-5)))
    if len(stale):
        others = f" and {len(np.unique(stale)) - 1:,} more" * bool(stale.min() < stale.max())
        _log.warning(
            "%s: the routes of trunk %s%s are not where the segment lists lead, and are ignored; "
            'to follow them, remove "segment_lists"',
            *(document.name, plan.scenario.demand(int(stale[0])).name, others),
        )
