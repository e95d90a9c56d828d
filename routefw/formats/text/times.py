"""The times of a series, as people and programs write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from routefw.formats.text.document import Document
from routefw.formats.text.units import format_duration, parse_quantity, time_unit
from routefw.model import InputError
from routefw.model.arrays import Floats
from routefw.model.series import USUAL_STEP_S

_DAY_S = 86_400
_EXCEL_1970 = 25_569
_NUMBER = re.compile(r"\d+([.,]\d*)?([eE][+-]?\d\d?)?", re.ASCII)
_CLOCK = re.compile(r"(\d{1,3})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?", re.I | re.A)
_YEAR_FIRST = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_./]?)(0[1-9]|1[0-2])\2([0-3]\d)"
    r"(?:[-_.T ]?([0-2]\d)(?:[-_.:h]?([0-5]\d)(?:[-_.:]?([0-5]\d))?)?)?(?!\d)",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-./])(\d\d?)\2(\d{4}|\d\d)(?!\d)", re.ASCII)
_MONTH = re.compile(r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")


def is_time(text: str) -> bool:
    """Whether this is a date or a time of day. A bare number may be anything."""
    if _NUMBER.fullmatch(text) or len(text) > 60:
        return False
    dated = _YEAR_LAST.match(text) or re.match(r"\d{4}[-./]\d\d?[-./]\d|\d{8}[-_T]\d", text)
    return bool(dated or _CLOCK.fullmatch(text) or (_MONTH.search(text) and re.search(r"\d", text)))


def time_in_name(name: str) -> str | None:
    """The date, and any time, in a file's name such as ``IntraTM-2005-01-01-00-30``."""
    return found[0] if (found := _YEAR_FIRST.search(name)) else None


def step_between(document: Document, count: int) -> float:
    """The time between matrices that have none: ``--step``, or else the usual one, with a note."""
    if not document.hints.step_s:
        usual = format_duration(USUAL_STEP_S)
        document.note(f"took the {count:,} matrices as {usual} apart (--step)")
    return document.hints.step_s or USUAL_STEP_S


def parse_times(
    texts: Sequence[str],
    lines: Sequence[int | None],
    document: Document,
    unit: str = "",
    in_order: bool = True,
) -> Floats | None:
    """Seconds: since 1970 for dates, which are UTC unless they say. ``None`` for mere labels.

    If the texts are ``in_order``, a time of day that goes back has passed midnight.
    """
    if all(map(_NUMBER.fullmatch, texts)):
        return _from_numbers(texts, unit, document)
    if not any(is_time(text) or _is_duration(text) for text in texts):
        return None
    day_first, times_s = _day_comes_first(texts, lines, document), np.empty(len(texts))
    dated = is_time(texts[0]) and not _CLOCK.fullmatch(texts[0])
    for position, (text, document.place) in enumerate(zip(texts, lines, strict=True)):
        times_s[position] = _date(text, day_first) if dated else _elapsed(text)
    document.place = None
    if in_order and not dated and times_s.max() < _DAY_S:
        times_s[1:] += _DAY_S * np.cumsum(np.diff(times_s) < -_DAY_S / 2)
    return times_s


def _is_duration(text: str) -> bool:
    return bool((found := re.fullmatch(r"[\d.]+ ?([^\W\d]+)", text)) and time_unit(found[1]))


def _from_numbers(texts: Sequence[str], unit: str, document: Document) -> Floats:
    values: Floats = np.array([float(text.replace(",", ".")) for text in texts])
    if values.max() > 1e19:
        raise InputError(f"the time {values.max():g} is over the limit of 1e+19")
    if size := time_unit(unit):
        return values * float(size)
    if all(len(text) in (8, 12, 14) and _YEAR_FIRST.fullmatch(text) for text in texts):
        return np.array([_date(text, False) for text in texts])
    if values.min() >= 1e8:
        # Seconds since 1970; or milli-, micro- or nanoseconds.
        return values / math.pow(1000, (len(str(int(values.min()))) - 9) // 3)
    distinct = np.unique(values)
    whole = bool((distinct % 1 == 0).all())
    least = np.diff(distinct).min(initial=np.inf)
    if 30_000 < distinct[0] <= distinct[-1] < 70_000 and (least in (1, 7) or not whole):
        document.note("took the times as a spreadsheet's dates")
        return ((values - _EXCEL_1970) * float(_DAY_S)).round()
    if whole and (document.hints.step_s or least == 1):
        counts: Floats = (values - distinct[0]) / least
        return counts * step_between(document, len(distinct))
    if len(distinct) > 1:
        document.note("took times without a unit as seconds (--step)")
    return values


def _elapsed(text: str) -> float:
    if not (clock := _CLOCK.fullmatch(text)):
        return parse_quantity(text, time_unit)
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "p")
    return hours * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def _date(text: str, day_first: bool) -> float:
    moment = None
    with suppress(ValueError):
        if parts := _YEAR_FIRST.fullmatch(text):
            year, month, day, hour, minute, second = (int(parts[n] or 0) for n in (1, *range(3, 8)))
            moment = datetime(year, month, day, hour, minute, second)
        else:
            moment = datetime.fromisoformat(text)
    if moment is None and is_time(text) and not _CLOCK.fullmatch(text):
        from dateutil import parser

        with suppress(ValueError, ArithmeticError):
            moment = parser.parse(
                text,
                default=datetime(2000, 1, 1),
                dayfirst=day_first and bool(_YEAR_LAST.match(text)),
                tzinfos=lambda name, offset: offset or 0,
            )
    with suppress(ValueError, OverflowError):
        if moment and moment.year >= 1970:
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    raise InputError(f'"{text:.40}" is not a date and time, such as 2024-03-01 12:00')


def _day_comes_first(texts: Sequence[str], lines: Sequence[int | None], document: Document) -> bool:
    """Goes by ``--dates``, else by a day above 12, else by dots, which put the day first."""
    if document.hints.dates:
        return document.hints.dates == "day-first"
    dates = {found[0]: found for found in map(_YEAR_LAST.match, texts) if found}
    firsts, seconds = ([int(date[n]) for date in dates.values()] for n in (1, 3))
    if firsts == seconds or max(seconds) > 12:
        return False
    if max(firsts) > 12 or all(date[2] == "." for date in dates.values()):
        return True
    example = next(text for text, date in dates.items() if int(date[1]) != int(date[3]))
    line = next(line for text, line in zip(texts, lines, strict=True) if text.startswith(example))
    raise document.error(
        f'"{example}" is ambiguous: the day or the month may come first. '
        "Say which with --dates day-first or --dates month-first",
        line,
    )
