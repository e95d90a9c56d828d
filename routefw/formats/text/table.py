"""CSV as people save it: any separator, a title above the header, headers by synonym."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

from routefw.formats.text.decimals import DecimalMarks
from routefw.formats.text.document import Document, FilePath, PlacedError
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
MAX_COLUMNS = 200
"""Only so many columns are searched for headings."""
_RULED = ("", "--", "==", "__", "+-", ":-")
"""How a row of dashes begins. One dash may be a matrix's diagonal."""
_END = "\0"  # Cannot be in the text, so only an unclosed quote can swallow it.
NO_VALUE = {"", "-", "--", "–", "—", "?", "n/a", "n.a.", "na", "#n/a", "null", "none", "tbd"}
"""In lower case."""
UNSAVED = "=(a formula without a saved value)"
"""What a workbook's cell holds if no spreadsheet has calculated it."""
UNSAVED_CAUSE = (
    "this formula has no saved value, and routefw runs none. "
    "Open the workbook in a spreadsheet, and save it"
)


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
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0][:2] in _RULED and is_rule("".join(cells))):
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


def is_rule(text: str) -> bool:
    """A row of dashes: one that underlines a header, or a row of units that names none."""
    return not text.strip("-–—=_+:,;|\t ")


def is_comment(cells: list[str]) -> bool:
    """``#1`` may be a node's name."""
    return cells[0][:1] == "#" and (cells[0][1:2] in ("", " ", "#") or len(cells) == 1)


def is_total(cell: str) -> bool:
    return bool(re.match(r"(?i)(grand |row |column |sub-?)?(totals?|sum)\b(?![-_.])|Σ", cell))


def is_number(cell: str) -> bool:
    """Whether a cell opens as a number does. It may go on with a unit."""
    return bool(re.match(r"[-+−]?[.,]?\d", cell))


