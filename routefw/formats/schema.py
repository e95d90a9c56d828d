"""The keys of scenario, inventory and plan files. The docstrings reach the JSON Schema."""

import ipaddress
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, Literal, Required, TypeVar

from pydantic import (
    AliasChoices,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    with_config,
)
from typing_extensions import TypedDict

from routefw.formats.document import Document, Keys
from routefw.formats.units import (
    length_unit,
    parse_duration,
    parse_integer,
    parse_number,
    parse_quantity,
    parse_rate,
)
from routefw.model import InputError, Role, unknown
from routefw.model.fault import FaultKind

FORMAT = 1
T = TypeVar("T")

SPELLINGS = {
    "capacity": "capacity_mbps",
    "bandwidth": "bandwidth_mbps",
    "delay": "delay_s",
    "length": "length_km",
    "holding": "holding_s",
    "period": "period_s",
    "step": "step_s",
    "at": "at_s",
    "duration": "duration_s",
}
"""A key that takes a unit may also be spelled with the unit of its bare numbers."""


def _parsed(parse: Callable[[Any], Any], accepts: Any) -> PlainValidator:
    def validate(value: Any) -> Any:
        try:
            return parse(value)
        except InputError as error:
            raise ValueError(str(error)) from None

    return PlainValidator(validate, json_schema_input_type=accepts)


def _or_with_unit(key: str) -> Any:
    return Field(validation_alias=AliasChoices(key, SPELLINGS[key]))


def parse_name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise InputError(f"expected a name, not {value!r:.40}")
    return str(value)


def parse_dpid(value: object) -> int:
    """Decimal; or hexadecimal, with 0x, with colons, or as the 16 digits that switches print."""
    text = str(value).strip().lower()
    if isinstance(value, str) and re.fullmatch(r"0x[\da-f]{1,16}|[\da-f]{16}|[\da-f:]{23}", text):
        return int("0x" + text.removeprefix("0x").replace(":", "").zfill(1), 16)
    if not re.fullmatch(r"[0-9]{1,20}", text) or int(text) >= 2**64:
        raise InputError(f'"{text:.40}" is not a datapath id, such as 7 or 0x1f')
    return int(text)


def _checked_address(parse: Callable[[str], object], example: str, value: object) -> str:
    try:
        parse(str(value))
    except ValueError:
        raise InputError(f'"{value!s:.40}" is not of the form {example}') from None
    return str(value)


def parse_mac(value: object) -> str:
    if not re.fullmatch(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){5}", str(value), re.IGNORECASE):
        raise InputError(f'"{value!s:.40}" is not a MAC address, such as 02:00:00:00:00:01')
    return str(value)


parse_prefix = partial(_checked_address, ipaddress.ip_network, "10.0.1.0/24")
parse_address = partial(_checked_address, ipaddress.ip_interface, "10.0.1.1")

Name = Annotated[str, _parsed(parse_name, str | float)]
Number = Annotated[float, _parsed(parse_number, float)]
Signed = Annotated[float, _parsed(partial(parse_number, signed=True), float)]
Whole = Annotated[int, _parsed(parse_integer, int)]
Rate = Annotated[float, _parsed(parse_rate, float | str)]
Duration = Annotated[float, _parsed(parse_duration, float | str)]
Length = Annotated[float, _parsed(partial(parse_quantity, units=length_unit), float | str)]
Dpid = Annotated[int, _parsed(parse_dpid, int | str)]


def _add_spellings(schema: dict[str, Any]) -> None:
    properties, required = schema["properties"], schema.get("required", [])
    for key in [key for key in properties if key in SPELLINGS]:
        properties[SPELLINGS[key]] = properties[key]
        if key in required:
            required.remove(key)
            schema["anyOf"] = [{"required": [key]}, {"required": [SPELLINGS[key]]}]


_entry = with_config(
    ConfigDict(extra="forbid", use_attribute_docstrings=True, json_schema_extra=_add_spellings)
)


