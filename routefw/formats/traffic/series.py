"""From the matrices that a reader found to demands with a series, whatever the format."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from routefw.formats.demand_columns import Matrices, ends_of
from routefw.formats.draft import Draft
from routefw.formats.text.document import Document
from routefw.formats.text.times import step_between
from routefw.formats.text.units import counted, format_duration
from routefw.formats.traffic.loads import add_matrix
from routefw.model import InputError, MatrixSeries
from routefw.model.arrays import Floats, Ints, Mask, distinct, sealed, sums

MAX_LOADS = 2**28
"""Matrices times demands: 2 GiB."""
_GAP_STEPS = 1.5
_NAMED = 3


def tabulate(keys: Ints, steps: Ints, mbps: Floats, count: int) -> tuple[Ints, Floats]:
    """Loads listed by key and step, as the distinct keys and ``count`` rows of their loads."""
    first, columns = distinct(keys)
    require_size(count, len(first))
    loads = sums(steps * len(first) + columns, mbps, count * len(first))
    return keys[first], loads.reshape(count, len(first))


def require_size(matrices: int, demands: int) -> None:
    if matrices * demands > MAX_LOADS:
        raise InputError(
            f"{matrices:,} matrices of {demands:,} demands are over the limit of "
            f"{MAX_LOADS:,} loads in all"
        )


def settle_series(document: Document, draft: Draft) -> None:
    """Give each demand its mean over the draft's matrices, and its column of them as a profile."""
    matrices, draft.matrices = draft.matrices, None
    if matrices is None:
        return
    if len(matrices.mbps) == 1:
        _unknown_as_zero(matrices, np.ones(1, np.bool_), document)
        add_matrix(matrices.keys, matrices.mbps[0], draft)
        return
    step_s = matrices.step_s
    if matrices.times_s is None:
        step_s = document.hints.step_s or step_s or step_between(document, len(matrices.mbps))
        matrices = replace(matrices, times_s=np.arange(len(matrices.mbps), dtype=float) * step_s)
    order, times_s = _in_order(matrices)
    step_s = step_s or _usual_step_s(times_s)
    columns = _between_nodes(matrices, draft)
    measured = _measured(matrices, columns, document)
    _unknown_as_zero(matrices, measured, document)
    measured = measured[order]
    if not measured.any():
        raise InputError(f"all {len(order):,} matrices are empty")
    keys, mbps = matrices.keys[columns], matrices.mbps[np.ix_(order[measured], columns)]
    keys, mbps = _added_up(keys, mbps)
    means = mbps.mean(axis=0)
    mbps /= np.where(means > 0, means, 1)
    series = MatrixSeries(sealed(mbps), step_s, times_s[measured])
    _name_gaps(series, document)
    draft.columns().extend(keys, means, series.profiles() if len(series) > 1 else ())


def _in_order(matrices: Matrices) -> tuple[Ints, Floats]:
    assert matrices.times_s is not None
    order = np.argsort(matrices.times_s, kind="stable")
    times_s = matrices.times_s[order]
    if len(repeats := np.flatnonzero(np.diff(times_s) == 0)):
        one, other = (matrices.name(int(row)) for row in order[repeats[0] : repeats[0] + 2])
        raise InputError(
            f"{one} and {other} have the same time. If the clocks went back, give times in UTC"
        )
    return order, times_s


def _usual_step_s(times_s: Floats) -> float:
    """The lower median, so that of two steps the longer is the gap."""
    steps_s = np.sort(np.diff(times_s))
    return float(steps_s[(len(steps_s) - 1) // 2])


def _between_nodes(matrices: Matrices, draft: Draft) -> Ints:
    """The columns that ever have traffic from one node to another."""
    sources, targets = ends_of(matrices.keys)
    used = (matrices.mbps > 0).any(axis=0)
    if count := np.count_nonzero(used & (sources == targets)):
        draft.dropped["self-demand"] += int(count)
    # In a series, zero is an ordinary load.
    del draft.dropped["zero demand"]
    return np.flatnonzero(used & (sources != targets))


def _measured(matrices: Matrices, columns: Ints, document: Document) -> Mask:
    measured = np.count_nonzero((matrices.mbps > 0)[:, columns], axis=1) > 0
    if empty := np.flatnonzero(~measured).tolist():
        what = counted(len(empty), "empty matrix", "empty matrices")
        names = _some(map(matrices.name, empty[:_NAMED]), len(empty))
        document.note(f"left out {what} as not measured ({names})")
    return np.asarray(measured)


def _unknown_as_zero(matrices: Matrices, measured: Mask, document: Document) -> None:
    if not (unknown := np.isnan(matrices.mbps)).any():
        return
    matrices.mbps[unknown] = 0
    if count := np.count_nonzero(unknown[measured] & np.not_equal(*ends_of(matrices.keys))):
        document.note(f"took {counted(int(count), 'cell')} without a value as no traffic")


def _added_up(keys: Ints, mbps: Floats) -> tuple[Ints, Floats]:
    """Columns repeat where several hosts stand for one switch."""
    first, columns = distinct(keys)
    if len(first) == len(keys):
        return keys, mbps
    totals = np.zeros((len(first), len(mbps)))
    np.add.at(totals, columns, mbps.T)
    return keys[first], totals.T.copy()


def _name_gaps(series: MatrixSeries, document: Document) -> None:
    steps_s = np.diff(series.times_s)
    if len(gaps := np.flatnonzero(steps_s > _GAP_STEPS * series.step_s)):
        longest = np.sort(gaps[np.argsort(-steps_s[gaps], kind="stable")[:_NAMED]]).tolist()
        names = (
            f"{format_duration(steps_s[at])} from {series.label(at)} to {series.label(at + 1)}"
            for at in longest
        )
        document.note(f"the series has {counted(len(gaps), 'gap')} ({_some(names, len(gaps))})")


def _some(names: Iterable[str], count: int) -> str:
    return ", ".join(names) + (f" and {count - _NAMED:,} more" if count > _NAMED else "")
