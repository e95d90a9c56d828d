"""What ``study`` returns, for programs and for people."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.experiments.grid import Case, describe, swept_values
from routefw.experiments.studies.method_run import Terms
from routefw.experiments.studies.outcomes import FAILED, INTACT, Figures, Outcomes
from routefw.experiments.studies.summary import summarise
from routefw.model import Table
from routefw.model.result import Displayed

_FIELDS = (
    *("network", "method", "matrix", "time_s", "planned_on", "failure"),
    *("max_utilization", "delivered_share", "optimum", "reachable_share", "ratio"),
    *("mbps_moved", "solve_s"),
)
_ROWS_AT_ONCE = 1000
_MOST_NETWORK_LINES = 60
_MOST_FAILURE_LINES = 20

_SUMMARY_COLUMNS = {
    "rows": "Rows",
    "rows_dropping": "Drop",
    "rows_failed": "Failed",
    "mean_utilization": "Mean util.",
    "max_utilization": "Peak util.",
    "mean_delivered_share": "Delivered",
    "mean_ratio": "Mean ratio",
    "max_ratio": "Worst ratio",
    "mean_mbps_moved": "Moved, Mbit/s",
    "median_solve_s": "Solve, s",
}
_ALWAYS_SHOWN = "rows", "mean_utilization", "max_utilization", "mean_delivered_share"


@dataclass(frozen=True, eq=False, repr=False)
class Study(Displayed):
    """The rows of a study, held as arrays, with their ``summary`` and the runs that failed.

    ``rows()`` makes one record at a time, and ``pandas.DataFrame(study.columns())`` a table.
    ``resumed`` counts the runs that an earlier study had kept.
    """

    outcomes: Sequence[Outcomes]
    _cases: Sequence[Case]
    _terms: Terms
    failure_kind: str | None
    _unread: Mapping[str, str]
    resumed: int = 0

    def __repr__(self) -> str:
        return f"<Study of {', '.join(self._methods)} on {len(self.outcomes)} networks>"

    @property
    def ok(self) -> bool:
        return not self.failures

    @cached_property
    def _methods(self) -> list[str]:
        return list(dict.fromkeys(case.method.name for case in self._cases))

    @cached_property
    def settings(self) -> list[Case]:
        """A method that lacks a swept option has rows at each value, but counts once."""
        return list({case.identity: case.narrowed() for case in self._cases}.values())

    @cached_property
    def failures(self) -> list[dict[str, Any]]:
        """What could not be run. ``method`` is ``None`` for an unread network or an optimum."""
        listed: list[dict[str, Any]] = [
            {"network": file, "method": None, "point": {}, "matrices": None, "error": error}
            for file, error in self._unread.items()
        ]
        for outcomes in self.outcomes:
            for case in (None, *self.settings):
                listed += (
                    {
                        "network": outcomes.subject.name,
                        "method": case and case.method.name,
                        "point": dict(case.point) if case else {},
                        "matrices": [first, last],
                        "error": error if case else f"the optimum: {error}",
                    }
                    for first, last, error in outcomes.errors(case)
                )
        return listed

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """An entry for each method and setting, over all networks."""
        return [self._entry(case, self.outcomes) for case in self.settings]

    @cached_property
    def by_network(self) -> list[dict[str, Any]]:
        """The same entries for each network alone."""
        return [
            {"network": outcomes.subject.name, **self._entry(case, [outcomes])}
            for outcomes in self.outcomes
            for case in self.settings
        ]

    def _entry(self, case: Case, networks: Sequence[Outcomes]) -> dict[str, Any]:
        figures = [outcomes.figures(case) for outcomes in networks]
        entry = {"method": case.method.name, "point": dict(case.point)}
        entry |= {"options": case.shown_options, **summarise(Figures.pooled(figures))}
        if self.failure_kind:
            for name, where in (("intact", INTACT), ("under_failure", FAILED)):
                entry[name] = summarise(Figures.pooled([each.at(where) for each in figures]))
        return entry

    def columns(self) -> dict[str, NDArray[Any]]:
        """The rows as an array for each field, without the methods' own. NaN stands for null."""
        parts = [self._columns(each, case) for each in self.outcomes for case in self._cases]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _columns(self, outcomes: Outcomes, case: Case) -> dict[str, NDArray[Any]]:
        subject, figures = outcomes.subject, outcomes.figures(case)
        matrix, failure = where = np.nonzero(~np.isnan(figures.max_utilization))
        shown = figures.at(where)._asdict()
        shown["ratio"] = np.where(np.isinf(shown["rank"]), np.nan, shown["rank"])
        shown["matrix"], shown["time_s"] = matrix, subject.times_s[matrix]
        steps = range(len(subject.matrices))
        shown["planned_on"] = np.fromiter(map(self._terms.schedule.planned_on, steps), int)[matrix]
        shown["failure"] = np.array(list(subject.failures), object)[failure]
        labels = {"network": subject.name, "method": case.method.name}
        labels |= {f"option.{k}" if k in _FIELDS else k: v for k, v in case.point.items()}
        columns = {name: _repeated(label, len(matrix)) for name, label in labels.items()}
        return columns | {name: shown[name] for name in _FIELDS if name not in labels}

    def rows(self) -> Iterator[Mapping[str, Any]]:
        """A row for each network, point of the sweep, method, matrix and failure, in that order."""
        for outcomes in self.outcomes:
            for case in self._cases:
                columns, own = self._columns(outcomes, case), outcomes.metrics(case)
                for start in range(0, len(columns["matrix"]), _ROWS_AT_ONCE):
                    cells = [_plain(c[start : start + _ROWS_AT_ONCE]) for c in columns.values()]
                    for values in zip(*cells, strict=True):
                        row = dict(zip(columns, values, strict=True))
                        figures = row["failure"] is None and own.get(row["matrix"])
                        yield row | figures | row if figures else row

    def to_json(self) -> dict[str, Any]:
        return {**self.streamed_json(), "rows": list(self.rows())}

    def streamed_json(self) -> dict[str, Any]:
        """``to_json()`` with the rows as an iterator, which the command prints as they come."""
        terms = self._terms
        return {
            "ok": self.ok,
            "networks": [
                {
                    "name": subject.name,
                    "nodes": len(subject.scenario.network.nodes),
                    "links": len(subject.scenario.network.links),
                    "demands": subject.matrices.shape[1],
                    "matrices": len(subject.matrices),
                    "failures": len(subject.failures) - 1,
                    "assumptions": list(subject.assumptions),
                }
                for subject in (outcomes.subject for outcomes in self.outcomes)
            ],
            "methods": self._methods,
            "sweep": swept_values(self._cases),
            "failure_kind": self.failure_kind,
            "reaction": terms.reaction,
            **terms.schedule._asdict(),
            "seed": terms.seed,
            "summary": self.summary,
            "by_network": self.by_network,
            "failures": self.failures,
            "rows": self.rows(),
        }

    def tables(self, *, whole: bool = False) -> list[Table]:
        """The ``whole`` has every table in full, and what was assumed."""
        by_network = whole or len(self.by_network) <= _MOST_NETWORK_LINES
        scopes = {"": ""}
        if self.failure_kind:
            kind, reaction = self.failure_kind, self._terms.reaction
            scopes = {"intact": ", intact", "under_failure": f", {kind} failed ({reaction})"}
        tables = [_table(self.title + end, self.summary, scope) for scope, end in scopes.items()]
        notes = [*self._notes(), *["--report and --json list each network."] * (not by_network)]
        tables[-1] = tables[-1]._replace(note=" ".join(notes))
        if by_network and (whole or len(self.outcomes) > 1):
            tables += (_table(f"By network{e}", self.by_network, s) for s, e in scopes.items())
        subjects = [outcomes.subject for outcomes in self.outcomes]
        assumed = [(s.name, "; ".join(s.assumptions)) for s in subjects if s.assumptions]
        if whole and assumed:
            tables.append(Table("Assumed", ("Network", "On reading it"), assumed))
        if self.failures:
            rows = [
                (run["network"], _label(run), _span(run["matrices"]), run["error"])
                for run in self.failures
            ]
            shown = rows if whole else rows[:_MOST_FAILURE_LINES]
            title = "Failed runs" + f" ({len(shown)} of {len(rows):,})" * (len(shown) < len(rows))
            tables.append(Table(title, ("Network", "Method", "Matrices", "Error"), shown))
        return tables

    @property
    def title(self) -> str:
        networks = [outcomes.subject for outcomes in self.outcomes]
        matrices = sum(len(subject.matrices) for subject in networks)
        where = networks[0].name if len(networks) == 1 else f"{len(networks):,} networks"
        return f"{where}, {matrices:,} matrices" if matrices > 1 else where

    def _notes(self) -> Iterator[str]:
        yield "Utilization is that of the busiest link, and the ratio is to the least possible."
        if any(entry["rows_dropping"] or entry["rows_failed"] for entry in self.summary):
            yield "A method that leaves traffic out of any row (Drop), or fails, has no ratio."
        lag, every = self._terms.schedule
        if lag:
            yield f"Plans lag by {lag}; until matrix {lag}, the plan for matrix 0 stands."
        if every > 1:
            yield f"Methods plan once in {every} matrices."


