"""Numbers, rates, durations and faults, as people type them."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import cast

from routefw.formats.text.circuits import CIRCUIT, circuit_mbps
from routefw.model import Fault, InputError
from routefw.model.fault import FaultKind

Unit = Callable[[str], Decimal | None]
"""Gives the size of a named unit in the model's own, or ``None`` for an unknown name."""

MAX_NUMBER = 1e18
"""Far above any real quantity, and far enough below overflow that sums stay finite."""

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(\D*)", re.ASCII)
_RATE = re.compile(r"([kmgt]?)(?:(bits?|bytes?|b)(?:/s|ps|/sec|persec)?|e|be|ige)?", re.IGNORECASE)
_LABELLED_RATE = re.compile(
    r"(?<![\w.,])(?:(\d{1,3}) ?[x×*] ?)?"
    r"(\d+(?:[.,]\d+)? ?(?:(?i:[kmgt](?:bits?|b)(?:/s|ps)?|g(?:e|be|ige|igabit))|[MGT])"
    rf"|{CIRCUIT})(?: ?[x×*] ?(\d{{1,3}}))?(?!\w|[-/.:]\d)",
    re.ASCII,
)
"""Not followed by a slot, as the interface E1/0 is."""
_INEXACT = re.compile(r"[<>≤≥]|\d ?(?:-|–|/|to) ?[\d.]+ ?[kmgt]|up to|less than|more than", re.I)
_MBPS = {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}
_SECONDS = {
    "1e-9": "ns",
    "1e-6": "us µs μs usec microsecond microseconds",
    "1e-3": "ms msec millisecond milliseconds",
    "1": "s sec secs second seconds",
    "60": "m min mins minute minutes",
    "3600": "h hr hrs hour hours",
    "86400": "d day days",
}
_KM = {"km": "1", "m": "1e-3", "mi": "1.609344", "miles": "1.609344"}


@lru_cache
def rate_unit(name: str) -> Decimal | None:
    match = _RATE.fullmatch(name.replace(" ", ""))
    if not match or not (match[1] or match[2]):
        return None
    # MB/s is bytes, but MBPS is bits written in capitals.
    in_bytes = "byte" in name.lower() or name.endswith(("B/s", "Bps"))
    return Decimal(_MBPS[match[1].lower()]) * (8 if in_bytes else 1)


@lru_cache
def time_unit(name: str) -> Decimal | None:
    sizes = (Decimal(size) for size, names in _SECONDS.items() if name.lower() in names.split())
    return next(sizes, None)


def length_unit(name: str) -> Decimal | None:
    return Decimal(_KM[name.lower()]) if name.lower() in _KM else None


def no_unit(name: str) -> None:
    return None


_EXPECTED: dict[Unit, str] = {
    rate_unit: "a rate, such as 10G or 155 Mbit/s",
    time_unit: "a duration, such as 90s or 5min",
    length_unit: "a length, such as 120 km",
    no_unit: "a number",
}


def parse_quantity(value: object, units: Unit, bare: str = "", *, signed: bool = False) -> float:
    """A finite number in the model's unit. ``bare`` is the unit of a number that names none."""
    try:
        if bare or isinstance(value, bool) or (isinstance(value, str) and "_" in value):
            raise ValueError
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = _with_unit(str(value).strip().replace("−", "-"), units, bare)
    if not math.isfinite(number):
        raise InputError(f'"{value!s:.40}" is not a finite number')
    if abs(number) > MAX_NUMBER:
        raise InputError(f'"{value!s:.40}" is over the limit of {MAX_NUMBER:g}')
    if number < 0 and not signed:
        raise InputError(f'"{value!s:.40}" is negative')
    return number


def _with_unit(text: str, units: Unit, bare: str) -> float:
    if text.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
        return math.nan
    if match := _QUANTITY.fullmatch(text):
        name = match[2].strip() or bare
        if size := units(name) if name else Decimal(1):
            # In decimal, so that 1.1G is 1100 and not 1100.0000000000002.
            return float(Decimal(match[1]) * size)
        text = f"{match[1]} {name}"
    elif units is rate_unit and (mbps := circuit_mbps(text)):
        return mbps
    hint = "; write decimals with a point, and no thousands separator" if "," in text else ""
    raise InputError(f'"{text:.40}" is not {_EXPECTED[units]}{hint}')


def parse_number(value: object, *, signed: bool = False) -> float:
    """A finite number, of zero or more unless ``signed``."""
    return parse_quantity(value, no_unit, signed=signed)


def parse_integer(value: object) -> int:
    """A whole number of zero or more."""
    if not (number := parse_number(value)).is_integer():
        raise InputError(f'"{value!s:.40}" is not a whole number')
    return int(number)


def parse_rate(value: object) -> float:
    """Mbit/s from ``10G``, ``155 Mbit/s`` or ``64kbps``. A bare number is Mbit/s."""
    return parse_quantity(value, rate_unit)


def rate_in_label(label: str) -> float | None:
    """The rate that free text names, such as ``OC192/STM64`` or ``2x10GE, leased``.

    ``None`` if it names none, a bound, a range, or several that differ.
    """
    if len(label) > 200 or _INEXACT.search(label):
        return None
    rates = set()
    for before, rate, after in _LABELLED_RATE.findall(label):
        try:
            mbps = parse_rate(re.sub(r",(?=\d\d?\D)", ".", rate).replace("igabit", ""))
        except InputError:
            return None
        rates.add(mbps * int(before or after or 1))
    return rates.pop() or None if len(rates) == 1 else None


def parse_duration(value: object) -> float:
    """Seconds from ``5min``, ``1.5 h`` or ``20ms``. A bare number is seconds."""
    return parse_quantity(value, time_unit)


def parse_fault(text: str) -> Fault:
    """A fault from ``KIND[:TARGET][@TIME[+DURATION]]``, such as ``link:A,B@10min+5min``."""
    what, times = text, ["0"]
    # A node's name may itself hold an @.
    if timed := re.fullmatch(r"(.*)@\s*([-.\d][^@,]*)", text, re.DOTALL):
        what, times = timed[1], timed[2].split("+", 1)
    kind, _, target = what.partition(":")
    try:
        at_s, *repair = map(parse_duration, times)
    except InputError as error:
        raise InputError(f'fault "{text}": {error}') from None
    return Fault(cast(FaultKind, kind.strip().lower()), target.strip(), at_s, *repair)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def format_duration(seconds: float) -> str:
    """A duration for a message: ``5 min``."""
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def format_rate(mbps: float) -> str:
    """A rate for a message: ``2.5 Gbit/s``."""
    for size, unit in ((1e6, "Tbit/s"), (1e3, "Gbit/s"), (1, "Mbit/s")):
        if mbps >= size:
            return f"{float(f'{mbps / size:.4g}'):,g} {unit}"
    return f"{mbps * 1e3:.4g} kbit/s"
