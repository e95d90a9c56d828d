"""Plan files: self-contained JSON that reads back to an equal plan."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from routefw.formats.draft import Draft
from routefw.formats.native.checking import checked, require_format
from routefw.formats.native.scenario_file import exact_scenario, scenario_tree
from routefw.formats.native.schema import (
    FORMAT,
    PlanEntry,
    TrunkEntry,
    UnroutedEntry,
)
from routefw.formats.text.document import Document, FilePath, bulk_allocation
from routefw.formats.text.json_tree import dump_json
from routefw.formats.text.output import write_atomically
from routefw.model import Demand, InputError, Plan, Route, Scenario, Trunk, Unrouted
from routefw.routing import plan_problem


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write a plan with its scenario, atomically."""
    write_atomically(path, plan_to_json(plan))


def load_plan(path: FilePath) -> Plan:
    """Read a plan file, and check every route in it."""
    return _read_plan(Document.open(path))


def plan_from_json(data: bytes | str) -> Plan:
    """The checked plan that ``plan_to_json`` wrote. Touches no file and runs no code."""
    return _read_plan(Document.of("plan", data))


def plan_to_json(plan: Plan) -> bytes:
    """A plan as JSON, with one link, demand or trunk a line."""
    tree = {
        "format": FORMAT,
        "method": plan.method,
        "options": plan.options,
        "seed": plan.seed,
        "metrics": plan.metrics,
        "update_interval_s": plan.update_interval_s,
        "reservation_mbps": plan.reservation_mbps,
        "scenario": scenario_tree(plan.scenario),
        "trunks": map(_trunk_entry, plan.trunks),
        "unrouted": (_reference(left.demand) | {"reason": left.reason} for left in plan.unrouted),
    }
    return dump_json(tree)


def read(document: Document, draft: Draft) -> None:
    """A plan file as an input gives its scenario."""
    draft.adopt(_scenario(_outline(document), document))


def _reference(demand: Demand) -> dict[str, Any]:
    entry = {
        "source": demand.source,
        "target": demand.target,
        "service": demand.service,
        "bandwidth_mbps": demand.mbps,
    }
    if demand.vpn is not None:
        entry["vpn"] = demand.vpn
    return entry


def _trunk_entry(trunk: Trunk) -> dict[str, Any]:
    entry = _reference(trunk.demand)
    if trunk.overflow != "ordered":
        entry["overflow"] = trunk.overflow
    entry["routes"] = [{"links": r.links, "role": r.role, "share": r.share} for r in trunk.routes]
    return entry


def _outline(document: Document) -> PlanEntry:
    if not document.is_json or not document.json.keys() & {"trunks", "method", "scenario"}:
        raise InputError(
            "this is not a plan file; make one with `routefw plan INPUT --output FILE`"
        )
    require_format(document.json, "a plan")
    return checked(PlanEntry, document.json, document)


def _read_plan(document: Document) -> Plan:
    with document.reading(), bulk_allocation():
        entry: dict[str, Any] = dict(_outline(document))
        scenario = _scenario(entry, document)
        del entry["format"], entry["scenario"]
        document.json.clear()  # From here on, each record is freed as soon as it is used.
        trunks = tuple(_trunks(entry.pop("trunks"), scenario, document))
        unrouted = tuple(_unrouted(entry.pop("unrouted", []), scenario, document))
        plan = Plan(scenario, trunks, unrouted, **entry)
        if problem := plan_problem(plan, scenario):
            raise InputError(problem)
    return plan


def _scenario(outline: Mapping[str, Any], document: Document) -> Scenario:
    """Another program may write only the links. The trunks then stand for the demands."""
    tree = {"directed": True} | outline["scenario"]
    if "demands" not in tree:
        trunks = [
            checked(TrunkEntry, record, document, ("trunks", position))
            for position, record in enumerate(outline["trunks"])
        ]
        tree["demands"] = [
            {key: value for key, value in trunk.items() if key not in ("routes", "overflow")}
            for trunk in trunks
        ]
        services = dict.fromkeys(trunk["service"] for trunk in trunks)
        tree.setdefault("services", [{"name": name} for name in services])
    return exact_scenario(tree, document, ("scenario",))


def _trunks(records: list[Any], scenario: Scenario, document: Document) -> Iterator[Trunk]:
    # One int object for each link, not one for each hop of each route.
    shared_id = {link.id: link.id for link in scenario.network.links}.get
    for position, record in enumerate(document.each(records, "trunks")):
        entry = checked(TrunkEntry, record, document, ("trunks", position))
        records[position] = None
        routes = [
            Route(
                tuple(map(shared_id, route["links"], route["links"])), route["role"], route["share"]
            )
            for route in entry["routes"]
        ]
        yield Trunk(_demand(entry, scenario), tuple(routes), entry.get("overflow", "ordered"))


def _unrouted(records: list[Any], scenario: Scenario, document: Document) -> Iterator[Unrouted]:
    for position, record in enumerate(document.each(records, "unrouted")):
        entry = checked(UnroutedEntry, record, document, ("unrouted", position))
        yield Unrouted(_demand(entry, scenario), entry["reason"])


def _demand(entry: TrunkEntry | UnroutedEntry, scenario: Scenario) -> Demand:
    key = entry["source"], entry["target"], entry["service"], entry.get("vpn")
    if (position := scenario.demand_index.get(key)) is None:
        raise InputError(f"the scenario has no demand {Demand(*key[:2], 0, *key[2:]).name}")
    demand = scenario.demands[position]
    if not math.isclose(demand.mbps, entry["bandwidth_mbps"]):
        raise InputError(
            f"trunk {demand.name} has {entry['bandwidth_mbps']} Mbit/s, "
            f"but its demand in the scenario has {demand.mbps}"
        )
    return demand
