"""A series with a matrix on each line: n² bare numbers, or a named column for each pair.

The file is streamed: as text it is several times the size of its array.
"""

import csv
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np

from routefw.formats.demand_columns import Matrices
from routefw.formats.draft import Draft
from routefw.formats.text.decimals import DecimalMarks
from routefw.formats.text.document import Document
from routefw.formats.text.grid import BLANK, unit_in_title
from routefw.formats.text.table import TITLE_ROWS, is_rule, is_total, match_header, unit_in
from routefw.formats.text.times import is_time, parse_times
from routefw.formats.traffic.headings import ENDS
from routefw.formats.traffic.loads import Order, in_mbps, pair_keys, parse_loads, plain_numbers
from routefw.formats.traffic.pairs import pairs_in, refuse_misspelt
from routefw.formats.traffic.time_columns import TimeColumns, time_columns
from routefw.model import InputError
from routefw.model.arrays import Floats, Ints

_SEPARATORS = (";", "\t", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?")
_CHUNK = 2**20
"""Characters that are parsed at once."""
_ESTIMATES = 5
"""Abilene's own files give each pair's measured load, and then four estimates of it."""

Line = tuple[int, str]


@dataclass
class Layout:
    """Where the loads and the times stand in each line."""

    separator: str
    first_line: int
    width: int
    columns: Ints
    keys: Ints
    units: list[str]
    """One for all the columns, or one for each."""
    times: TimeColumns = field(default_factory=lambda: TimeColumns(()))


def find_layout(document: Document, draft: Draft) -> Layout | None:
    """``None`` if this is another kind of table."""
    sample, order = _sample(document), Order(document, draft)
    for position, (document.place, text) in enumerate(sample):
        below = [line for line in sample[position + 1 :] if not line[1].startswith("#")]
        for separator in (mark for mark in _SEPARATORS if mark in text):
            cells = _split(text.lstrip("# "), separator)
            if sum(map(_is_load, cells[:20])) * 2 <= len(cells[:20]):
                if layout := _under_pairs(cells, separator, below, document, draft):
                    return layout
                if _names_ends(cells, below):
                    return None
            elif any(draft.knows(cell) for cell in cells[:3] if not _is_load(cell)):
                return None  # A row of a list, or of a matrix with names.
            elif text[0] != "#":
                above = [line for _, line in sample[:position]]
                if layout := _bare(separator, [sample[position], *below], above, order, document):
                    return layout
        # Titles and a header may come first, but no line of another shape of data.
        if text[0] != "#" and len(re.findall(r"(?<![^\s,;|])\d[\d.]*(?![^\s,;|])", text[:200])) > 6:
            break
    document.place = None
    return None


def refuse_misfit(document: Document, draft: Draft) -> None:
    """Say so if these are lines of numbers, but not as many as the network needs."""
    sample = _sample(document)
    for document.place, text in sample:
        for cells in (_split(text, mark) for mark in _SEPARATORS if mark in text):
            if len(cells) > 3 and all(map(_NUMBER.fullmatch, cells[1:])):
                raise Order(document, draft).misfit(
                    f"this line has {len(cells):,} cells", len(cells)
                )
    document.place = None


def _lines(document: Document) -> Iterator[Line]:
    for number, line in enumerate(document.stream(), start=1):
        text = line.replace("\xa0", " ").strip(" ")
        text = text[1:-1].strip(" ") if text[:1] + text[-1:] == "[]" else text
        if not is_rule(text) and text.strip(',;|\t"'):
            yield number, text


def _sample(document: Document) -> list[Line]:
    sample, size = list[Line](), 0
    for line in islice(_lines(document), TITLE_ROWS):
        sample.append(line)
        if (size := size + len(line[1])) > _CHUNK // 16 and len(sample) > 3:
            break
    return sample


def _split(text: str, separator: str) -> list[str]:
    if '"' not in text:
        return text.split() if separator == " " else [c.strip() for c in text.split(separator)]
    try:
        row = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(str(error)) from None
    return [cell.strip() for cell in row]


def _is_load(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in BLANK - {""}


def _names_ends(cells: list[str], below: list[Line]) -> bool:
    """Whether this heads a list of demands; a title that says "from" and "to" does not."""
    is_short = bool(below) and len(re.split(r"[\s,;|]+", below[0][1])) <= len(cells) + 2
    return is_short and len(match_header(cells, ENDS)) == 2


def _under_pairs(
    header: list[str], separator: str, below: list[Line], document: Document, draft: Draft
) -> Layout | None:
    if not below or not (pairs := pairs_in(header, document, draft)):
        return None
    first, units = _split(below[0][1], separator), [pair.unit for pair in pairs.values()]
    if len(first) == len(header) and all(unit_in(first[n]) for n in pairs) and below[1:]:
        units, below = [unit_in(first[n]) for n in pairs], below[1:]
        first = _split(below[0][1], separator)
    # R leaves out the corner cell, and a space parts a date from its time.
    if (shift := len(_trimmed(first)) - len(header)) > 0 and not _is_load(first[0]):
        header, pairs = [""] * shift + header, {n + shift: pair for n, pair in pairs.items()}
    loads = [first[n] for n in pairs if n < len(first)]
    if len(loads) * 2 <= len(pairs) or not all(c[:1].isdigit() or _is_load(c) for c in loads if c):
        return None
    times = time_columns(header, pairs, first)
    leading = tuple(n for n in range(min(*pairs, 2)) if is_time(first[n]))
    if len(leading) > len(times.positions) or not times.positions:
        times = TimeColumns(leading or (0,) * (0 not in pairs and not header[0]))
    others = [n for n, cell in enumerate(header) if cell and n not in {*pairs, *times.positions}]
    if len(others) > len(pairs) + 1 or any(
        draft.knows(cell) for cell in first if not _is_load(cell)
    ):
        return None
    for n in others:
        if not is_total(header[n]):
            refuse_misspelt(header[n], draft)
            draft.unused.append(f'column "{header[n]}"')
    sources, targets = np.array([[draft.positions[end] for end in p[:2]] for p in pairs.values()]).T
    above = [text for number, text in _sample(document) if number < below[0][0]][:-1]
    units = [unit or unit_in_title("\n".join(above)) for unit in units]
    keys, columns = pair_keys(sources, targets, draft), np.array(list(pairs))
    units = units[:1] if len(set(units)) == 1 else units
    return Layout(separator, below[0][0], len(_trimmed(header)), columns, keys, units, times)


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _bare(
    separator: str, lines: list[Line], above: list[str], order: Order, document: Document
) -> Layout | None:
    """Lines of n² numbers, or of n(n − 1) without the diagonal; perhaps after a time."""
    rows = [_trimmed(_split(text, separator)) for _, text in lines[:4]]
    size, numbers = len(order), [cell for cell in rows[0] if cell]
    # pandas heads the columns with their numbers.
    if rows[1:] and any(numbers == [str(n + k) for n in range(size**2)] for k in (0, 1)):
        is_header = len(rows[1]) > size**2 or size > 3 or not all(map(str.isdigit, rows[1]))
        if is_header:
            document.note(f"took line {lines[0][0]} as the numbers of the columns")
            rows, lines = rows[1:], lines[1:]
    first = rows[0]
    margin = next((n for n, cell in enumerate(first) if cell), 0)
    lead = margin + sum(map(is_time, first[margin : margin + 2]))
    # The last cells may be empty, in this line or in all.
    if len(first) - lead < size**2 <= len(whole := _split(lines[0][1], separator)) - lead:
        first = whole[: lead + size**2]
    widths = [size**2, _ESTIMATES * size**2] + [size * (size - 1)] * (size > 2)
    if lead == margin and len(first) - lead - 1 in widths and _counts_up([r[lead:] for r in rows]):
        lead += 1
    if size < 2 or (count := len(first) - lead) not in widths:
        return None
    loads = first[lead : lead + 1000]
    if sum(map(_is_load, loads)) < 0.75 * len(list(filter(None, loads))):
        return None
    columns = np.arange(lead, len(first), _ESTIMATES if count > size**2 else 1)
    if count > size**2:
        document.note(f"took the first of each pair's {_ESTIMATES} numbers, as in Abilene's files")
    elif count < size**2:
        document.note(f"took each line's {count:,} numbers as a matrix without its diagonal")
    heading = time_columns(_split(above[-1].lstrip("# "), separator)[:lead], ()) if above else None
    times = TimeColumns(tuple(range(margin, lead)), heading.unit if heading else "")
    keys, unit = order.keys(diagonal=count >= size**2), unit_in_title("\n".join(above))
    return Layout(separator, lines[0][0], len(first), columns, keys, [unit or order.unit], times)


def _counts_up(rows: list[list[str]]) -> bool:
    """Whether the first column may be a time, and is not a load with a total at the far end."""
    try:
        numbers = [float(row[0]) for row in rows]
        if sum(map(float, rows[0][:-1])) == float(rows[0][-1]) > 0:
            return False
    except (ValueError, IndexError):
        return all(row and not _is_load(row[0]) for row in rows) or all(
            row and row[0].isdigit() for row in rows
        )
    return all(earlier < later for earlier, later in pairwise(numbers))


def read_lines(layout: Layout, document: Document, draft: Draft) -> None:
    sample = [line for _, line in _sample(document)]
    rows = [_split(line, layout.separator) for line in sample]
    text = document.within(document.name, "\n".join(sample).encode("utf-8-sig"))
    decimals = DecimalMarks(text, layout.separator, lambda: rows)
    values, numbers, stamps = array("d"), array("q"), list[str]()
    for chunk in _chunks(layout, document):
        numbers.extend(number for number, _ in chunk)
        if (parsed := _quickly(chunk, layout, decimals, document)) is None:
            parsed = _carefully(chunk, layout, decimals, document)
        values.frombytes(parsed[0].tobytes())
        stamps += parsed[1]
    document.place = None
    mbps = np.frombuffer(values).reshape(len(numbers), len(layout.keys))
    times_s = None
    if layout.times.positions and len(numbers) > 1:
        times_s = parse_times(stamps, numbers, document, layout.times.unit)
    draft.matrices = Matrices(layout.keys, mbps, lambda row: f"line {numbers[row]}", times_s)


def _chunks(layout: Layout, document: Document) -> Iterator[list[Line]]:
    chunk, size, header = list[Line](), 0, ""
    for number, text in _lines(document):
        if number < layout.first_line:
            header = text
        elif is_total(text.lstrip(',;|\t"')) or text[:4].lower() in ("mean", "aver"):
            document.note("left out the row of totals")
        elif text[0] != "#" and text != header:
            if size > _CHUNK:
                yield chunk
                chunk, size = [], 0
            chunk.append((number, text))
            size += len(text)
    if chunk:
        yield chunk


def _quickly(
    chunk: list[Line], layout: Layout, decimals: DecimalMarks, document: Document
) -> tuple[Floats, list[str]] | None:
    """The loads and the times of lines that hold nothing unusual."""
    lead, separator = int(layout.columns[0]), layout.separator.strip(" ") or None
    if len(layout.units) > 1 or max(layout.times.positions, default=-1) >= lead:
        return None
    parts = [text.split(separator, lead) for _, text in chunk]
    if any(len(part) <= lead or '"' in "".join(part[:lead]) for part in parts):
        return None
    numbers = plain_numbers([part[lead].rstrip(separator) for part in parts], separator, decimals)
    if numbers is None or numbers.shape[1] != layout.width - lead:
        return None
    if len(layout.columns) < numbers.shape[1]:
        numbers = numbers[:, layout.columns - lead]
    return in_mbps(numbers, document, layout.units[0]), list(map(layout.times.text, parts))


def _carefully(
    chunk: list[Line], layout: Layout, decimals: DecimalMarks, document: Document
) -> tuple[Floats, list[str]]:
    rows, stamps, columns = [], [], layout.columns.tolist()
    for document.place, text in chunk:
        cells = _split(text, layout.separator)
        if len(_trimmed(cells)) == len(layout.times.positions):
            cells += [""] * layout.width  # Only a time: nothing was measured.
        if len(cells) <= columns[-1] or any(map(_is_load, cells[layout.width :])):
            count = len(_trimmed(cells))
            raise InputError(f"this line has {count:,} cells, and the others {layout.width:,}")
        cells += [""] * (layout.width - len(cells))
        loads = [cells[column] for column in columns]
        if len(layout.units) == 1:
            rows.append(parse_loads(loads, decimals, document, layout.units[0]))
        else:
            each = zip(loads, layout.units, strict=True)
            rows.append(np.hstack([parse_loads([c], decimals, document, unit) for c, unit in each]))
        stamps.append(layout.times.text(cells))
    return np.array(rows), stamps
