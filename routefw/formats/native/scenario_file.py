"""The routefw scenario file, in YAML or JSON. It holds everything in the model."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

from routefw.formats.completion import complete
from routefw.formats.draft import Draft
from routefw.formats.native.checking import checked, require_format
from routefw.formats.native.inventory import build_inventory, inventory_tree
from routefw.formats.native.schema import (
    FORMAT,
    DemandEntry,
    LinkEntry,
    ProfileEntry,
    ScenarioEntry,
)
from routefw.formats.text.document import Document, bulk_allocation
from routefw.formats.text.json_tree import dump_json, stated_fields
from routefw.formats.text.place import Keys
from routefw.model import (
    DEFAULT_SERVICE,
    Calls,
    Fault,
    InputError,
    Link,
    Network,
    Scenario,
    Series,
    Service,
    Sinusoid,
    demand_arrays,
)


def scenario_from_json(data: bytes | str) -> Scenario:
    """The scenario that ``scenario_to_json`` wrote. Touches no file and runs no code."""
    document = Document.of("scenario", data)
    with document.reading(), bulk_allocation():
        return exact_scenario(document.json, document)


def scenario_to_json(scenario: Scenario) -> bytes:
    """A scenario as JSON, with every directed link and its id."""
    return dump_json(scenario_tree(scenario))


def exact_scenario(tree: Any, document: Document, keys: Keys = ()) -> Scenario:
    """A stored scenario as it was, demands of zero included."""
    draft = Draft()
    draft.keep_zero_demands = True
    _read_tree(tree, document, draft, keys)
    return complete(draft, document)


def read(document: Document, draft: Draft) -> None:
    _read_tree(document.tree, document, draft, ())


def read_demands(document: Document, draft: Draft) -> None:
    """Take the demands and services of a scenario file, which may hold nothing else."""
    require_format(document.tree, "a scenario")
    entry = checked(ScenarioEntry, {"links": []} | document.tree, document)
    if "demands" not in entry:
        raise InputError("this file has no demands")
    _read_traffic(entry, document, draft, ())


def read_all_but_network(tree: Any, document: Document, draft: Draft, keys: Keys) -> None:
    """Read what a graph file keeps in one attribute, having no place of its own for it."""
    require_format(tree, "a scenario")
    _read_rest(checked(ScenarioEntry, tree | {"links": []}, document, keys), document, draft, keys)


def _read_tree(tree: Any, document: Document, draft: Draft, keys: Keys) -> None:
    require_format(tree, "a scenario")
    entry = checked(ScenarioEntry, tree, document, keys)
    for node in document.each(entry.get("nodes", []), *keys, "nodes"):
        draft.add_node(**node)
    for link in document.each(entry["links"], *keys, "links"):
        for end in (link["source"], link["target"]):
            if "nodes" not in entry and end not in draft.nodes:
                draft.add_node(end)
        _add_link(link, draft, entry.get("directed", False))
    for position, link in enumerate(document.each(entry["links"], *keys, "links")):
        if "reverse" in link and draft.links[position].reverse != link["reverse"]:
            raise InputError(f"link {link['reverse']} is not this link's reverse")
    _read_rest(entry, document, draft, keys)


def _add_link(link: LinkEntry, draft: Draft, directed: bool) -> None:
    details: dict[str, Any] = dict(link)
    position = len(draft.links)
    stated_id, reverse = details.pop("id", None), details.pop("reverse", None)
    if not directed and (stated_id, reverse) != (None, None):
        raise InputError('"id" and "reverse" belong in a file that says "directed: true"')
    if stated_id not in (None, position):
        raise InputError(f"ids must count from 0 in order; this link's is {position}")
    if reverse is not None and (link["source"] == link["target"] or draft.dropped):
        raise InputError('a file that gives "reverse" cannot have self-loops')
    if details.pop("one_way", False):
        draft.add_link(circuit=object(), **details)
    elif directed:
        draft.add_link(circuit=None if reverse is None else min(position, reverse), **details)
    else:
        draft.add_cable(**details)


def _read_rest(entry: ScenarioEntry, document: Document, draft: Draft, keys: Keys) -> None:
    draft.name = entry.get("name", draft.name)
    draft.earlier_notes = entry.get("assumptions", [])
    _read_traffic(entry, document, draft, keys)
    network = draft.network()
    for fault in document.each(entry.get("faults", []), *keys, "faults"):
        draft.faults.append(Fault(**fault))
        draft.faults[-1].links(network)
    if "inventory" in entry:
        draft.inventory = build_inventory(
            entry["inventory"], network, document, (*keys, "inventory")
        )


def _read_traffic(entry: ScenarioEntry, document: Document, draft: Draft, keys: Keys) -> None:
    if entry.get("services"):
        draft.services = {}
    for service in document.each(entry.get("services", []), *keys, "services"):
        if service["name"] in draft.services:
            raise InputError(f'two services are named "{service["name"]}"')
        given: dict[str, Any] = dict(service)
        if "calls" in service:
            given["calls"] = Calls(**service["calls"])
        draft.services[service["name"]] = Service(**given)
    if "demands" in entry:
        draft.columns()
    for demand in document.each(entry.get("demands", []), *keys, "demands"):
        _add_demand(demand, entry.get("times_s", ()), draft)


def _add_demand(entry: DemandEntry, times_s: tuple[float, ...], draft: Draft) -> None:
    service = entry.get("service") or draft.usual_service()
    if ("mbps" in entry) == ("erlangs" in entry):
        raise InputError('a demand needs either "bandwidth" or "erlangs"')
    draft.add_load(
        entry["source"],
        entry["target"],
        entry["mbps"] if "mbps" in entry else entry["erlangs"] * draft.call_mbps(service),
        service,
        entry.get("vpn"),
        entry.get("duplex", False),
        _profile(entry["profile"], times_s) if "profile" in entry else None,
    )


def _profile(entry: ProfileEntry, times_s: tuple[float, ...]) -> Sinusoid | Series:
    if entry.keys() - {"times_s"} == {"step_s", "factors"}:
        return Series(entry["step_s"], entry["factors"], entry.get("times_s", times_s))
    if entry.keys() - {"phase_degrees"} == {"amplitude", "period_s"}:
        return Sinusoid(entry["amplitude"], entry["period_s"], entry.get("phase_degrees", 0.0))
    raise InputError('a profile needs "amplitude" and "period", or else "step" and "factors"')


def write_json(scenario: Scenario) -> bytes:
    return dump_json(scenario_tree(scenario) | _as_cables(scenario.network))


def write_yaml(scenario: Scenario) -> bytes:
    from routefw.formats.text.yaml_tree import dump_yaml

    return dump_yaml(json.loads(write_json(scenario)))


def scenario_tree(scenario: Scenario) -> dict[str, Any]:
    """The file's content, for ``dump_json``."""
    network = scenario.network
    return {
        "format": FORMAT,
        "name": scenario.name,
        "directed": True,
        "nodes": map(stated_fields, network.nodes),
        "links": map(_link_entry, network.links),
        **all_but_network(scenario),
    }


