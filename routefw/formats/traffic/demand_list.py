"""A list of demands. With a column of times, or a column for each time, it is a series."""

from array import array
from collections.abc import Callable
from functools import partial

import numpy as np

from routefw.formats.demand_columns import Matrices
from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.table import NO_VALUE, Row, Table, is_number, unguarded
from routefw.formats.text.times import is_time, parse_times
from routefw.formats.text.units import counted
from routefw.formats.traffic.headings import DEMANDS, ENDS
from routefw.formats.traffic.loads import parse_loads
from routefw.formats.traffic.series import tabulate
from routefw.formats.traffic.time_columns import TimeColumns, time_columns
from routefw.model import DEFAULT_SERVICE, Service
from routefw.model.arrays import distinct

_LOADS = ("bandwidth", "demand", "erlangs")
"""The columns that may give the load, best first: "demand" may hold only an id."""


def under_a_header(document: Document) -> Callable[[Draft], None] | None:
    for load in _LOADS:
        if table := Table.find(document, DEMANDS, [*ENDS, load]):
            return partial(_read, table, load)
    table = Table.find(document, DEMANDS, ENDS)
    if table and sum(map(is_time, table.header)) > 1:
        return partial(_read_column_per_time, table)
    return None


def without_a_header(
    document: Document, separator: str, line: int, cells: list[str], draft: Draft
) -> Callable[[Draft], None] | None:
    """The reader of rows such as ``A,B,5`` or ``00:05,A,B,5``, if this is one."""
    if len(cells) not in (3, 4) or not all(cells) or not is_number(cells[-1]):
        return None
    known = [draft.knows(unguarded(cell)) for cell in cells[-3:-1]]
    # A row of a matrix among numbered nodes also has four numbers.
    timed = is_time(cells[0]) or (is_number(cells[0]) and not any(map(is_number, cells[1:3])))
    if not (any(known) if len(cells) == 3 else all(known) and timed):
        return None
    header = ["time", *ENDS, "demand"][-len(cells) :]
    document.note(f"found no header, and took the columns as {', '.join(header)}")
    table = Table(document, separator, line - 1, header, DEMANDS, header[-3:])
    return partial(_read, table, "demand")


class _Ends:
    """Adds a row's demand. A network without services of its own takes those that rows name."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._open = draft, tuple(draft.services.values()) == (DEFAULT_SERVICE,)
        self._named: set[str] = set()

    def service(self, row: Row) -> str:
        service = row.text("service") or self._draft.usual_service()
        if self._open and service not in self._draft.services:
            self._draft.services[service] = Service(service)
        self._named.add(service)
        return service

    def note_priorities(self, document: Document) -> None:
        """Methods serve services in order, and nobody may have meant the rows' order as one."""
        if self._open and len(self._named) > 1:
            ranked = ", ".join(name for name in self._draft.services if name in self._named)
            document.note(
                f"took the services' priority from the order of the rows: {ranked} "
                "(a scenario file's services set another)"
            )

    def add(self, row: Row, service: str, mbps: float) -> bool:
        """Whether it was kept."""
        draft, before = self._draft, len(self._draft.columns())
        source, target = (
            draft.node_called(row.text("source")),
            draft.node_called(row.text("target")),
        )
        draft.add_load(source, target, mbps, service, row.text("vpn") or None, row.flag("duplex"))
        return len(draft.columns()) > before


