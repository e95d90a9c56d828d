"""CSV as people save it: any separator, a title above the header, headers by synonym."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from routefw.formats.text.decimals import DecimalMarks
from routefw.formats.text.document import Document, FilePath
from routefw.formats.text.names import folded
from routefw.formats.text.output import FORMULA
from routefw.formats.text.units import (
    Unit,
    length_unit,
    no_unit,
    parse_quantity,
    rate_unit,
    time_unit,
)
from routefw.model import InputError

Columns = Mapping[str, Sequence[str]]
"""Each column's name, and its synonyms from the best down."""

SEPARATORS = (",", ";", "\t", "|", " ")
TITLE_ROWS = 50
TOTALS = ("total", "totals", "sum", "grand total")
MAX_COLUMNS = 200
"""Only so many columns are searched for headings."""
_END = "\0"  # Cannot be in the text, so only an unclosed quote can swallow it.
_NO_VALUE = {"", "-", "–", "—", "n/a", "N/A", "NA", "#N/A", "null", "NULL", "None"}


def read_table(
    path: FilePath,
    columns: Columns,
    *,
    required: Collection[str] = (),
    charset: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
) -> Iterator["Row"]:
    """The rows of a CSV or TSV file.

    Name ``columns`` without units: ``time`` matches the headers ``Time``, ``time_ms`` and
    ``time (min)``, and the unit is applied. ``required`` columns must be there and filled in.
    """
    document = Document.open(path, charset, decimal, unit)
    yield from Table.require(document, columns, required)
    document.warn()


