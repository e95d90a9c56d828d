"""``--matrix``: which part of a series a command works on."""

import re
from dataclasses import replace

import numpy as np

from routefw.formats.text.document import Document
from routefw.model import InputError, MatrixSeries, Scenario
from routefw.model.arrays import Floats

MEAN_NOTE = "each demand is its mean over the {:,} matrices; a link's peak is higher (--matrix)"
_WORDS = ("all", "mean", "peak", "max")
_RANGE = re.compile(r"([0-9]{0,9})(-|\.\.|:)([0-9]{0,9})|([0-9]{1,9})")


def check_choice(choice: str) -> None:
    if choice not in _WORDS and not _RANGE.fullmatch(choice):
        raise InputError(
            f'--matrix "{choice:.40}": write a number from 0, a range such as 0-11, '
            "or mean, peak, max or all"
        )


def pick(scenario: Scenario, choice: str | None, document: Document) -> Scenario:
    """The scenario with the matrices that ``choice`` names. Notes what its demands then are."""
    series = scenario.series
    rows = _rows(choice, len(series) if series else 1)
    if not series:
        return scenario
    if choice == "peak":
        busiest = int((series.factors @ scenario.demand_arrays.mbps).argmax())
        document.note(
            f"took matrix {busiest} ({series.label(busiest)}), which has the most traffic"
        )
        return _with_factors(scenario, series.factors[busiest])
    if choice == "max":
        return _with_factors(scenario, series.factors.max(axis=0))
    if len(rows) == 1:
        return _with_factors(scenario, series.factors[rows[0]])
    is_mean = len(rows) < len(series) or series.is_about_mean
    if choice == "mean" or (is_mean and choice != "all"):
        document.note(MEAN_NOTE.format(len(rows)))
    if choice == "mean":
        return _with_factors(scenario, series.factors.mean(axis=0))
    if len(rows) == len(series):
        return scenario
    factors = series.factors[rows.start : rows.stop]
    means = factors.mean(axis=0)
    part = MatrixSeries(
        factors / np.where(means > 0, means, 1),
        series.step_s,
        series.times_s[rows.start : rows.stop],
    )
    return _with_factors(scenario, means, part)


def _rows(choice: str | None, count: int) -> range:
    if not (given := _RANGE.fullmatch(choice or "")):
        return range(count)
    first = int(given[4] or given[1] or 0)
    last = given[4] or given[3]
    # With a colon, as in Python, the end is left out.
    rows = range(first, int(last) + (given[2] != ":") if last else count)
    if not rows or rows.stop > count:
        have = f"the matrices are 0 to {count - 1:,}" if count > 1 else "there is only matrix 0"
        raise InputError(f"--matrix {choice}: {have}")
    return rows


def _with_factors(
    scenario: Scenario, factors: Floats, part: MatrixSeries | None = None
) -> Scenario:
    """Demands that are then zero are dropped, as a file's are."""
    demands = scenario.demand_arrays
    demands = replace(
        demands, mbps=demands.mbps * factors, profiles=part.profiles() if part else ()
    )
    return scenario.replace(demands=demands.take(np.flatnonzero(demands.mbps)))
