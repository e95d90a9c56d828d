"""The columns of a table that say when a row was measured."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from routefw.formats.text.table import match_header
from routefw.formats.text.times import is_time
from routefw.formats.text.units import time_unit

_COLUMNS = {
    "date": ("day",),
    "time": (
        *("timestamp", "datetime", "date/time", "time of day", "start time", "unix time", "epoch"),
        *("time utc", "timestamp utc", "ts", "hour", "minute", "second", "time slot", "time step"),
        *("slot", "step", "period", "interval", "snapshot", "matrix", "tm", "start", "t"),
        *("when", "month", "week", "sample", "matrix id", "tm id", "snapshot id", "time index"),
    ),
}


class TimeColumns(NamedTuple):
    """One column, or a date and a time of day."""

    positions: tuple[int, ...]
    unit: str = ""

    def text(self, cells: Sequence[str]) -> str:
        return " ".join(cells[position].strip() for position in self.positions)


def time_columns(
    header: Sequence[str], taken: Collection[int], row: Sequence[str] = ()
) -> TimeColumns:
    """By their headings; or else, under any heading, by what a ``row`` holds there."""
    free = ["" if position in taken else cell for position, cell in enumerate(header)]
    found = [column for name in _COLUMNS if (column := match_header(free, _COLUMNS).get(name))]
    if not found:
        timed = [n for n, cell in enumerate(row[: len(free)]) if n not in taken and is_time(cell)]
        return TimeColumns(tuple(timed[:2]))
    units = (unit for c in found[-1:] for unit in (c.unit, c.heading) if time_unit(unit))
    return TimeColumns(tuple(column.position for column in found), next(units, ""))