def unit_in(cell: str) -> str:
    """The unit that a cell of a row of units names, such as ``[Gbit/s]``; else nothing."""
    name = cell.strip("()[] ").removeprefix("in ")
    return name if any(units(name) for units in (rate_unit, time_unit, length_unit)) else ""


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
        self.columns = match_header(header, columns)
        self.decimals = DecimalMarks(document, separator, lambda: (row.cells for row in self))
        self._separator, self.header_line, self.header = separator, header_line, header
        if "unit" not in self.columns:
            self.columns |= match_header(header, {"unit": ("units",)})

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
            matched = match_header(cells, columns)
            if matched and matched.keys() >= set(required):
                table = cls(document, separator, line, cells, columns, required)
                if not table._header_is_data() and not table._header_is_prose():
                    table._refuse_repeated_headings()
                    table._take_row_of_units()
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
        return [f'column "{h}"' for n, h in enumerate(self.header) if h and n not in used]

    def __iter__(self) -> Iterator["Row"]:
        width, all_full = len(self.header), True
        last_line = 0 if self.document.text[-1] == "\n" else self.document.text.count("\n") + 1
        for line, cells in split_rows(self.document, self._separator):
            if line <= self.header_line or is_comment(cells) or cells == self.header:
                continue
            if "" in cells and self._is_row_of_totals(cells):
                self.document.note("left out the row of totals")
                continue
            row = Row(self, line, cells)
            if len(cells) < width:
                if line == last_line and all_full and self.header[-1]:
                    raise row.error(f"the file is cut short: {len(cells)} of {width} cells")
                all_full = False
                cells += [""] * (width - len(cells))
            elif len(cells) > width and any(cells[width:]) and not self._take_overflow(cells):
                raise row.error(
                    f"this row has {len(cells)} cells and the header has {width}. "
                    f'Put quotes round a name or number that holds "{self._separator}"'
                )
            yield row

    def _is_row_of_totals(self, cells: list[str]) -> bool:
        """It has a word such as "Total", and then an empty cell where a record has a name."""
        first = next(position for position, cell in enumerate(cells) if cell)
        names = [self.columns[name].position for name in self.required] or [first + 1]
        lacks_one = any(not any(cells[position : position + 1]) for position in names)
        return lacks_one and is_total(cells[first]) and any(cells[first + 1 :])

    def _take_overflow(self, cells: list[str]) -> bool:
        """Cells beyond the header may be the last number's unit, or a remark."""
        width = len(self.header)
        last, extra = cells[width - 1], cells[width:]
        if is_number(last) and unit_in(extra[0]) and not any(extra[1:]):
            cells[width - 1] += f" {extra[0]}"
            return True
        in_remarks = re.match(r"(?i)remark|comment|note|description", self.header[-1])
        numbers = (is_number(cell) or unit_in(cell) for cell in extra)
        if in_remarks or (is_number(last) and not any(numbers)):
            self.document.note("left out remarks beyond the last column")
            return True
        return False

    def first_row(self) -> tuple[int, list[str]]:
        rows = split_rows(self.document, self._separator)
        below = (row for row in rows if row[0] > self.header_line and not is_comment(row[1]))
        return next(below, (0, []))

    def _take_row_of_units(self) -> None:
        line, cells = self.first_row()
        ends = {
            self.columns[name].position for name in ("source", "target") if name in self.columns
        }
        units = {n: unit_in(cell) for n, cell in enumerate(cells) if n not in ends}
        if any(units.values()) and not any(map(is_number, cells)):
            named = [cells[n] for n in ends if n < len(cells) and cells[n].lower() not in NO_VALUE]
            # A link from A to B at "GE" is a record.
            if len(set(named)) < 2:
                self.header_line = line
                for name, column in self.columns.items():
                    self.columns[name] = column._replace(
                        unit=units.get(column.position) or column.unit
                    )

    def _header_is_prose(self) -> bool:
        """Split at its spaces, the title "Traffic from row to column" looks like a header."""
        if self._separator != " ":
            return False
        try:
            width = len(self.first_row()[1])
        except InputError:
            return True
        needed = max((self.columns[name].position for name in self.required), default=0)
        mostly_known = len(self.columns) * 3 > len(self.header) * 2
        return 0 < width <= needed or not (mostly_known or width in (0, len(self.header)))

    def _header_is_data(self) -> bool:
        """``a,b`` may be a header, or a link between nodes of those names."""
        letters = {column.heading for column in self.columns.values() if len(column.heading) == 1}
        if not letters:
            return False
        if any(cell[:1].isdigit() for cell in self.header):
            return True
        rows = split_rows(self.document, self._separator)
        recurs = (letters & set(cells) for line, cells in rows if line > self.header_line)
        return len(letters) == len(self.columns) and ("".join(letters).isupper() or any(recurs))

    def _refuse_repeated_headings(self) -> None:
        headings = [folded(heading) for heading in self.header]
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
        if cell == UNSAVED:
            raise self.error(f"{column.heading}: {UNSAVED_CAUSE}")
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
        rate, own_unit = self._table.document.rate, self.text("unit")
        return self._quantity(name, lambda cell, unit: rate(cell, own_unit or unit))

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
        if not cell or (cell.lower() in NO_VALUE and name not in self._table.required):
            return None
        column = self._table.columns[name]
        try:
            return parse(self._table.decimals.plain(cell), column.unit)
        except InputError as error:
            raise self.error(f"{column.heading}: {error}") from None


class MissingHeader(PlacedError):
    """The file may not be a table at all."""


def missing_header(document: Document, columns: Columns, required: Collection[str]) -> InputError:
    """Names what the likeliest header row lacks."""
    rows = [(match_header(cells, columns), line) for _, line, cells in first_rows(document)]
    found, line = max(rows, key=lambda row: len(row[0]), default=({}, 1))
    absent = [name for name in required or columns if name not in found]
    wanted = [
        f'"{name}"' + (f" (or {', '.join(columns[name][:3])})" if columns[name] else "")
        for name in absent or required
    ]
    return MissingHeader(
        *document.error(f"expected a header with {' and '.join(wanted)}", line).args
    )


def match_header(header: Sequence[str], columns: Columns) -> dict[str, Column]:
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


@lru_cache(4096)
def _squeezed(heading: str) -> str:
    return re.sub(r"[^\w/]|_", "", heading)
