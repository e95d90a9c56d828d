"""A network as an adjacency matrix, with or without the nodes' names."""

import re
from itertools import islice, pairwise

from routefw.formats.draft import Draft
from routefw.formats.networks.bare_numbers import link_field, meaning_of_numbers
from routefw.formats.text.document import Document
from routefw.formats.text.grid import BLANK, Grid, GridRow, labelled_grid, marks_of, rows_from
from routefw.formats.text.names import folded
from routefw.formats.text.table import first_rows, is_comment, is_number, unguarded, unit_in
from routefw.model import InputError

_NO_LINK = re.compile(r"(?i)0*[.,]?0*(e[+-]?\d+)?|-1|inf(inity)?|∞")


def find_adjacency(document: Document) -> Grid | None:
    rows = [row for row in first_rows(document) if not is_comment(row[2])]
    for (separator, line, cells), (same, _, below) in pairwise(rows):
        if separator != same or len(cells) < 2:
            continue
        if all(map(is_number, cells)) and (grid := _bare(document, separator, line, len(cells))):
            return grid
        if names := _names(document, separator, line, cells, below):
            return labelled_grid(document, separator, line, lambda c: names.get(folded(c)))
    return None


def _bare(document: Document, separator: str, line: int, size: int) -> Grid | None:
    """Just n rows of n numbers, with nothing on the diagonal."""
    rows = list(islice(rows_from(document, separator, 1), size + 50))
    rows = [row for row in rows if row[0] >= line or all(map(is_number, row[1]))]
    if size < 3 or len(rows) != size:
        return None
    if any(len(row) != size or not _is_absent(row[n]) for n, (_, row) in enumerate(rows)):
        return None
    document.note("named the nodes of the adjacency matrix by their numbers from 0")
    named = [GridRow(number, str(n), cells) for n, (number, cells) in enumerate(rows)]
    return Grid([row.name for row in named], named, marks_of(document, separator))


def _names(
    document: Document, separator: str, line: int, header: list[str], below: list[str]
) -> dict[str, str]:
    """The names that head both a column and a row, if there is a row of numbers for each."""
    headings = {folded(unguarded(cell)) for cell in header if cell}
    found = [n for n, cell in enumerate(below) if folded(unguarded(cell)) in headings]
    if not found and not any(map(is_number, below)) and any(map(unit_in, below)):
        found = [0]  # A row of units.
    if not found or (is_number(header[0]) and len(header) == len(below) <= 4):
        return {}
    rows = [cells for _, cells in islice(rows_from(document, separator, line + 1), len(header) + 3)]
    sources = [unguarded("".join(cells[found[0] : found[0] + 1])) for cells in rows]
    names = {folded(name): name for name in sources if folded(name) in headings}
    once_each = len(set(sources) - {""}) == len(list(filter(None, sources))) <= len(names) + 2
    # In a list without a header, such as A,B,5 and B,A,5, the names fill a second column too.
    inside = [cell for cells in rows for cell in cells[found[0] + 1 :] if not is_number(cell)]
    is_list = any(folded(cell) in names for cell in inside)
    return names if len(names) >= max(2, len(headings) - 3) and once_each and not is_list else {}


def _is_absent(cell: str) -> bool:
    return cell.lower() in BLANK or bool(_NO_LINK.fullmatch(cell))


def read_adjacency(grid: Grid, document: Document, draft: Draft) -> None:
    """A pair of cells is a cable. So is one alone, if only one triangle is filled in."""
    spelt = {folded(row.name): row.name for row in grid.rows}
    columns = [draft.add_node(spelt.get(folded(name), name)) for name in grid.columns]
    cells: dict[tuple[int, int], tuple[int, str]] = {}
    for document.place, name, values in grid:
        row = columns.index(draft.node_called(name))
        for column, cell in enumerate(values):
            if row != column and not _is_absent(cell):
                cells[row, column] = document.place, grid.decimals.plain(cell)
    if not cells:
        raise InputError("the adjacency matrix has no links")
    meaning = document.hints.numbers or "none"
    if not all(re.fullmatch(r"1(\.0*)?(e\+0+)?", cell) for _, cell in cells.values()):
        meaning = meaning_of_numbers(document, "capacity", "the adjacency matrix's numbers")
    triangular = len({row < column for row, column in cells}) == 1
    add = draft.add_cable if triangular else draft.add_link
    for row, column in sorted(cells, key=sorted):
        document.place, cell = cells[row, column]
        add(columns[row], columns[column], **link_field(meaning, cell, document, grid.unit))
    draft.unused += grid.unused
