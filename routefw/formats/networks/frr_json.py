"""What FRR prints as JSON: its traffic-engineering database, and OSPF's router LSAs."""

import json
import re
from ipaddress import IPv4Address
from typing import Annotated, Any, Required

from pydantic import AfterValidator, ConfigDict, Field, with_config
from typing_extensions import TypedDict

from routefw.formats.native.checking import checked
from routefw.formats.text.document import Document
from routefw.formats.text.json_tree import find_line, parse_json
from routefw.model import InputError

_Whole = Annotated[int, Field(ge=0, lt=2**64)]
_Bytes = Annotated[float, Field(ge=0, lt=3e38, allow_inf_nan=False)]
_Address = Annotated[str, AfterValidator(lambda text: str(IPv4Address(text)))]
_hyphenated = with_config(ConfigDict(alias_generator=lambda name: name.replace("_", "-")))
_NEXT_DOCUMENT = re.compile(r"^[ \t]*\{|(?<=\})\{", re.MULTILINE)


@_hyphenated
class LabelBlock(TypedDict, total=False):
    srgb_lower: _Whole
    srgb_size: _Whole
    msd: _Whole


@_hyphenated
class Vertex(TypedDict, total=False):
    vertex_id: Required[_Whole]
    origin: str
    name: str
    router_id: _Address
    vertex_type: str
    segment_routing: LabelBlock


@_hyphenated
class Attributes(TypedDict, total=False):
    local_address: _Address
    remote_address: _Address
    max_link_bandwidth: _Bytes
    te_metric: _Whole
    admin_group: int
    delay: _Whole
    remote_asn: int
    srlgs: list[dict[str, int]]


@_hyphenated
class AdjacencySid(TypedDict, total=False):
    adj_sid: Required[_Whole]


@_hyphenated
class Edge(TypedDict, total=False):
    local_vertex_id: _Whole
    remote_vertex_id: _Whole
    metric: _Whole
    edge_attributes: Required[Attributes]
    segment_routing: list[AdjacencySid]


@_hyphenated
class PrefixSid(TypedDict, total=False):
    pref_sid: Required[_Whole]
    algo: int


@_hyphenated
class Subnet(TypedDict, total=False):
    subnet_id: Required[str]
    vertex_id: _Whole
    segment_routing: PrefixSid


class Database(TypedDict, total=False):
    name: str
    vertices: Required[list[Vertex]]
    edges: list[Edge]
    subnets: list[Subnet]


class LsaLink(TypedDict, total=False):
    linkType: str
    routerInterfaceAddress: _Address
    neighborRouterId: _Address
    designatedRouterAddress: _Address
    tos0Metric: Required[_Whole]


class RouterLsa(TypedDict, total=False):
    lsaAge: int
    advertisingRouter: Required[_Address]
    routerLinks: dict[str, LsaLink]


class _Areas(TypedDict):
    areas: dict[str, list[RouterLsa]]


def parse(document: Document) -> tuple[Database, list[RouterLsa]]:
    """The database, and the router LSAs that may follow it. Prompts between them are skipped."""
    first, *others = _documents(document)
    if "ted" not in first:
        raise InputError('expected "ted", as `show ip ospf mpls-te database json` prints it')
    document.find_line = find_line
    database = checked(Database, first["ted"], document, ("ted",))
    lsas: list[RouterLsa] = []
    for other in others:
        if (key := "routerLinkStates") not in other:
            raise InputError("only `show ip ospf database router json` may follow the database")
        document.find_line = None
        for area in checked(_Areas, other[key], document, (key,))["areas"].values():
            lsas += area
        document.find_line = find_line
    return database, lsas


def _documents(document: Document) -> list[dict[str, Any]]:
    text, end, found = document.text, 0, []
    while opening := _NEXT_DOCUMENT.search(text, end):
        start = opening.start()
        try:
            end = json.JSONDecoder(parse_int=str).raw_decode(text, opening.end() - 1)[1]
        except (ValueError, RecursionError):
            end = len(text)
        with document.parsing():
            found.append(parse_json("\n" * text.count("\n", 0, start) + text[start:end]))
    return found or [{}]
