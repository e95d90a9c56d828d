"""Demands as a program has them: an array, a stack of arrays, a DataFrame, a dict or rows.

pandas is never imported: a table is whatever has ``columns``.
"""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC
from typing import Any

import numpy as np

from routefw.model.arrays import Floats, Ints
from routefw.model.demand_arrays import DemandArrays
from routefw.model.errors import InputError, unknown
from routefw.model.names import node_name
from routefw.model.series import USUAL_STEP_S, MatrixSeries
from routefw.model.traffic import DEFAULT_SERVICE

_HEADINGS = {
    "source": ("source", "src", "from", "origin"),
    "target": ("target", "dst", "to", "destination", "dest"),
    "service": ("service",),
    "vpn": ("vpn",),
    "duplex": ("duplex",),
    "mbps": ("mbps", "demand", "bandwidth", "load", "traffic", "rate", "volume", "value"),
    "time": ("time", "timestamp", "times", "step", "matrix"),
}
_KEY = ("source", "target", "service", "vpn", "duplex")

_Loads = dict[tuple[Any, ...], Any]
"""By the first two or more fields of ``_KEY``, a load, or one for each matrix."""


def is_table(demands: object) -> bool:
    """Whether it has a shape or keys, and so must not be taken for a list of its members."""
    if isinstance(demands, np.ndarray):
        return demands.dtype.kind not in "OUS"
    return isinstance(demands, Mapping) or hasattr(demands, "shape")


