"""Cells of traffic to Mbit/s, and the nodes that a matrix without names stands for."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from routefw.formats.demand_columns import ends_of, key_of
from routefw.formats.draft import Draft
from routefw.formats.text.decimals import DecimalMarks
from routefw.formats.text.document import BARE_RATES, Document
from routefw.formats.text.grid import BLANK
from routefw.formats.text.names import in_matrix_order
from routefw.formats.text.table import UNSAVED, UNSAVED_CAUSE
from routefw.formats.text.units import MAX_NUMBER, rate_unit
from routefw.model import InputError
from routefw.model.arrays import Floats, Ints


def parse_loads(
    cells: Sequence[str], decimals: DecimalMarks, document: Document, unit: str
) -> Floats:
    """Mbit/s; and NaN for a cell such as ``n/a``."""
    if (numbers := plain_numbers(["\t".join(cells)], "\t", decimals)) is not None:
        return in_mbps(numbers[0], document, unit)
    if UNSAVED in cells:
        raise InputError(UNSAVED_CAUSE)
    return np.array(
        [np.nan if c.lower() in BLANK else document.rate(decimals.plain(c), unit) for c in cells]
    )


def plain_numbers(lines: list[str], separator: str | None, decimals: DecimalMarks) -> Floats | None:
    """The quick way, for rows of nothing but sound numbers that can be read in only one way."""
    if separator != "," and any("," in line for line in lines):
        if decimals.mark != "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    elif decimals.mark != "." and any("." in line for line in lines):
        return None
    if not all(line and not line.isspace() for line in lines):
        return None
    try:
        numbers: Floats = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if len(numbers) == len(lines) and are_sound(numbers) else None


def are_sound(numbers: Floats) -> bool:
    """Whether none is negative or too large. NaN stands for a load that was not measured."""
    return not ((numbers < 0) | (numbers > MAX_NUMBER)).any()


def in_mbps(numbers: Floats, document: Document, unit: str) -> Floats:
    """Converts in place, from ``unit`` or else from that of ``--unit``."""
    if not (unit := unit or document.unit or ""):
        document.note(BARE_RATES)
    elif not (size := rate_unit(unit)):
        raise InputError(f'"{unit:.40}" is not a unit of rate, such as kbit/s')
    elif size < 1:
        numbers /= float(1 / size)  # A thousand is exact, and a thousandth is not.
    else:
        numbers *= float(size)
    return numbers


def pair_keys(sources: Ints, targets: Ints, draft: Draft) -> Ints:
    keys: Ints = key_of(draft.columns().kind(draft.usual_service()), sources, targets)
    return keys


def add_matrix(keys: Ints, mbps: Floats, draft: Draft) -> None:
    """Add a demand for each key. An empty diagonal is no fault, and is not counted as dropped."""
    sources, targets = ends_of(keys)
    for kind, count in (
        ("zero demand", np.count_nonzero((mbps == 0) & (sources != targets))),
        ("self-demand", np.count_nonzero((mbps > 0) & (sources == targets))),
    ):
        if count:
            draft.dropped[kind] += int(count)
    kept = (mbps > 0) & (sources != targets)
    draft.columns().extend(keys[kept], mbps[kept])


class Order:
    """The node of each row and column of a matrix that names none."""

    def __init__(self, document: Document, draft: Draft) -> None:
        self._document, self._draft = document, draft
        own = f"{os.path.splitext(document.name)[0]}.hosts"
        beside = (file for file in (own, *map(str, draft.hosts_files)) if os.path.isfile(file))
        self._file = document.hints.hosts or next(beside, None)
        self._names = draft.hosts or in_matrix_order(draft.nodes)
        if self._file:
            with (listing := document.beside(self._file)).reading():
                lines = (line.strip() for line in listing.lines() if not line.startswith("# "))
                self._names = [draft.node_called(line) for line in lines]

    def __len__(self) -> int:
        return len(self._names)

    @property
    def unit(self) -> str:
        """Of the matrix's numbers."""
        return self._document.unit or self._draft.matrix_unit

    def keys(self, diagonal: bool = True) -> Ints:
        """The key of each cell, a row after another. Says which order was taken."""
        if not self._file:
            names = ", ".join(self._names[:3]) + ", …" * (len(self) > 3)
            self._document.note(
                f"took the matrix's rows and columns in the order {names} (--hosts)"
            )
        elif not self._document.hints.hosts:
            self._document.note(f"took the matrix's order from {Path(self._file).name} (--hosts)")
        if self.unit and not self._document.unit:
            self._document.note(f"took the matrix's rates as {self.unit}, as YATES does (--unit)")
        draft = self._draft
        nodes = np.array([draft.positions[draft.node_called(name)] for name in self._names])
        keys = pair_keys(nodes[:, None], nodes[None, :], draft)
        return keys.ravel() if diagonal else keys[~np.eye(len(nodes), dtype=bool)]

    def misfit(self, what: str, numbers: int) -> InputError:
        """For a matrix of ``numbers`` cells."""
        owner = f"{Path(self._file).name} lists" if self._file else "the network has"
        side = round(numbers**0.5)
        fits = f", which fits {side:,} nodes" if side**2 == numbers else ""
        return InputError(
            f"{what}{fits}; but {owner} {len(self):,}, so a matrix needs "
            f"{len(self) ** 2:,} numbers. If it is for only some nodes, list those with --hosts"
        )
