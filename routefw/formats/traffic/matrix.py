"""A square matrix with a row for each source; or several, one under another."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from routefw.formats.demand_columns import Matrices
from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.grid import BLANK, labelled_grid, marks_of, rows_from, unit_in_title
from routefw.formats.text.table import is_number
from routefw.formats.text.units import counted
from routefw.formats.traffic.loads import Order, add_matrix, pair_keys, parse_loads
from routefw.model import InputError


def read_labelled(document: Document, separator: str, line: int, draft: Draft) -> None:
    grid = labelled_grid(
        document,
        separator,
        line,
        lambda cell: draft.node_called(cell) if draft.knows(cell) else None,
    )
    targets = np.array([draft.positions[draft.node_called(name)] for name in grid.columns])
    seen, unknown = set(), 0
    for document.place, name, cells in grid:
        if name in seen:
            raise InputError(f'"{name}" has a second row. Put each matrix of a series in a file')
        seen.add(name)
        source = draft.positions[draft.node_called(name)]
        mbps = parse_loads(cells, grid.decimals, document, grid.unit)
        blanks = np.flatnonzero(np.isnan(mbps) & (targets != source))
        unknown += sum(cells[column].lower() not in ("", "-", "–", "—", "x") for column in blanks)
        add_matrix(pair_keys(np.array(source), targets, draft), mbps, draft)
    document.place = None
    if unknown:
        document.note(f"took {counted(unknown, 'cell')} without a value as no traffic")
    draft.unused += grid.unused


def bare(
    document: Document, separator: str, line: int, first: list[str], draft: Draft
) -> Callable[[Draft], None] | None:
    """The reader of rows of n numbers, if from ``line`` on there are n such rows."""
    if not any(map(is_number, first)) or not _is_row(
        first, size := len(order := Order(document, draft))
    ):
        return None
    rows = [cells for _, cells in islice(rows_from(document, separator, line), size)]
    if len(rows) < size or not all(_is_row(cells, size) for cells in rows):
        return None
    if not first[0] and all(map(draft.knows, first[1:])):
        return None  # The header of a matrix among only some of the numbered nodes.
    # Three demands among three numbered nodes look the same, but for the diagonal.
    is_list = all(draft.knows(cell) for cells in rows for cell in cells[:2])
    if size == 3 and is_list and any(row[n].strip("0.,-") for n, row in enumerate(rows)):
        return None
    return partial(_read_bare, document, separator, line, order)


def _is_row(cells: list[str], size: int) -> bool:
    """A stray word does not make it a header, unless that is where a row's name would be."""
    words = [not is_number(cell) and cell.lower() not in BLANK for cell in cells]
    return len(cells) >= size and not any(cells[size:]) and sum(words) <= (not words[0])


def _read_bare(document: Document, separator: str, line: int, order: Order, draft: Draft) -> None:
    size, decimals, rows, lines = len(order), marks_of(document, separator), [], []
    unit = unit_in_title("\n".join(document.text.split("\n", line - 1)[:-1])) or order.unit
    body = rows_from(document, separator, line)
    for document.place, cells in body:
        if len(cells) < size or any(cells[size:]):
            raise InputError(f"this row has {len(cells)} values, not {size}")
        rows.append(parse_loads(cells[:size], decimals, document, unit))
        lines.append(document.place)
    if len(rows) % size:
        raise InputError(
            f"there are {len(rows):,} rows, and a matrix has {size:,}: one for each node"
        )
    document.place = None
    mbps = np.array(rows).reshape(-1, size**2)
    draft.matrices = Matrices(order.keys(), mbps, lambda row: f"line {lines[row * size]}")
