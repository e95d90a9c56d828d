"""pyNTM model files: tab-separated ``*_TABLE`` sections, with a row for each direction."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from routefw.formats.document import Document
from routefw.formats.draft import Draft
from routefw.formats.units import parse_number
from routefw.model import Demand, InputError

_COLUMNS = {
    "INTERFACES_TABLE": (
        *("node_object_name", "remote_node_object_name", "name", "cost", "capacity"),
        *("circuit_id", "rsvp_enabled", "percent_reservable_bandwidth"),
    ),
    "NODES_TABLE": ("name", "lon", "lat", "igp_shortcuts_enabled"),
    "DEMANDS_TABLE": ("source", "dest", "traffic", "name"),
}
_UNUSED = {
    "RSVP_LSP_TABLE": "RSVP LSPs",
    "rsvp_enabled": "RSVP settings",
    "percent_reservable_bandwidth": "RSVP settings",
    "igp_shortcuts_enabled": "IGP shortcuts",
}


class _Record(dict[str, str]):
    def __missing__(self, column: str) -> str:
        raise InputError(f'"{column}" is missing; is the row cut short?')


def read(document: Document, draft: Draft) -> None:
    demands = []
    for table, record in _records(document):
        draft.unused += [_UNUSED[key] for key in (table, *record) if key in _UNUSED]
        if table == "INTERFACES_TABLE":
            _add_interface(record, document, draft)
        elif table == "NODES_TABLE":
            _add_node(record, draft)
        elif table == "DEMANDS_TABLE":
            demand = Demand(record["source"], record["dest"], document.rate(record["traffic"]))
            demands.append((cast(int, document.place), demand))
        elif table not in _UNUSED:
            draft.unused.append(table)
    for document.place, demand in demands:
        draft.add_demand(demand)
    if one_way := sum(link.reverse is None for link in draft.links):
        document.note(f"kept {one_way} interfaces that have no opposite as one-way links")


def _add_interface(record: _Record, document: Document, draft: Draft) -> None:
    ends = record["node_object_name"], record["remote_node_object_name"]
    for end in ends:
        if end not in draft.nodes:
            draft.add_node(end)
    weight, capacity_mbps = parse_number(record["cost"]), document.rate(record["capacity"])
    draft.add_link(*ends, capacity_mbps, record.get("circuit_id"), weight=weight)


def _add_node(record: _Record, draft: Draft) -> None:
    name = record["name"]
    if name not in draft.nodes:
        draft.add_node(name)
    if "lon" in record and "lat" in record:
        position = (
            parse_number(record["lon"], signed=True),
            parse_number(record["lat"], signed=True),
        )
        draft.nodes[name] = replace(draft.nodes[name], position=position)


def _records(document: Document) -> Iterator[tuple[str, _Record]]:
    """Each row with its table's title. Empty fields are left out."""
    table, separator = "", "\t"
    columns: list[str] | None = None
    for line in document.lines():
        if title := re.fullmatch(r'[\s"]*(\w+_TABLE)[\s",;]*', line, re.IGNORECASE):
            table, columns = title[1].upper(), None
        elif not table or not line.strip("\t ,;") or line.startswith("#"):
            continue
        elif columns is None:
            separator = next((mark for mark in "\t;," if mark in line), separator)
            columns = _header(line, table)
        else:
            fields = _fields(line, separator)
            yield table, _Record((c, f) for c, f in zip(columns, fields, strict=False) if f)


def _header(line: str, table: str) -> list[str]:
    """The columns by name if the header has pyNTM's names; else by position, as pyNTM does."""
    named = re.findall(r"\w+", re.sub(r"\([^()]*\)", "", line.lower()))
    usual = list(_COLUMNS.get(table, named))
    if re.search(r"(^|[\s,;])-?\d", line):
        raise InputError(f"expected the header of {table}: {' '.join(usual[:5])}")
    return named + usual[len(named) :] if set(named) <= set(usual) else usual


def _fields(line: str, separator: str) -> list[str]:
    # pyNTM itself splits on any white space, so some files mix spaces in.
    fields = [field.strip().strip('"') for field in line.split(separator)]
    spaced = separator == "\t" and ("\t" not in line.strip() or "  " in line.strip())
    return line.split() if spaced else fields