def _read(table: Table, load: str, draft: Draft) -> None:
    document, ends, unknown = table.document, _Ends(draft), 0
    times = time_columns(
        table.header, [column.position for column in table.columns.values()], table.first_row()[1]
    )
    stamps, place = _Stamps(times), table.columns[load].position
    for row in table:
        document.place, service, cell = row.line, ends.service(row), row.cells[place]
        if (cell or times.positions) and (cell.lower() in NO_VALUE or cell.lower() == "nan"):
            unknown, kept = unknown + 1, False
        elif load == "erlangs":
            kept = ends.add(row, service, (row.number(load) or 0) * draft.call_mbps(service))
        else:
            kept = ends.add(row, service, row.rate(load) or 0.0)
        if times.positions:
            stamps.add(row, kept)
    document.place = None
    ends.note_priorities(document)
    if unknown:
        document.note(f"took {counted(unknown, 'row')} without a load as no traffic")
    timed = len(stamps.texts) > 1 and stamps.make_series(document, draft)
    used = {f'column "{table.header[position]}"' for position in times.positions if timed}
    unused = [column for column in table.unused_columns(set(_LOADS) - {load}) if column not in used]
    draft.unused += unused
    if unused and (repeats := draft.columns().repeats()):
        document.note(
            f"added up {counted(repeats, 'repeated demand')}; "
            'if they are measurements at different times, head that column "time"'
        )
    if table.columns[load].unit.lower() in ("bit", "bits", "byte", "bytes"):
        document.note(f'took "{table.columns[load].heading}" as so many a second (--load)')


class _Stamps:
    """The times of a list's rows. Rows in a run with one time are parsed once."""

    def __init__(self, columns: TimeColumns) -> None:
        self._columns, self._rows = columns, 0
        self.texts: list[str] = []
        self._lines, self._runs = array("q"), array("q")

    def add(self, row: Row, kept: bool) -> None:
        # A spreadsheet's merged cell gives its time only to the first of its rows.
        text = self._columns.text(row.cells).strip()
        if not self.texts or text not in ("", self.texts[-1]):
            self.texts.append(text)
            self._lines.append(row.line)
        self._rows += 1
        if kept:
            self._runs.append(len(self.texts) - 1)

    def make_series(self, document: Document, draft: Draft) -> bool:
        """Not if every demand is listed once and they differ in time: that is a date of entry."""
        columns = draft.columns()
        keys, mbps = columns.take_all()
        demands = len(np.unique(keys))
        if demands == len(keys) > 1:
            columns.extend(keys, mbps)
            return False
        labels = {text: rank for rank, text in enumerate(dict.fromkeys(self.texts))}
        of_run = np.array([labels[text] for text in self.texts])
        if demands == 1 or len(self.texts) * 1.5 <= self._rows:
            times_s = parse_times(self.texts, self._lines, document, self._columns.unit)
        else:
            lines = [self._lines[run] for run in distinct(of_run)[0]]
            times_s = parse_times(list(labels), lines, document, self._columns.unit, in_order=False)
            times_s = None if times_s is None else times_s[of_run]
        first, steps = distinct(of_run if times_s is None else times_s)
        keys, loads = tabulate(keys, steps[np.array(self._runs, np.int64)], mbps, len(first))
        draft.matrices = Matrices(
            keys,
            loads,
            lambda row: f"line {self._lines[first[row]]}",
            None if times_s is None else times_s[first],
        )
        return True


def _read_column_per_time(table: Table, draft: Draft) -> None:
    document, ends, rows = table.document, _Ends(draft), []
    places = [position for position, heading in enumerate(table.header) if is_time(heading)]
    texts = [table.header[position] for position in places]
    times_s = parse_times(texts, [table.header_line] * len(texts), document)
    for row in table:
        document.place, cells = row.line, [row.cells[position] for position in places]
        mbps = parse_loads(cells, table.decimals, document, row.text("unit"))
        if ends.add(row, ends.service(row), 1.0):
            rows.append(mbps)
    document.place = None
    ends.note_priorities(document)
    keys, _ = draft.columns().take_all()
    loads = np.array(rows).reshape(len(keys), len(texts)).T.copy()
    draft.matrices = Matrices(keys, loads, lambda step: f'column "{texts[step]}"', times_s)
    used = {f'column "{text}"' for text in texts}
    draft.unused += [column for column in table.unused_columns() if column not in used]