@dataclass
class TableReader:
    """``nodes`` are in the order of a matrix's rows, and ``aliases`` give further names to some.

    An array may also have a load for each of the ``present`` demands.
    """

    nodes: Sequence[str]
    services: Sequence[str]
    present: DemandArrays | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    unit_mbps: float = 1.0
    step_s: float | None = None
    note: Callable[[str], None] = logging.getLogger(__name__).warning

    def __post_init__(self) -> None:
        index = {name: position for position, name in enumerate(self.nodes)}
        self._index = {alias: index[name] for alias, name in self.aliases.items()} | index
        self._times: Any = None

    def read(self, table: Any) -> DemandArrays:
        loads = self._keyed(table)
        return self._of_array(table) if loads is None else self._of_loads(loads)

    def _keyed(self, table: Any) -> _Loads | None:
        """``None`` for numbers without names."""
        if hasattr(table, "columns"):
            return self._of_frame(table)
        if isinstance(table, Mapping):
            return self._of_mapping(table)
        if getattr(getattr(table, "index", None), "nlevels", 1) > 1:
            return _once(table.items())
        if not isinstance(table, list | tuple) or not table:
            return None
        if all(isinstance(row, tuple) and len(row) == 3 for row in table):
            return _once((row[:2], row[2]) for row in table)
        if all(isinstance(row, Mapping) and self._is_list(row) for row in table):
            names = dict.fromkeys(name for row in table for name in row)
            return self._of_columns({name: [row.get(name) for row in table] for name in names})
        if not all(isinstance(each, Mapping) or hasattr(each, "columns") for each in table):
            return None
        matrices = [each for each in map(self._keyed, table) if each is not None]
        return _stacked(matrices) if len(matrices) == len(table) else None

    def _is_list(self, headings: Iterable[Any]) -> bool:
        others = [name for name in headings if node_name(name) not in self._index]
        return {"source", "target"} <= _fields(others).keys()

    def _of_mapping(self, table: Mapping[Any, Any]) -> _Loads:
        if all(isinstance(key, str) for key in table) and self._is_list(table):
            return self._of_columns(table)
        if all(isinstance(row, Mapping) for row in table.values()):
            return {(a, b): mbps for a, row in table.items() for b, mbps in row.items()}
        return dict(table)

    def _of_frame(self, frame: Any) -> _Loads | None:
        headings = list(frame.columns)
        if len(set(headings)) < len(headings):
            raise InputError("demands: two columns of the table have the same heading")
        columns = {name: frame[name].to_numpy() for name in headings}
        if self._is_list(headings):
            return self._of_columns(columns)
        index = getattr(frame, "index", range(len(frame)))
        if getattr(index, "nlevels", 1) > 1:
            return self._of_frame(frame.reset_index())
        if all(isinstance(name, tuple) and node_name(name) not in self._index for name in headings):
            self._times = index
            return dict(columns)
        sources, numbered = list(index), list(index) == list(range(len(frame)))
        if numbered and headings == list(range(len(headings))):
            if not all(str(number) in self.nodes for number in headings):
                return None
        elif sum(node_name(name) in self._index for name in headings) * 2 < len(headings):
            raise InputError(
                "demands: a table needs the columns source, target and mbps, or a row and a "
                f"column for each node; this one has {', '.join(map(str, headings[:8]))}"
            )
        elif numbered and node_name(headings[0]) not in self._index:
            sources = list(columns.pop(headings[0]))
        elif numbered and len(sources) == len(headings):
            sources = headings
        pairs = ((a, b, mbps) for b in columns for a, mbps in zip(sources, columns[b], strict=True))
        return dict(sorted(_once(((a, b), mbps) for a, b, mbps in pairs).items(), key=self._row))

    def _row(self, item: tuple[tuple[Any, ...], Any]) -> int:
        return self._position(item[0][0])

    def _of_columns(self, table: Mapping[Any, Any]) -> _Loads:
        given = {name: _listed(table[heading]) for name, heading in _fields(table).items()}
        if "mbps" not in given:
            found = ", ".join(map(str, table))
            raise InputError(f"demands: name the column of loads mbps; the table has {found}")
        if len({*map(len, given.values())}) > 1:
            raise InputError("demands: the columns differ in length")
        keys = zip(*(given.get(name, [None] * len(given["mbps"])) for name in _KEY), strict=True)
        rows = zip(keys, given["mbps"], strict=True)
        if "time" not in given:
            return _once(rows)
        if None in given["time"]:
            raise InputError(f"demands: row {given['time'].index(None)} has no time")
        by_time: dict[Any, list[Any]] = {time: [] for time in sorted(set(given["time"]))}
        for time, row in zip(given["time"], rows, strict=True):
            by_time[time].append(row)
        self._times = list(by_time)
        return _stacked([*map(_once, by_time.values())])

    def _of_loads(self, loads: _Loads) -> DemandArrays:
        for key in loads:
            if not (isinstance(key, tuple) and 2 <= len(key) <= len(_KEY)):
                raise InputError(f"demands: expected a key (source, target), not {key!r:.60}")
        sources, targets, services, vpns, duplex = (
            [key[at] if at < len(key) else None for key in loads] for at in range(len(_KEY))
        )
        names = list(dict.fromkeys(node_name(vpn) for vpn in vpns if vpn is not None))
        numbers = {name: number for number, name in enumerate(names)}
        if odd := [flag for flag in duplex if flag not in (None, False, True)]:
            raise InputError(f"demands: duplex must be True or False, not {odd[0]!r:.60}")
        demands = DemandArrays(
            [*map(self._position, sources)],
            [*map(self._position, targets)],
            0.0,
            [*map(self._service, services)],
            [-1 if vpn is None else numbers[node_name(vpn)] for vpn in vpns],
            np.array([*map(bool, duplex)], np.bool_),
            names,
        )
        if (mbps := _numbers(list(loads.values()))).ndim > 2:
            raise InputError("demands: a pair takes one load, or a list with one for each matrix")
        return self._loaded(demands, np.atleast_2d(mbps.T))

    def _of_array(self, table: Any) -> DemandArrays:
        mbps, size = _numbers(table), len(self.nodes)
        is_square = mbps.ndim in (2, 3) and mbps.shape[-2:] == (size, size)
        width = mbps.shape[-1] if mbps.ndim in (1, 2) and not is_square else None
        if self.present and width == len(self.present):
            return self._loaded(self.present, np.atleast_2d(mbps), keep_idle=True)
        if not (is_square or width == size**2):
            each = f", or a load for each of the {len(self.present or ()):,} demands"
            raise InputError(
                f"demands: the array's shape is {mbps.shape}, but the network has {size:,} nodes. "
                f"Give ({size}, {size}), or (matrices, {size}, {size}){each * bool(self.present)}"
            )
        if all(map(str.isdecimal, self.nodes)) and self.nodes != sorted(self.nodes, key=int):
            self.note(
                f"took the array's rows and columns in the network's order, "
                f"{', '.join(self.nodes[:6])}{', …' * (size > 6)}, and not by number; "
                "a DataFrame or a dict names them"
            )
        pairs = DemandArrays(*np.divmod(np.arange(size**2), size), 0.0, self._service(None))
        return self._loaded(pairs, mbps.reshape(-1, size**2))

    def _loaded(self, demands: DemandArrays, mbps: Floats, keep_idle: bool = False) -> DemandArrays:
        """``mbps`` is by [matrix, demand]."""
        if not len(mbps):
            raise InputError("demands: the series has no matrix")
        between = demands.sources != demands.targets
        if (wrong := (mbps < 0) | np.isinf(mbps)).any():
            matrix, at = np.argwhere(wrong)[0]
            where = f"{self.nodes[demands.sources[at]]}→{self.nodes[demands.targets[at]]}"
            where += f" in matrix {matrix}" * (len(mbps) > 1)
            must = "must be a finite number of zero or more"
            raise InputError(f"demand {where}: the load {must}, not {mbps[matrix, at]}")
        if missing := np.count_nonzero(np.isnan(mbps) & between):
            self.note(f"took {missing:,} of the loads, which have no value, as no traffic")
        used = (mbps > 0).any(axis=0)
        if own := np.count_nonzero(used & ~between):
            self.note(f"left out the traffic from a node to itself, at {own:,} of the nodes")
        kept: Ints = np.flatnonzero(between & (used | keep_idle))
        mbps = np.nan_to_num(mbps[:, kept]) * self.unit_mbps
        means = mbps.mean(axis=0)
        factors = np.divide(mbps, means, out=np.ones_like(mbps), where=means > 0)
        profiles = MatrixSeries(factors, *self._clock()).profiles() if len(mbps) > 1 else ()
        return replace(demands.take(kept), mbps=means, profiles=profiles)

    def _clock(self) -> tuple[float, Floats | None]:
        """Dates give the times of the matrices. Anything else only puts them in order."""
        times = [] if self._times is None else list(self._times)
        if not times or not all(hasattr(time, "timestamp") for time in times):
            return self.step_s or USUAL_STEP_S, None
        times_s = np.array([time.timestamp() for time in times])
        return max(float(np.quantile(np.diff(times_s), 0.5, method="lower")), 1e-9), times_s

    def _position(self, node: object) -> int:
        if (name := node_name(node)) not in self._index:
            raise InputError(f"demands: {unknown('node', name, self.nodes)}")
        return self._index[name]

    def _service(self, name: str | None) -> int:
        if name is None:
            if DEFAULT_SERVICE.name not in self.services and len(self.services) > 1:
                raise InputError(
                    f"demands: name each one's service ({', '.join(self.services)}), in a column "
                    "service, or in keys (source, target, service)"
                )
            name = self.services[0] if len(self.services) == 1 else DEFAULT_SERVICE.name
        if name not in self.services:
            raise InputError(f"demands: {unknown('service', name, self.services)}")
        return self.services.index(name)


