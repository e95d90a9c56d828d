"""CSV link lists. ``NAME.nodes.csv`` and ``NAME.demands.csv`` beside one are read with it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import fields
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from routefw.formats.draft import Draft, Listed
from routefw.formats.networks.adjacency import find_adjacency, read_adjacency
from routefw.formats.networks.bare_numbers import meaning_of_numbers
from routefw.formats.networks.graph import join_names, node_attributes, split_names
from routefw.formats.text.document import Document
from routefw.formats.text.output import csv_bytes
from routefw.formats.text.table import (
    Row,
    Table,
    first_rows,
    is_comment,
    is_number,
    missing_header,
    split_rows,
)
from routefw.formats.text.units import rate_in_label
from routefw.formats.traffic.csv_demands import demands_csv, read_demands
from routefw.formats.traffic.headings import ENDS, TRAFFIC
from routefw.model import DEFAULT_SERVICE, InputError, Link, Node, Scenario

__all__ = ["companions", "losses", "read", "read_demands", "write"]

LINKS = ENDS | {
    "capacity": (
        *("bandwidth", "speed", "bw", "cap", "rate", "mbps"),
        *("link capacity", "link speed", "link bandwidth", "link rate", "max bandwidth"),
    ),
    "weight": (
        "metric",
        "igp weight",
        "igp metric",
        "igp cost",
        "ospf cost",
        "isis metric",
        "igp",
        "ospf",
        "ospf weight",
        "ospf metric",
        "isis",
        "link weight",
    ),
    "cost": (),
    "length": ("distance", "dist", "km"),
    "delay": ("latency",),
    "srlgs": ("srlg", "shared risk groups"),
    "tags": ("tag", "affinity", "affinities", "admin groups"),
    "label": ("type", "link type", "circuit", "circuit type", "technology", "interface type"),
    "one way": ("directed",),
    "id": ("link id", "link"),
    "reverse": (),
}
NODES = {
    "name": ("node", "id", "label", "site", "router", "node name"),
    "x": ("longitude", "lon"),
    "y": ("latitude", "lat"),
}


def read(document: Document, draft: Draft) -> None:
    read_network(document, _companion(document, "nodes"), draft)
    if demands := _companion(document, "demands"):
        draft.forget_demands()
        with demands.reading():
            read_demands(demands, draft)


def read_network(document: Document, nodes: Document | None, draft: Draft) -> None:
    """Links from a list or an adjacency matrix, and the places of nodes from a second table."""
    if grid := find_adjacency(document):
        read_adjacency(grid, document, draft)
        for name, position in _nodes(nodes) if nodes else ():
            draft.nodes[draft.mention_node(name)] = Node(draft.mention_node(name), position)
        return
    table = Table.find(document, LINKS, ENDS) or _without_header(document)
    if holds_only_demands(document):
        raise InputError("this file holds demands; name a network, and this file with --demands")
    for name, position in _nodes(nodes) if nodes else ():
        draft.add_node(name, position)
    _read_links(table, draft)


def holds_only_demands(document: Document) -> bool:
    table = Table.find(document, LINKS | {"demand": TRAFFIC}, [*ENDS, "demand"])
    return table is not None and "capacity" not in table.columns


def _companion(document: Document, part: str) -> Document | None:
    path = _companion_path(Path(document.name), part)
    if not path.is_file():
        return None
    document.note(f"read the {part} from {path.name}")
    return document.beside(path)


def _companion_path(path: Path, part: str) -> Path:
    return path.with_name(f"{path.stem}.{part}.csv")


def _nodes(document: Document) -> Iterator[tuple[str, tuple[float, float] | None]]:
    with document.reading():
        for row in Table.require(document, NODES, ["name"]):
            x, y = row.number("x", signed=True), row.number("y", signed=True)
            yield row.text("name"), None if x is None or y is None else (x, y)


def _without_header(document: Document) -> Table:
    """A bare list of ``A B`` or ``A B NUMBER``, if the first row is plainly a link."""
    for separator, rows in groupby(first_rows(document), key=itemgetter(0)):
        sample = [(line, cells) for _, line, cells in rows if not is_comment(cells)]
        first_line = sample[0][0] if sample else 0
        # A title does not split as the rows below it do.
        while sample[1:] and len(sample[0][1]) != len(sample[1][1]) and not _is_rated(sample[0][1]):
            del sample[0]
        if not sample or len(cells := sample[0][1]) not in (2, 3):
            continue
        uses = Counter(cell for _, row in split_rows(document, separator) for cell in row[:2])
        if _is_rated(cells) or (len(cells) == 2 and uses[cells[0]] + uses[cells[1]] > 2):
            _refuse_mixed_separators(sample, separator, document)
            if sample[0][0] > first_line:
                document.note(f"took line {first_line} as a title")
            header = ["source", "target"]
            if cells[2:]:
                header.append(meaning_of_numbers(document, "capacity", "the third column"))
            document.note(f"found no header, and took the columns as {', '.join(header)}")
            return Table(document, separator, sample[0][0] - 1, header, LINKS, ENDS)
    raise missing_header(document, LINKS, ENDS)


def _is_rated(cells: list[str]) -> bool:
    return len(cells) == 3 and is_number(cells[2])


def _refuse_mixed_separators(
    sample: list[tuple[int, list[str]]], separator: str, document: Document
) -> None:
    """``P,Q 1 0`` is no link to a node "Q 1 0"; but ``Router 1,Router 2`` is a link."""
    sources = {row[0] for _, row in sample}
    tails = [re.split(r"[\s;,|]+", "".join(row[1:2])) for _, row in sample]
    run_on = all(tail[1:] and all(map(is_number, tail[1:])) for tail in tails)
    if run_on and any(tail[2:] or tail[0] in sources for tail in tails):
        line, cells = sample[0]
        raise document.error(
            f'mixed separators: "{separator}" parts the first columns, and another parts '
            f'"{cells[1]:.40}". Use one throughout, or add a header if that is a name',
            line,
        )


def _read_links(table: Table, draft: Draft) -> None:
    document, listed, unused = table.document, [], {"label"}
    for row in table:
        document.place = row.line
        source, target = (draft.mention_node(row.text(end)) for end in ENDS)
        capacity_mbps, details = row.rate("capacity"), _details(row, table)
        if capacity_mbps is None and (capacity_mbps := rate_in_label(row.text("label"))):
            document.note(f'took capacities from the column "{table.columns["label"].heading}"')
            unused.clear()
        if row.flag("one way"):
            draft.add_link(source, target, capacity_mbps, **details)
        elif {"id", "reverse"} <= table.columns.keys():
            circuit = frozenset((row.text("id"), row.text("reverse")))
            draft.add_link(source, target, capacity_mbps, circuit, **details)
        else:
            listed.append(Listed(row.line, source, target, capacity_mbps, details))
    draft.add_listed(listed, document)
    draft.unused += table.unused_columns(besides=unused)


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
        "tags": split_names(row.text("tags")),
    }


def write(scenario: Scenario) -> bytes:
    columns = [field.name for field in fields(Link)]

    def record(link: Link) -> dict[str, Any]:
        lists = {"srlgs": join_names(link.srlgs), "tags": join_names(link.tags)}
        return {name: getattr(link, name) for name in columns} | lists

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
        "load profiles": scenario.demand_arrays.profiles,
        "faults": scenario.faults,
        "the inventory": scenario.inventory,
    }
