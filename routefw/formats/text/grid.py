"""A square table with a row and a column for each node: an adjacency or a traffic matrix."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from routefw.formats.text.decimals import DecimalMarks
from routefw.formats.text.document import Document
from routefw.formats.text.table import (
    NO_VALUE,
    is_comment,
    is_number,
    is_total,
    split_rows,
    unguarded,
    unit_in,
)
from routefw.formats.text.units import rate_unit
from routefw.model import InputError, unknown

BLANK = NO_VALUE | {"x", "nan"}
"""What a cell holds, in lower case, where there is nothing to say."""


class GridRow(NamedTuple):
    line: int
    name: str
    cells: list[str]
    """One for each of the grid's columns."""


@dataclass
class Grid:
    """The names and cells as written, without titles, totals and remarks."""

    columns: list[str]
    rows: list[GridRow]
    decimals: DecimalMarks
    unit: str = ""
    unused: list[str] = field(default_factory=list)
    without_row: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[GridRow]:
        """The rows. One that is missing is refused after them, as the later fault."""
        yield from self.rows
        for name in self.without_row:
            raise InputError(f'the matrix is not square or is cut short: "{name}" has no row')


def rows_from(document: Document, separator: str, line: int) -> Iterator[tuple[int, list[str]]]:
    rows = split_rows(document, separator)
    return (row for row in rows if row[0] >= line and not is_comment(row[1]))


def marks_of(document: Document, separator: str) -> DecimalMarks:
    return DecimalMarks(
        document, separator, lambda: (c for _, c in split_rows(document, separator))
    )


def unit_in_title(text: str) -> str:
    """The unit of ``Traffic in Gbit/s`` or ``Traffic (kbps)``."""
    words = re.findall(r"(?:^|\bin |[(\[:,] ?)([A-Za-z/]{3,12})(?![\w/])", text, re.MULTILINE)
    return next((word for word in words if rate_unit(word) and word.lower() != "bits"), "")


def labelled_grid(
    document: Document, separator: str, line: int, node: Callable[[str], str | None]
) -> Grid:
    """The grid whose header is on ``line``. ``node`` gives the node that a cell names, if any.

    A name that ``node`` does not know is passed on as written where it must be a node's.
    """
    (_, header), *body = rows_from(document, separator, line)
    header = [unguarded(cell) for cell in header]
    while not header[-1]:
        header.pop()
    above = document.text.split("\n", line - 1)[: line - 1]
    unit = unit_in_title("\n".join([*above, *(cell for cell in header if not node(cell))]))
    if body and (units := _row_of_units(body[0][1])):
        if len(units) > 1:
            raise document.error(f"the columns differ in unit: {', '.join(units)}", body[0][0])
        unit, body = units[0], body[1:]
    if body and len(body[0][1]) > len(header) and node(header[0]):
        # R leaves the corner cell out; or else the names come last.
        names_last = node(body[0][1][len(header)]) and not node(body[0][1][0])
        header.insert(len(header) if names_last else 0, "")
    places = [n for n, cell in enumerate(header) if node(cell)]
    label = _column_of_names(header, places, [cells for _, cells in body], node)
    places = [n for n in places if n != label]
    grid = Grid([header[n] for n in places], [], marks_of(document, separator), unit)
    for position, (document.place, cells) in enumerate(body):
        if cells[: len(header)] == header and not any(map(is_number, cells)):
            continue
        if label is None:
            name = grid.columns[position]
        elif not node(name := unguarded("".join(cells[label : label + 1]))) and _is_aside(cells):
            continue
        values = _values(cells, header, places, name)
        grid.rows.append(GridRow(document.place, name, values))
    named = {node(row.name) for row in grid.rows}
    others = [n for n in range(len(header)) if n not in places and n != label and header[n]]
    if None in named:
        return grid
    grid.without_row = [name for name in grid.columns if node(name) not in named]
    for n in others:
        numeric = any(is_number("".join(cells[n : n + 1])) for _, cells in body)
        if numeric and n > (label or 0) and len(named) > len(places) and not is_total(header[n]):
            choices = [row.name for row in grid.rows]
            raise document.error(unknown("node", header[n], choices), line)
        if not unit_in_title(header[n]) and not is_total(header[n]):
            grid.unused.append(f'column "{header[n]}"')
    return grid


def _row_of_units(cells: list[str]) -> list[str]:
    units = [unit_in(cell) for cell in cells[1:] if cell]
    if any(map(is_number, cells)) or not any(units):
        return []
    return list(dict.fromkeys(filter(None, units)))


def _column_of_names(
    header: list[str], places: list[int], rows: list[list[str]], node: Callable[[str], str | None]
) -> int | None:
    """``None`` if the rows have no names, and follow the order of the columns."""
    corner_is_a_name = header[places[0]] in header[places[0] + 1 :]
    free = [n for n in range(len(header)) if n not in places] + places[:corner_is_a_name]

    def merit(n: int) -> tuple[int, bool, int]:
        names = {node(unguarded(cell)) for cells in rows for cell in cells[n : n + 1]} - {None}
        return len(names), n <= places[0], n

    best = max(free, key=merit, default=None)
    if best is not None and merit(best)[0]:
        return best
    if len(rows) == len(places) and all(is_number(c) or c.lower() in BLANK for c in rows[0]):
        return None
    return max(places[0] - 1, 0)


def _is_aside(cells: list[str]) -> bool:
    """A row of totals, or a footnote."""
    filled = [cell for cell in cells if cell]
    summary = is_total(filled[0]) or filled[0].lower() in ("mean", "average", "max", "min")
    return summary or any(map(is_total, filled[1:2])) or (len(filled) == 1 and " " in filled[0])


def _values(cells: list[str], header: list[str], places: list[int], name: str) -> list[str]:
    absent = [header[n] for n in places if n >= len(cells)]
    # Numbers beyond the header may be those of a name that was split; a remark is not.
    beyond = [cell for cell in cells[len(header) :] if is_number(cell)]
    if absent not in ([], [name]) or beyond:
        count = len(places) - len(absent) + len(beyond)
        raise InputError(f"this row has {count} values, not {len(places)}")
    return [cells[n] if n < len(cells) else "" for n in places]
