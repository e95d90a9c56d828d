"""CSV demands: a list, or a square matrix with a row for each source."""

from collections.abc import Iterator
from itertools import takewhile

from routefw.formats.draft import Draft
from routefw.formats.text.decimals import DecimalMarks
from routefw.formats.text.document import Document
from routefw.formats.text.output import csv_bytes
from routefw.formats.text.table import (
    Row,
    Table,
    first_rows,
    is_comment,
    is_total,
    missing_header,
    split_rows,
    unguarded,
)
from routefw.model import DEFAULT_SERVICE, Demand, InputError, Scenario, Service

ENDS: dict[str, tuple[str, ...]] = {
    "source": (
        *("from", "src", "origin", "source node", "from node", "src node", "source id", "ingress"),
        *("node a", "node 1", "site a", "a end", "endpoint a", "router a", "start", "a", "u", "s"),
    ),
    "target": (
        *("to", "dst", "destination", "dest", "target node", "to node", "dst node", "dest node"),
        *("destination node", "target id", "egress", "sink", "node b", "node z", "node 2"),
        *("site b", "site z", "b end", "z end", "endpoint b", "router b", "end", "b", "z", "v"),
        *("t", "d"),
    ),
}
TRAFFIC = ("traffic", "load", "volume", "demand value", "offered load", "offered traffic")
DEMANDS = ENDS | {
    "demand": (*TRAFFIC, "value", "amount", "size", "flow"),
    "bandwidth": ("mbps", "rate", "bw", "throughput"),
    "erlangs": ("erlang", "offered erlangs"),
    "service": ("class", "service class", "traffic class"),
    "vpn": ("vrf",),
    "duplex": ("bidirectional",),
}
_LOADS = ("bandwidth", "demand", "erlangs")
"""The columns that may give the load, best first: "demand" may hold only an id."""
_NO_TRAFFIC = ("", "-", "–", "—", "x", "X")


def read_demands(document: Document, draft: Draft) -> None:
    for load in _LOADS:
        if table := Table.find(document, DEMANDS, [*ENDS, load]):
            return _read_list(table, load, draft)
    for separator, line, cells in first_rows(document):
        if is_comment(cells) or len(cells) < 2:
            continue
        known = [draft.knows(unguarded(cell)) for cell in cells]
        if _is_bare_matrix(document, separator, line, draft):
            document.note("took the matrix's rows and columns in the network's order of nodes")
            return _Matrix(document, separator, draft).read_bare(line)
        if len(cells) == 3 and all(cells) and any(known[:2]) and cells[2].lstrip("-")[:1].isdigit():
            document.note("found no header, and took the columns as source, target, demand")
            header = [*ENDS, "demand"]
            table = Table(document, separator, line - 1, header, DEMANDS, header)
            return _read_list(table, "demand", draft)
        if sum(known) >= max(2, len(cells) // 2) and not _under_a_header(document, line):
            return _Matrix(document, separator, draft).read_labelled(line, cells)
    raise missing_header(document, DEMANDS, [*ENDS, "demand"])


def _under_a_header(document: Document, line: int) -> bool:
    """Whether this is a list after all, one that lacks its column of loads."""
    table = Table.find(document, ENDS, ENDS)
    return table is not None and table.header_line < line


def _read_list(table: Table, load: str, draft: Draft) -> None:
    open_services = tuple(draft.services.values()) == (DEFAULT_SERVICE,)
    for row in table:
        table.document.place = row.line
        service = row.text("service") or draft.usual_service()
        if open_services and service not in draft.services:
            draft.services[service] = Service(service)
        source, target = (draft.node_called(row.text(end)) for end in ENDS)
        mbps, vpn = _load_mbps(row, load, service, draft), row.text("vpn") or None
        draft.add_demand(Demand(source, target, mbps, service, vpn, row.flag("duplex")))
    draft.unused += table.unused_columns(besides=set(_LOADS) - {load})


def _load_mbps(row: Row, load: str, service: str, draft: Draft) -> float:
    if load == "erlangs":
        return (row.number(load) or 0) * draft.call_mbps(service)
    return row.rate(load) or 0.0


def _is_bare_matrix(document: Document, separator: str, line: int, draft: Draft) -> bool:
    """Whether there are, from ``line`` on, just n rows of n numbers."""
    size = len(draft.nodes)
    rows = (cells for number, cells in split_rows(document, separator) if number >= line)
    numeric = takewhile(lambda row: len(row) == size and all(c[:1].isdigit() for c in row), rows)
    square = list(numeric)
    # Three demands among three numbered nodes look the same, but for the diagonal.
    return len(square) == size and (size != 3 or not square[0][0].strip("0.,"))


class _Matrix:
    def __init__(self, document: Document, separator: str, draft: Draft) -> None:
        self._document, self._separator, self._draft = document, separator, draft
        self._decimals = DecimalMarks(
            document, separator, lambda: (cells for _, cells in split_rows(document, separator))
        )

    def read_bare(self, line: int) -> None:
        names = list(self._draft.nodes)
        for position, cells in enumerate(self._rows_from(line)):
            if position >= len(names):
                raise InputError(f"the matrix has more rows than the {len(names)} nodes")
            self._add_row(names[position], list(names), cells)

    def read_labelled(self, line: int, header: list[str]) -> None:
        while not header[-1]:
            header.pop()
        # A spreadsheet may have empty columns on the left, and R leaves the corner cell out.
        below = next(self._rows_from(line + 1), [])
        first = 1 + next((column for column, cell in enumerate(below) if cell), 0)
        cornerless = len(below) > len(header) and self._draft.knows(header[0])
        self._document.place = line
        targets = [self._node(cell) for cell in header[0 if cornerless else first :]]
        sources = set()
        for cells in self._rows_from(line + 1):
            if source := self._node(cells[first - 1] if len(cells) >= first else ""):
                sources.add(source)
                self._add_row(source, targets, cells[first:])
        if missing := [name for name in targets if name and name not in sources]:
            raise InputError(f'the matrix is not square or is cut short: "{missing[0]}" has no row')

    def _node(self, cell: str) -> str | None:
        """``None`` for a row or column of totals."""
        if is_total(cell) and not self._draft.knows(cell):
            return None
        return self._draft.node_called(unguarded(cell))

    def _rows_from(self, first_line: int) -> Iterator[list[str]]:
        for line, cells in split_rows(self._document, self._separator):
            if line >= first_line and not is_comment(cells):
                self._document.place = line
                yield cells

    def _add_row(self, source: str, targets: list[str | None], cells: list[str]) -> None:
        ends_on_diagonal = targets[len(cells) :] == [source]
        if (len(cells) < len(targets) and not ends_on_diagonal) or any(cells[len(targets) :]):
            raise InputError(f"this row has {len(cells)} values, not {len(targets)}")
        service = self._draft.usual_service()
        for target, cell in zip(targets, cells, strict=False):
            if target and cell not in _NO_TRAFFIC:
                mbps = self._document.rate(self._decimals.plain(cell))
                if mbps or source != target:
                    self._draft.add_demand(Demand(source, target, mbps, service))


def demands_csv(scenario: Scenario) -> bytes:
    columns = ["source", "target", "mbps", "service", "vpn", "duplex"]
    records = ({name: getattr(demand, name) for name in columns} for demand in scenario.demands)
    return csv_bytes(records, columns)
