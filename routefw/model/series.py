"""Loads that change in steps: one demand's, and a whole series of traffic matrices."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from routefw.model.arrays import Floats, Ints, frozen, sealed
from routefw.model.errors import InputError, require_amount

USUAL_STEP_S = 300.0
"""Between matrices that have no times."""

_DATES_S = 1e8, 2.5e11
"""Times in this range count from 1970, and are shown as dates."""


class _Column(Sequence[float]):
    """One column of a checked, read-only array, which stands in for a tuple of its values."""

    __slots__ = ("_hash", "position", "table")

    def __init__(self, table: Floats, position: int) -> None:
        self.table, self.position, self._hash = table, position, 0

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.table[:, self.position], dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, index: Any) -> Any:
        values = self.table[index, self.position].tolist()
        return tuple(values) if isinstance(index, slice) else values

    def __iter__(self) -> Iterator[float]:
        return iter(self.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Column | tuple) and np.array_equal(self, other)

    def __hash__(self) -> int:
        self._hash = self._hash or hash(tuple(self))
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return _column_of, (self.table, self.position)

    def __repr__(self) -> str:
        return repr(tuple(self)) if len(self) <= 12 else f"<{len(self):,} values>"

    def tolist(self) -> list[float]:
        values: list[float] = self.table[:, self.position].tolist()
        return values


def _column_of(table: Floats, position: int) -> _Column:
    """Pickle restores an array as a writable one."""
    return _Column(sealed(table), position)


@dataclass(frozen=True, slots=True)
class Series:
    """A load that steps through multiples of the demand's own, and then starts again.

    Each factor lasts ``step_s``. With ``times_s``, the time at which each was measured, a factor
    lasts until the next one, and only the last for ``step_s``; the run begins at the first.
    """

    step_s: float
    factors: Sequence[float]
    times_s: Sequence[float] = ()

    def __post_init__(self) -> None:
        require_amount(self.step_s, "a series' step", positive=True)
        if not len(self.factors):
            raise InputError("a series needs at least one value")
        if not isinstance(self.factors, _Column):
            _check_factors(np.asarray(self.factors))
        if len(self.times_s) not in (0, len(self.factors)):
            raise InputError(f"a series of {len(self.factors)} has {len(self.times_s)} times")
        if self.times_s and not isinstance(self.times_s, _Column):
            _check_times(np.asarray(self.times_s))

    @property
    def period_s(self) -> float:
        """The time after which it starts again."""
        if not self.times_s:
            return self.step_s * len(self.factors)
        return self.times_s[-1] - self.times_s[0] + self.step_s

    def starts_s(self) -> Floats:
        """When, in a run, each factor begins."""
        if not self.times_s:
            return np.arange(len(self.factors), dtype=np.float64) * self.step_s
        return np.asarray(self.times_s, np.float64) - self.times_s[0]

    def steps_at(self, time_s: ArrayLike) -> Ints:
        """The position in ``factors`` at each of some times of a run."""
        return np.searchsorted(self.starts_s(), np.mod(time_s, self.period_s), side="right") - 1

    def factor(self, time_s: float) -> float:
        if self.times_s:
            return self.factors[int(self.steps_at(time_s))]
        return self.factors[int(time_s // self.step_s) % len(self.factors)]

    def faster(self, times: float) -> Self:
        """The same loads, in a shorter time."""
        starts = _Column(sealed(self.starts_s()[:, None] / times), 0) if self.times_s else ()
        return replace(self, step_s=self.step_s / times, times_s=starts)


def _check_factors(factors: Floats) -> None:
    for extreme in (factors.min(initial=0), factors.max(initial=0)):
        require_amount(float(extreme), "a value in a series")


def _check_times(times_s: Floats) -> None:
    if not (np.isfinite(times_s).all() and (np.diff(times_s) > 0).all()):
        raise InputError("the times of a series must be finite, and each later than the last")


@dataclass(frozen=True, eq=False, init=False)
class MatrixSeries:
    """Traffic matrices over time, as one read-only array.

    ``factors[matrix, demand]`` multiplies the demand's own load, which for a series that was read
    from a file is its mean. ``times_s`` says when each matrix was measured: in seconds since 1970
    if the file gave dates. ``step_s`` is the usual time between two; a longer one is a gap.
    """

    factors: Floats
    step_s: float
    times_s: Floats

    def __init__(self, factors: ArrayLike, step_s: float, times_s: ArrayLike | None = None) -> None:
        factors = frozen(factors, np.float64)
        require_amount(step_s, "a series' step", positive=True)
        if factors.ndim != 2 or not len(factors):
            raise InputError("a series needs a row for each matrix, and a column for each demand")
        even = np.arange(len(factors)) * step_s
        times_s = frozen(even if times_s is None else times_s, np.float64)
        if times_s.shape != even.shape:
            raise InputError(f"a series of {len(factors)} has {times_s.size} times")
        _check_factors(factors)
        _check_times(times_s)
        vars(self).update(factors=factors, step_s=float(step_s), times_s=times_s)

    def __len__(self) -> int:
        return len(self.factors)

    def __repr__(self) -> str:
        return f"<MatrixSeries of {len(self):,}, from {self.label(0)} to {self.label(-1)}>"

    @property
    def is_about_mean(self) -> bool:
        """Whether each demand's own load is its mean. With hand-written profiles it need not be."""
        return np.allclose(self.factors.mean(axis=0), 1)

    def label(self, matrix: int) -> str:
        """A matrix's time in messages: ``2004-03-01 12:05``, or ``12:05``."""
        time_s = float(self.times_s[matrix])
        if _DATES_S[0] <= self.times_s[0] and time_s < _DATES_S[1]:
            text = datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M:%S")
        else:
            minutes, seconds = divmod(math.floor(time_s), 60)
            text = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        return text.removesuffix(":00")

    def profiles(self) -> tuple[Series, ...]:
        """A profile for each demand. They share this array, and copy nothing."""
        is_even = np.array_equal(self.times_s, np.arange(len(self)) * self.step_s)
        times_s = () if is_even else _Column(self.times_s[:, None], 0)
        columns = range(self.factors.shape[1])
        return tuple(Series(self.step_s, _Column(self.factors, at), times_s) for at in columns)


def gathered(profiles: Sequence[object]) -> MatrixSeries | None:
    """The profiles as one series, if all that there are step together. No profile is steady."""
    given = [profile for profile in profiles if profile is not None]
    series = [profile for profile in given if isinstance(profile, Series)]
    if not series or len(series) < len(given):
        return None
    first = series[0]
    clock = first.step_s, len(first.factors), first.times_s
    if any((each.step_s, len(each.factors), each.times_s) != clock for each in series):
        return None
    steady = np.ones(len(first.factors))
    columns = [p.factors if isinstance(p, Series) else steady for p in profiles]
    table = first.factors.table if isinstance(first.factors, _Column) else steady[:0, None]
    shared = table.shape[1] == len(columns) and all(
        isinstance(column, _Column) and column.table is table and column.position == position
        for position, column in enumerate(columns)
    )
    factors = table if shared else sealed(np.stack([np.asarray(c, float) for c in columns], axis=1))
    return MatrixSeries(factors, first.step_s, np.asarray(first.times_s) if first.times_s else None)
