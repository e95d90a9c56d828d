"""Tables on the terminal."""

import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from rich import box
from rich.console import Console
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
            console.print(_grid(table))
        if table.note:
            console.print(Text(cell_text(table.note)))


def _grid(table: Table) -> RichTable:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(table.columns))
    for position, heading in enumerate(table.columns):
        numeric = all(isinstance(row[position], Real | None) for row in table.rows)
        grid.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(cell_text(value)) for value in row))
    return grid
