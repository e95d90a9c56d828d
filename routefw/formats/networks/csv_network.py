"""CSV link lists. ``NAME.nodes.csv`` and ``NAME.demands.csv`` beside one are read with it."""

from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import Any

from routefw.formats.draft import Draft, Listed
from routefw.formats.networks.graph import join_names, node_attributes, split_names
from routefw.formats.text.document import Document
from routefw.formats.text.output import csv_bytes
from routefw.formats.text.table import (
    Row,
    Table,
    first_rows,
    is_comment,
    missing_header,
    split_rows,
)
from routefw.formats.traffic.csv_demands import ENDS, TRAFFIC, demands_csv, read_demands
from routefw.model import DEFAULT_SERVICE, InputError, Link, Scenario

__all__ = ["companions", "losses", "read", "read_demands", "write"]

LINKS = ENDS | {
    "capacity": (
        *("bandwidth", "speed", "bw", "cap", "rate", "mbps"),
        *("link capacity", "link speed", "link bandwidth", "link rate", "max bandwidth"),
    ),
    "weight": ("metric", "igp weight", "igp metric", "igp cost", "ospf cost", "isis metric", "igp"),
    "cost": (),
    "length": ("distance", "dist", "km"),
    "delay": ("latency",),
    "srlgs": ("srlg", "shared risk groups"),
    "one way": ("directed",),
    "id": ("link id", "link"),
    "reverse": (),
}
NODES = {"name": ("node", "id", "label"), "x": ("longitude", "lon"), "y": ("latitude", "lat")}
_ONLY_DEMANDS = ENDS | {"demand": TRAFFIC}


def read(document: Document, draft: Draft) -> None:
    table = Table.find(document, LINKS, ENDS) or _without_header(document)
    if "capacity" not in table.columns and Table.find(document, _ONLY_DEMANDS, _ONLY_DEMANDS):
        raise InputError("this file holds demands; name a network, and this file with --demands")
    if nodes := _companion(document, "nodes"):
        _read_nodes(nodes, draft)
    _read_links(table, draft)
    if demands := _companion(document, "demands"):
        draft.demands = {}
        with demands.reading():
            read_demands(demands, draft)


def _companion(document: Document, part: str) -> Document | None:
    path = _companion_path(Path(document.name), part)
    if not path.is_file():
        return None
    document.note(f"read the {part} from {path.name}")
    return document.beside(path)


def _companion_path(path: Path, part: str) -> Path:
    return path.with_name(f"{path.stem}.{part}.csv")


def _read_nodes(document: Document, draft: Draft) -> None:
    with document.reading():
        for row in Table.require(document, NODES, ["name"]):
            x, y = row.number("x", signed=True), row.number("y", signed=True)
            draft.add_node(row.text("name"), None if x is None or y is None else (x, y))


def _without_header(document: Document) -> Table:
    """A bare list of ``A B`` or ``A B CAPACITY``, if the first row is plainly a link."""
    for separator, line, cells in first_rows(document):
        if is_comment(cells) or len(cells) not in (2, 3):
            continue
        rows = [row for _, row in split_rows(document, separator) if not is_comment(row)]
        uses = Counter(cell for row in rows for cell in row[:2])
        is_link = cells[2][:1].isdigit() if cells[2:] else uses[cells[0]] + uses[cells[1]] > 2
        if rows[0] == cells and is_link:
            header = ["source", "target", "capacity"][: len(cells)]
            document.note(f"found no header, and took the columns as {', '.join(header)}")
            return Table(document, separator, line - 1, header, LINKS, ENDS)
    raise missing_header(document, LINKS, ENDS)


def _read_links(table: Table, draft: Draft) -> None:
    document, listed = table.document, []
    for row in table:
        document.place = row.line
        source, target = (draft.mention_node(row.text(end)) for end in ENDS)
        capacity_mbps, details = row.rate("capacity"), _details(row, table)
        if row.flag("one way"):
            draft.add_link(source, target, capacity_mbps, **details)
        elif {"id", "reverse"} <= table.columns.keys():
            circuit = frozenset((row.text("id"), row.text("reverse")))
            draft.add_link(source, target, capacity_mbps, circuit, **details)
        else:
            listed.append(Listed(row.line, source, target, capacity_mbps, details))
    draft.add_listed(listed, document)
    draft.unused += table.unused_columns()


def _details(row: Row, table: Table) -> dict[str, Any]:
    weight, cost = row.number("weight"), row.number("cost")
    if cost and "weight" not in table.columns:
        weight = cost
        table.document.note('took "cost" as the IGP weight too')
    if row.text("delay")[-1:].isdigit() and not table.columns["delay"].unit:
        table.document.note("took delays without a unit as ms")
    return {
        "weight": weight,
        "cost": cost,
        "length_km": row.length("length"),
        "delay_s": row.duration("delay", "ms"),
        "srlgs": split_names(row.text("srlgs")),
    }


def write(scenario: Scenario) -> bytes:
    columns = [field.name for field in fields(Link)]

    def record(link: Link) -> dict[str, Any]:
        return {name: getattr(link, name) for name in columns} | {"srlgs": join_names(link.srlgs)}

    return csv_bytes(map(record, scenario.network.links), columns)


def companions(scenario: Scenario, path: Path) -> dict[Path, bytes]:
    nodes = ({"name": name, **position} for name, position in node_attributes(scenario.network))
    return {
        _companion_path(path, "nodes"): csv_bytes(nodes, NODES),
        _companion_path(path, "demands"): demands_csv(scenario),
    }


def losses(scenario: Scenario) -> dict[str, object]:
    return {
        "service definitions": scenario.services != (DEFAULT_SERVICE,),
        "load profiles": any(demand.profile for demand in scenario.demands),
        "faults": scenario.faults,
        "the inventory": scenario.inventory,
    }
