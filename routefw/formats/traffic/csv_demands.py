"""Demands in a table: finds which shape it has, and hands it to that shape's reader."""

from collections.abc import Callable
from functools import partial

from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.output import csv_bytes
from routefw.formats.text.table import Table, first_rows, is_comment, missing_header, unguarded
from routefw.formats.traffic import demand_list, matrix, matrix_lines
from routefw.formats.traffic.headings import DEMANDS, ENDS
from routefw.model import InputError, Scenario


def read_demands(document: Document, draft: Draft) -> None:
    if not (read := _reader(document, draft)):
        matrix_lines.refuse_misfit(document, draft)
        raise missing_header(document, DEMANDS, [*ENDS, "demand"])
    read(draft)


def has_demands(document: Document, draft: Draft) -> bool:
    """Whether a table of unknown purpose has the shape of demands."""
    try:
        return _reader(document, draft) is not None
    except InputError:
        return False


def _reader(document: Document, draft: Draft) -> Callable[[Draft], None] | None:
    if layout := matrix_lines.find_layout(document, draft):
        return partial(matrix_lines.read_lines, layout, document)
    if read := demand_list.under_a_header(document):
        return read
    for separator, line, cells in first_rows(document):
        if is_comment(cells) or len(cells) < 2:
            continue
        known = [draft.knows(unguarded(cell)) for cell in cells if cell]
        if read := matrix.bare(document, separator, line, cells, draft):
            return read
        if read := demand_list.without_a_header(document, separator, line, cells, draft):
            return read
        # Split at its spaces, a title may name two nodes.
        needed = len(known) - 2 if separator == " " else len(known) / 3
        if sum(known) >= max(2, needed) and not _lacks_only_loads(document, line):
            return partial(matrix.read_labelled, document, separator, line)
    return None


def _lacks_only_loads(document: Document, line: int) -> bool:
    """Whether this is a list after all, one without its column of loads."""
    table = Table.find(document, ENDS, ENDS)
    return table is not None and table.header_line < line


def demands_csv(scenario: Scenario) -> bytes:
    columns = ["source", "target", "mbps", "service", "vpn", "duplex"]
    records = ({name: getattr(demand, name) for name in columns} for demand in scenario.demands)
    return csv_bytes(records, columns)