def all_but_network(scenario: Scenario) -> dict[str, Any]:
    tree: dict[str, Any] = {"format": FORMAT, "name": scenario.name}
    if scenario.services != (DEFAULT_SERVICE,):
        tree["services"] = map(_service_entry, scenario.services)
    shares_times = scenario.series and any(p.times_s for p in _series_profiles(scenario))
    if scenario.series and shares_times:
        tree["times_s"] = scenario.series.times_s
    tree["demands"] = _demand_entries(scenario, bool(shares_times))
    if scenario.faults:
        tree["faults"] = map(stated_fields, scenario.faults)
    if scenario.inventory:
        tree["inventory"] = inventory_tree(scenario.inventory, scenario.network)
    if scenario.assumptions:
        tree["assumptions"] = iter(scenario.assumptions)
    return tree


def _as_cables(network: Network) -> dict[str, Any]:
    """Each cable once, as people write it, if reading that gives the same links."""
    there, back = network.links[::2], network.links[1::2]
    mirrored = tuple(
        replace(link, id=link.id + 1, source=link.target, target=link.source, reverse=link.id)
        for link in there
    )
    if mirrored != back:
        return {}
    cables: Iterator[dict[str, Any]] = (
        {key: value for key, value in stated_fields(link).items() if key not in ("id", "reverse")}
        for link in there
    )
    return {"directed": False, "links": cables}


def _link_entry(link: Link) -> dict[str, Any]:
    return stated_fields(link) | ({"one_way": True} if link.reverse is None else {})


def _service_entry(service: Service) -> dict[str, Any]:
    entry = stated_fields(service)
    if calls := entry.get("calls"):
        entry["calls"] = {"bandwidth_mbps": calls.pop("effective_mbps"), **calls}
    return entry


def _series_profiles(scenario: Scenario) -> Iterator[Series]:
    return (profile for profile in scenario.demand_arrays.profiles if isinstance(profile, Series))


def _demand_entries(scenario: Scenario, shares_times: bool) -> Iterator[dict[str, Any]]:
    arrays, services = scenario.demand_arrays, [service.name for service in scenario.services]
    columns = arrays.mbps.tolist(), arrays.duplex.tolist(), arrays.profiles or repeat(None)
    rows = zip(
        demand_arrays.keys(arrays, list(scenario.network.index), services), *columns, strict=False
    )
    # Spelled out, because this runs for each of a million demands.
    for (source, target, service, vpn), mbps, duplex, profile in rows:
        entry: dict[str, Any] = {"source": source, "target": target, "bandwidth_mbps": mbps}
        if service != DEFAULT_SERVICE.name:
            entry["service"] = service
        if vpn is not None:
            entry["vpn"] = vpn
        if duplex:
            entry["duplex"] = True
        if profile:
            entry["profile"] = stated_fields(profile)
            if shares_times:
                del entry["profile"]["times_s"]
        yield entry