def _fields(headings: Iterable[Any]) -> dict[str, Any]:
    """The heading that gives each field."""
    plain = {re.sub(r"[\W_]", "", str(heading)).lower(): heading for heading in headings}
    return {
        name: plain[found[0]]
        for name, words in _HEADINGS.items()
        if (found := [word for word in words if word in plain])
    }


def _listed(column: Any) -> list[Any]:
    """Python's own values, with ``None`` for each of the ways to have none."""
    if isinstance(column, str) or not isinstance(column, Iterable):
        raise InputError(f"demands: a column must be a list, not {column!r:.60}")
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        naive = column.astype("datetime64[us]").tolist()
        return [time and time.replace(tzinfo=UTC) for time in naive]
    values = column.tolist() if hasattr(column, "tolist") else column
    return [None if str(value) in ("<NA>", "NaT") or value != value else value for value in values]


def _once(rows: Iterable[tuple[Any, Any]]) -> _Loads:
    loads: _Loads = {}
    for key, mbps in rows:
        if key in loads:
            raise InputError(f"demand {key[0]}→{key[1]} is listed twice; add the two together")
        loads[key] = mbps
    return loads


def _stacked(matrices: Sequence[_Loads]) -> _Loads:
    keys = dict.fromkeys(key for matrix in matrices for key in matrix)
    return {key: [matrix.get(key, 0.0) for matrix in matrices] for key in keys}


def _numbers(values: Any) -> Floats:
    try:
        return np.asarray(values.toarray() if hasattr(values, "toarray") else values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"demands: expected numbers in Mbit/s, in equal rows: {error}") from None
