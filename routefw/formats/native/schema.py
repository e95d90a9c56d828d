"""The keys of scenario, inventory and plan files. The docstrings reach the JSON Schema."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, Required

from pydantic import (
    AliasChoices,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    with_config,
)
from typing_extensions import TypedDict

from routefw.formats.text.addresses import parse_address, parse_dpid, parse_mac, parse_prefix
from routefw.formats.text.units import (
    MAX_NUMBER,
    length_unit,
    parse_duration,
    parse_integer,
    parse_number,
    parse_quantity,
    parse_rate,
)
from routefw.model import InputError, Role
from routefw.model.fault import FaultKind
from routefw.model.routers import Igp

FORMAT = 1
PLAN_FORMAT = 2

SPELLINGS = {
    "capacity": "capacity_mbps",
    "bandwidth": "bandwidth_mbps",
    "delay": "delay_s",
    "max_delay": "max_delay_s",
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


def _parse_numbers(values: object) -> tuple[float, ...]:
    """A series has millions, so those that are plainly sound are taken all at once."""
    if not isinstance(values, list):
        raise InputError(f"expected a list of numbers, not {values!r:.40}")
    if set(map(type, values)) == {float} and min(values) >= 0 and sum(values) <= MAX_NUMBER:
        return tuple(values)
    return tuple(map(parse_number, values))


Numbers = Annotated[tuple[float, ...], _parsed(_parse_numbers, list[float])]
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
    tags: tuple[Name, ...]
    """Names by which a service may avoid it."""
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
    avoid: tuple[Name, ...]
    """Its routes keep off the links that have any of these tags."""
    max_delay_s: Annotated[Duration, _or_with_unit("max_delay")]
    """The most that the delays of a route's links may add up to."""


@_entry
class ProfileEntry(TypedDict, total=False):
    """How a load varies: amplitude and period for a sinusoid, or step and factors for a series."""

    amplitude: Number
    period_s: Annotated[Duration, _or_with_unit("period")]
    phase_degrees: Signed
    step_s: Annotated[Duration, _or_with_unit("step")]
    factors: Numbers
    times_s: Numbers
    """When each factor was measured. Default: the scenario's times, else one step apart."""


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
class RouterEntry(TypedDict, total=False):
    """The router that stands for a node."""

    node: Required[Name]
    router_id: Required[Name]
    sid_index: Whole
    """Its node SID, as an index into each router's SRGB."""
    srgb: tuple[Whole, Whole]
    """The first and last label of its global block. Default: 16000 and 23999."""
    max_stack_depth: Whole
    """The most labels that it can push."""
    address: Name
    """Where its PCEP session comes from. Default: its router id."""


@_entry
class InterfaceEntry(TypedDict, total=False):
    """Where a link leaves a router. List parallel links in the network's order."""

    node: Required[Name]
    peer: Name
    """The node at the other end. It may be left out where the address is already known."""
    name: Name
    address: Name
    adjacency_sid: Whole
    """The label that sends a packet over this link."""


@_entry
class InventoryEntry(TypedDict, total=False):
    """How the network maps onto real switches or routers."""

    format: Whole
    dpids: dict[str, Dpid]
    """The datapath id of each node. An inventory of routers needs neither these nor cables."""
    cables: list[CableEntry]
    sites: list[SiteEntry]
    igp: Igp
    """The protocol that the routers run."""
    routers: list[RouterEntry]
    interfaces: list[InterfaceEntry]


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
    times_s: Numbers
    """When each matrix of a series was measured: seconds, since 1970 for dates."""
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
class SegmentEntry(TypedDict, total=False):
    node: str
    link: Annotated[int, Field(strict=True)]


@_entry
class SegmentListEntry(TypedDict, total=False):
    segments: Required[list[SegmentEntry]]
    share: Annotated[float, Field(strict=True)]


@_entry
class _DemandReference(TypedDict, total=False):
    source: Required[str]
    target: Required[str]
    service: Required[str]
    vpn: str
    bandwidth_mbps: Required[float]


class TrunkEntry(_DemandReference, total=False):
    routes: list[RouteEntry]
    segment_lists: list[SegmentListEntry]
    admitted: Annotated[float, Field(strict=True)]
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
    weights: tuple[Annotated[float, Field(strict=True, allow_inf_nan=True)], ...]
    max_listed_routes: int
    # These are checked on their own, a record at a time, so that they are never held twice.
    scenario: Required[dict[str, Any]]
    trunks: Required[list[Any]]
    unrouted: list[Any]