def split_rows(document: Document, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is not empty."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", document.text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(chain(lines, _END), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                raise document.error("a quote is never closed; is the file cut short?", line)
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = f"a cell is over the limit of {csv.field_size_limit():,} characters"
        raise document.error(f"{cause}; is a quote left open?", line) from None


def first_rows(document: Document) -> Iterator[tuple[str, int, list[str]]]:
    """The rows that may be a header, as each separator would split them."""
    for separator in SEPARATORS:
        if separator in document.text[:1_000_000]:
            try:
                for line, cells in islice(split_rows(document, separator), TITLE_ROWS):
                    yield separator, line, cells
            except InputError:
                continue  # With the wrong separator, quotes seem unbalanced.


def is_comment(cells: list[str]) -> bool:
    """``#1`` may be a node's name."""
    return cells[0][:1] == "#" and (cells[0][1:2] in ("", " ", "#") or len(cells) == 1)


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that ``write_csv`` put before a would-be formula."""
    return cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell


class Column(NamedTuple):
    position: int
    heading: str
    unit: str = ""


class Table:
    """The rows under a header."""

    def __init__(
        self,
        document: Document,
        separator: str,
        header_line: int,
        header: Sequence[str],
        columns: Columns,
        required: Collection[str],
    ) -> None:
        self.document, self.required = document, required
        self.columns = _match_header(header, columns)
        self.decimals = DecimalMarks(document, separator, lambda: (row.cells for row in self))
        self._separator, self.header_line, self._header = separator, header_line, header

    @classmethod
    def find(
        cls, document: Document, columns: Columns, required: Collection[str]
    ) -> "Table | None":
        """The table under the first row that names every required column."""
        for separator, line, cells in first_rows(document):
            if separator == " " and cells[0] == "#":
                cells = cells[1:]
            if separator == " " and any(cell.endswith((",", ";")) for cell in cells):
                continue  # Prose, or another separator's row.
            matched = _match_header(cells, columns)
            if matched and matched.keys() >= set(required):
                table = cls(document, separator, line, cells, columns, required)
                if not table._header_is_data():
                    table._refuse_repeated_headings()
                    return table
        return None

    @classmethod
    def require(cls, document: Document, columns: Columns, required: Collection[str]) -> "Table":
        if table := cls.find(document, columns, required):
            return table
        raise missing_header(document, columns, required)

    def unused_columns(self, besides: Collection[str] = ()) -> list[str]:
        """The headings that match no column, and those of the columns ``besides``."""
        used = {column.position for name, column in self.columns.items() if name not in besides}
        return [f'column "{h}"' for n, h in enumerate(self._header) if h and n not in used]

    def __iter__(self) -> Iterator["Row"]:
        width, all_full = len(self._header), True
        last_line = 0 if self.document.text[-1] == "\n" else self.document.text.count("\n") + 1
        for line, cells in split_rows(self.document, self._separator):
            if line <= self.header_line or is_comment(cells) or cells == self._header:
                continue
            if cells[0].lower().rstrip(":") in TOTALS and any(cells[2:]) and not cells[1]:
                self.document.note("left out the row of totals")
                continue
            row = Row(self, line, cells)
            if len(cells) < width:
                if line == last_line and all_full and self._header[-1]:
                    raise row.error(f"the file is cut short: {len(cells)} of {width} cells")
                all_full = False
                cells += [""] * (width - len(cells))
            elif len(cells) > width and any(cells[width:]):
                raise row.error(
                    f"this row has {len(cells)} cells and the header has {width}. "
                    f'Put quotes round a name or number that holds "{self._separator}"'
                )
            yield row

    def _header_is_data(self) -> bool:
        """``a,b`` may be a header, or a link between nodes of those names."""
        letters = {column.heading for column in self.columns.values() if len(column.heading) == 1}
        if not letters:
            return False
        if any(cell[:1].isdigit() for cell in self._header):
            return True
        rows = split_rows(self.document, self._separator)
        recurs = (letters & set(cells) for line, cells in rows if line > self.header_line)
        return len(letters) == len(self.columns) and ("".join(letters).isupper() or any(recurs))

    def _refuse_repeated_headings(self) -> None:
        headings = [folded(heading) for heading in self._header]
        for column in self.columns.values():
            if headings.count(folded(column.heading)) > 1:
                cause = f'two columns are headed "{column.heading}"'
                raise self.document.error(cause, self.header_line)


class Row:
    """One record. A quantity is ``None`` where its cell is empty or its column is absent."""

    __slots__ = ("_table", "cells", "line")

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self._table, self.line, self.cells = table, line, cells

    def error(self, cause: str) -> InputError:
        return self._table.document.error(cause, self.line)

    def text(self, name: str) -> str:
        if not (column := self._table.columns.get(name)):
            return ""
        if not (cell := self.cells[column.position]) and name in self._table.required:
            raise self.error(f'"{column.heading}" is empty')
        return unguarded(cell)

    def flag(self, name: str) -> bool:
        word = self.text(name).lower()
        if word not in ("yes", "true", "y", "1", "x", "no", "false", "n", "0", ""):
            raise self.error(f'{name}: expected yes or no, not "{word:.40}"')
        return word in ("yes", "true", "y", "1", "x")

    def number(self, name: str, *, signed: bool = False) -> float | None:
        return self._quantity(name, lambda cell, _: parse_quantity(cell, no_unit, signed=signed))

    def rate(self, name: str) -> float | None:
        """In Mbit/s."""
        return self._quantity(name, self._table.document.rate)

    def duration(self, name: str, bare: str = "") -> float | None:
        """In seconds. ``bare`` is the unit if neither cell nor header names one."""
        return self._measure(name, time_unit, bare)

    def length(self, name: str) -> float | None:
        """In km."""
        return self._measure(name, length_unit, "")

    def _measure(self, name: str, units: Unit, bare: str) -> float | None:
        return self._quantity(name, lambda cell, unit: parse_quantity(cell, units, unit or bare))

    def _quantity(self, name: str, parse: Callable[[str, str], float]) -> float | None:
        cell = self.text(name)
        if not cell or (cell in _NO_VALUE and name not in self._table.required):
            return None
        column = self._table.columns[name]
        try:
            return parse(self._table.decimals.plain(cell), column.unit)
        except InputError as error:
            raise self.error(f"{column.heading}: {error}") from None


def missing_header(document: Document, columns: Columns, required: Collection[str]) -> InputError:
    """Names what the likeliest header row lacks."""
    rows = [(_match_header(cells, columns), line) for _, line, cells in first_rows(document)]
    found, line = max(rows, key=lambda row: len(row[0]), default=({}, 1))
    absent = [name for name in required or columns if name not in found]
    wanted = [
        f'"{name}"' + (f" (or {', '.join(columns[name][:3])})" if columns[name] else "")
        for name in absent or required
    ]
    return document.error(f"expected a header with {' and '.join(wanted)}", line)


def _match_header(header: Sequence[str], columns: Columns) -> dict[str, Column]:
    ranks = {
        _squeezed(synonym).lower(): (rank, name)
        for name, synonyms in columns.items()
        for rank, synonym in enumerate((name, *synonyms))
    }
    matches = []
    for position, heading in enumerate(header[:MAX_COLUMNS]):
        if readings := [reading for reading in _readings(heading[:200]) if reading[0] in ranks]:
            # The whole heading decides the column: "node b" is not "node" in bits.
            match = ranks[readings[-1][0]]
            unit = next(unit for key, unit in readings if ranks[key][1] == match[1])
            matches.append((*match, Column(position, heading, unit)))
    return {name: column for _, name, column in sorted(matches, reverse=True)}


def _readings(heading: str) -> Iterator[tuple[str, str]]:
    """The ways to take a heading as a name and a unit."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](?:in )?(.+)[)\]]\W*", heading, re.DOTALL):
        yield _squeezed(bracketed[1]).lower(), bracketed[2].strip()
    word = _squeezed(re.sub(r"\sin\s", " ", heading))
    if len(word) > 3 and rate_unit(word):
        yield "mbps", word
    for cut in range(max(3, len(word) - 12), len(word)):
        if any(units(word[cut:]) for units in (rate_unit, time_unit, length_unit)):
            yield word[:cut].lower(), word[cut:]
    yield word.lower(), ""


def _squeezed(heading: str) -> str:
    return re.sub(r"[^\w/]|_", "", heading)
