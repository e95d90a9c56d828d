"""pyNTM model files: tab-separated ``*_TABLE`` sections, with a row for each direction."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.units import parse_number
from routefw.model import InputError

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
    demands, lines_of_links = [], {}
    for table, record in _records(document):
        line = cast(int, document.place)
        draft.unused += [_UNUSED[key] for key in (table, *record) if key in _UNUSED]
        if table == "INTERFACES_TABLE":
            lines_of_links[len(draft.links)] = line
            _add_interface(record, document, draft)
        elif table == "NODES_TABLE":
            _add_node(record, draft)
        elif table == "DEMANDS_TABLE":
            demands.append((line, record))
        elif table not in _UNUSED:
            draft.unused.append(table)
    for link in draft.links:
        if link.reverse is None:
            cause = f"this circuit has no interface back from {link.target} to {link.source}"
            raise document.error(cause, lines_of_links[link.id])
    for document.place, record in demands:
        ends = draft.node_called(record["source"]), draft.node_called(record["dest"])
        draft.add_load(*ends, document.rate(record["traffic"]))


def _add_interface(record: _Record, document: Document, draft: Draft) -> None:
    source = draft.mention_node(record["node_object_name"])
    target = draft.mention_node(record["remote_node_object_name"])
    weight, capacity_mbps = parse_number(record["cost"]), document.rate(record["capacity"])
    draft.add_link(source, target, capacity_mbps, record.get("circuit_id"), weight=weight)


def _add_node(record: _Record, draft: Draft) -> None:
    name = draft.mention_node(record["name"])
    if "lon" in record and "lat" in record:
        position = (
            parse_number(record["lon"], signed=True),
            parse_number(record["lat"], signed=True),
        )
        draft.nodes[name] = replace(draft.nodes[name], position=position)


def _records(document: Document) -> Iterator[tuple[str, _Record]]:
    """Each row with its table's title. Empty fields are left out."""
    tables: list[str] = []
    columns: list[str] = []
    separator = None
    for line in document.lines():
        if title := re.fullmatch(r'[\s"]*(\w+_TABLE)[\s",;]*', line, re.IGNORECASE):
            tables.append(title[1].upper())
            columns = []
        elif not tables or not line.strip("\t ,;") or line.startswith("#"):
            continue
        elif not columns:
            separator = next((mark for mark in "\t;," if mark in line), separator)
            columns = _header(line, tables[-1])
        else:
            pairs = zip(columns, _fields(line, separator), strict=False)
            yield tables[-1], _Record((column, field) for column, field in pairs if field)
    if "DEMANDS_TABLE" not in tables:
        raise InputError("the file is cut short: it has no DEMANDS_TABLE")


def _header(line: str, table: str) -> list[str]:
    """The columns by name if the header has pyNTM's names; else by position, as pyNTM does."""
    named = re.findall(r"\w+", re.sub(r"\([^()]*\)", "", line.lower()))
    usual = list(_COLUMNS.get(table, ["name"]))
    if table in _COLUMNS and any(word.isdigit() for word in named):
        raise InputError(f"expected the header of {table}: {' '.join(usual[:5])}")
    if set(named) <= set(usual):
        return named + [column for column in usual[len(named) :] if column not in named]
    return usual


def _fields(line: str, separator: str | None) -> list[str]:
    """A spreadsheet that saves the file again may change the separator, and add quotes."""
    if separator is None:
        return line.split()
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=separator))]
    except csv.Error as error:
        raise InputError(str(error)) from None