@_entry
class NodeEntry(TypedDict, total=False):
    """A switch."""

    name: Required[Name]
    position: tuple[Signed, Signed]
    """Longitude and latitude, or any x and y. It only draws the map."""


@_entry
class LinkEntry(TypedDict, total=False):
    """A cable; or one direction, in a file that says ``directed: true``."""

    source: Required[Name]
    target: Required[Name]
    capacity_mbps: Annotated[Rate, _or_with_unit("capacity")]
    """In each direction: 10G, 155 Mbit/s, or a number of Mbit/s."""
    weight: Number
    """The IGP metric. Default 1."""
    cost: Number
    """Per Mbit/s carried. Default 1."""
    length_km: Annotated[Length, _or_with_unit("length")]
    delay_s: Annotated[Duration, _or_with_unit("delay")]
    srlgs: tuple[Name, ...]
    """The shared-risk groups that it belongs to."""
    one_way: bool
    id: Whole
    """In a directed file: its position in the list, from 0."""
    reverse: Whole
    """In a directed file: the id of the other direction. Default: the first that fits."""


@_entry
class CallsEntry(TypedDict, total=False):
    """What one connection asks for."""

    effective_mbps: Required[Annotated[Rate, _or_with_unit("bandwidth")]]
    """The effective bandwidth."""
    holding_s: Annotated[Duration, _or_with_unit("holding")]
    """The mean holding time. Default 3min."""
    burstiness: tuple[Number, Number]
    """The range of effective over mean bandwidth."""
    holding_law: Literal["exponential", "deterministic", "lognormal", "pareto"]
    holding_cv: Number


@_entry
class ServiceEntry(TypedDict, total=False):
    """A class of traffic."""

    name: Required[Name]
    best_effort: bool
    calls: CallsEntry
    revenue_per_mbps: Number
    hop_limit: Whole
    overbooking: Number
    dscp: Whole


@_entry
class ProfileEntry(TypedDict, total=False):
    """How a load varies: amplitude and period for a sinusoid, or step and factors for a series."""

    amplitude: Number
    period_s: Annotated[Duration, _or_with_unit("period")]
    phase_degrees: Signed
    step_s: Annotated[Duration, _or_with_unit("step")]
    factors: tuple[Number, ...]


@_entry
class DemandEntry(TypedDict, total=False):
    """Traffic from one node to another. Give its bandwidth, or erlangs of its service's calls."""

    source: Required[Name]
    target: Required[Name]
    mbps: Annotated[Rate, _or_with_unit("bandwidth")]
    erlangs: Number
    service: Name
    """May be left out if there is only one."""
    vpn: Name
    duplex: bool
    """Whether it holds both directions of each link."""
    profile: ProfileEntry


@_entry
class FaultEntry(TypedDict, total=False):
    """A failure on the timeline."""

    kind: Required[FaultKind]
    target: Name
    """A link (A,B), a switch, or the method to replan with."""
    at_s: Annotated[Duration, _or_with_unit("at")]
    duration_s: Annotated[Duration, _or_with_unit("duration")]
    """The time to repair. Default: never."""


@_entry
class CableEntry(TypedDict):
    """The ports at the ends of a cable. List parallel cables in the network's order."""

    source: Name
    source_port: Whole
    target: Name
    target_port: Whole


@_entry
class SiteEntry(TypedDict, total=False):
    """Addresses behind an edge port."""

    node: Required[Name]
    port: Required[Whole]
    prefix: Required[Annotated[str, _parsed(parse_prefix, str)]]
    vpn: Name
    vlan: Whole
    address: Annotated[str, _parsed(parse_address, str)]
    mac: Annotated[str, _parsed(parse_mac, str)]
    name: Name


@_entry
class InventoryEntry(TypedDict, total=False):
    """How the network maps onto real switches."""

    format: Whole
    dpids: Required[dict[str, Dpid]]
    """The datapath id of each node."""
    cables: list[CableEntry]
    sites: list[SiteEntry]


