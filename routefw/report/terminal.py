"""Tables on the terminal."""

import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from routefw.model import Table

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def cell_text(value: Any) -> str:
    """A cell as people read it: four significant digits, and no control characters."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return f"{float(value):,.0f}" if abs(float(value)) >= 1000 else f"{float(value):.4g}"
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(value))


def print_tables(tables: Iterable[Table]) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 160)
    for position, table in enumerate(tables):
        if position:
            console.print()
        if table.title:
            console.print(Text(cell_text(table.title), style="bold"))
        if table.rows:
            console.print(*_grids(table, console.width))
        if table.note:
            console.print(Text(cell_text(table.note)))


def _grids(table: Table, width: int) -> Iterator[RichTable]:
    """A row of figures never folds. Its columns move closer, and then go on in a second grid."""
    every = range(len(table.columns))
    figures = [k for k in every if _is_numeric(table, k)]
    labels = [k for k in every if k not in figures]
    needs = [
        max(map(cell_len, [*heading.split(), *(cell_text(row[k]) for row in table.rows)]))
        for k, heading in enumerate(table.columns)
    ]
    room = width - sum(needs[k] + 1 for k in labels)
    spacious = sum(map(max, needs, map(cell_len, table.columns))) + 3 * len(needs) <= width
    if spacious or labels + figures != [*every] or room < width / 3:
        yield _grid(table, dict.fromkeys(every), padding=1)
        return
    parts: list[list[int]] = [[]]
    for column in figures:
        if sum(needs[k] + 1 for k in [*parts[-1], column]) > room:
            parts.append([])
        parts[-1].append(column)
    for part in parts:
        widths = {k: needs[k] for k in labels + part}
        yield _grid(table, widths, padding=int(sum(widths.values()) + 3 * len(widths) <= width))


def _is_numeric(table: Table, column: int) -> bool:
    return all(isinstance(row[column], Real | None) for row in table.rows)


def _grid(table: Table, widths: Mapping[int, int | None], padding: int) -> RichTable:
    headed = any(table.columns)
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, show_header=headed, padding=(0, padding))
    for column, width in widths.items():
        side: JustifyMethod = "right" if _is_numeric(table, column) else "left"
        grid.add_column(Text(table.columns[column]), justify=side, overflow="fold", width=width)
    for row in table.rows:
        grid.add_row(*(Text(cell_text(row[column])) for column in widths))
    return grid