def _table(title: str, entries: Sequence[Mapping[str, Any]], scope: str) -> Table:
    figures = [entry[scope] if scope else entry for entry in entries]
    shown = {
        name: heading
        for name, heading in _SUMMARY_COLUMNS.items()
        if name in _ALWAYS_SHOWN
        or any(each["mean_optimum" if name.endswith("_ratio") else name] for each in figures)
    }
    names = ["network"] * ("network" in entries[0])
    rows = [
        (*(entry[name] for name in names), _label(entry), *(_cell(each, name) for name in shown))
        for entry, each in zip(entries, figures, strict=True)
    ]
    return Table(title, (*map(str.capitalize, names), "Method", *shown.values()), rows)


def _cell(figures: Mapping[str, Any], name: str) -> Any:
    value = figures[name]
    if value and name.endswith("_share") and 0.9999 < value < 1 - 1e-9:
        return 0.9999  # Tables show four digits, at which a small loss must not read as none.
    return float(f"{value:.2g}") if value and name.endswith("_s") else value


def _label(entry: Mapping[str, Any]) -> str | None:
    return entry["method"] and describe(entry["method"], entry["point"])


def _span(matrices: Sequence[int] | None) -> str | None:
    return " to ".join(map(str, dict.fromkeys(matrices))) if matrices else None


def _repeated(label: Any, count: int) -> NDArray[Any]:
    if isinstance(label, int | float):
        return np.full(count, label)
    column = np.empty(count, object)
    column.fill(label)
    return column


def _plain(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f" and (missing := np.isnan(column)).any():
        column = np.where(missing, None, column)  # type: ignore[call-overload]
    values: list[Any] = column.tolist()
    return values