def _bare_name(node: Any) -> Any:
    return node if isinstance(node, dict) else {"name": node}


_Node = Annotated[NodeEntry, BeforeValidator(_bare_name, json_schema_input_type=NodeEntry | Name)]


@_entry
class ScenarioEntry(TypedDict, total=False):
    """A routefw scenario: a network and its traffic."""

    schema: Annotated[str, Field(validation_alias="$schema")]
    format: Whole
    """The version of this file format: 1."""
    name: Annotated[str, _parsed(str, str | float)]
    directed: bool
    """Whether each entry of links is one direction, not a cable."""
    nodes: list[_Node]
    """Default: the ends of the links."""
    links: Required[list[LinkEntry]]
    services: list[ServiceEntry]
    """From the highest priority down."""
    demands: list[DemandEntry]
    """Default: a gravity matrix."""
    faults: list[FaultEntry]
    inventory: InventoryEntry
    assumptions: list[str]
    """What routefw supplied when it first read this network."""


@_entry
class RouteEntry(TypedDict):
    links: tuple[Annotated[int, Field(strict=True)], ...]
    role: Role
    share: Annotated[float, Field(strict=True)]


@_entry
class _DemandReference(TypedDict, total=False):
    source: Required[str]
    target: Required[str]
    service: Required[str]
    vpn: str
    bandwidth_mbps: Required[float]


class TrunkEntry(_DemandReference, total=False):
    routes: Required[list[RouteEntry]]
    overflow: Literal["ordered", "sticky"]


class UnroutedEntry(_DemandReference):
    reason: str


@_entry
class PlanEntry(TypedDict, total=False):
    format: Required[Whole]
    method: Required[str]
    options: dict[str, Any]
    seed: int
    metrics: dict[str, Any]
    update_interval_s: float | None
    reservation_mbps: tuple[float, ...]
    # These are checked on their own, a record at a time, so that they are never held twice.
    scenario: Required[dict[str, Any]]
    trunks: Required[list[Any]]
    unrouted: list[Any]


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def scenario_schema() -> dict[str, Any]:
    """The JSON Schema of a scenario file, for editors and validators."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | _adapter(ScenarioEntry).json_schema() | {"title": "routefw scenario"}


def checked(kind: type[T], value: Any, document: Document, keys: Keys = ()) -> T:
    """``value``, found at ``keys``, with its units converted; or an error at its first fault."""
    try:
        entry: T = _adapter(kind).validator.validate_python(value)  # type: ignore[arg-type]
    except ValidationError as error:
        faults = error.errors(include_url=False)
        # A misspelt key also makes a required one go missing; the misspelling is the cause.
        fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
        place, cause = (*keys, *fault["loc"]), fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = _unknown_key(kind, fault["loc"])
        elif fault["type"] == "missing":
            place, cause = place[:-1], f'"{place[-1]}" is missing'
        elif fault["type"] != "value_error":
            cause = f"{cause.replace('Input should be', 'expected')}, not {fault['input']!r:.40}"
        raise document.error(cause, place) from None
    return entry


def _unknown_key(kind: Any, keys: Keys) -> str:
    root = schema = _adapter(kind).json_schema()
    for key in keys[:-1]:
        schema = schema["items"] if isinstance(key, int) else schema["properties"][key]
        schema = schema.get("anyOf", [schema])[0]
        if "$ref" in schema:
            schema = root["$defs"][schema["$ref"].rpartition("/")[2]]
    if keys[-1] in schema["properties"]:
        return f'"{keys[-1]}" repeats the key without its unit; keep one'
    return unknown("key", str(keys[-1]), schema["properties"])


def require_format(tree: Any, what: str) -> None:
    """Refuse a newer version first, before its new keys are taken for mistakes."""
    if not isinstance(tree, dict):
        raise InputError(f"expected {what}: a mapping of keys to values")
    version = tree.get("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"this is {what} of format {version!s:.20}, and this routefw reads format {FORMAT}. "
            "If a newer version wrote it, upgrade routefw"
        )
