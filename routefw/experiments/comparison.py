"""What ``compare`` returns, for programs and for people."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from routefw.experiments.grid import Case, describe, swept_values
from routefw.model import Table
from routefw.model.result import Displayed
from routefw.simulation.run_length import RunLength
from routefw.simulation.statistics.estimates import Estimate
from routefw.simulation.statistics.summary import MEASURES

_PLAN_COLUMNS = {
    "max_utilization": "Max utilization",
    "delivered_share": "Delivered share",
    "bandwidth_usage_mbps": "Usage, Mbit/s",
    "lsps": "LSPs",
    "unrouted_mbps": "Unrouted, Mbit/s",
}
_DROPPING = "A plan that delivers less than all has a lower utilization for that reason alone."
_MEASURE_COLUMNS = ("Blocking", "Worst pair", "Bandwidth denial")


@dataclass(frozen=True, eq=False)
class Comparison(Displayed):
    """``runs`` and ``failures`` are plain JSON values, in the order of the sweep.

    ``resumed`` counts the runs that an earlier comparison had kept.
    """

    scenario_name: str
    seed: int
    length: RunLength | None
    _cases: Sequence[Case]
    _outcomes: Mapping[str, dict[str, Any] | Exception]
    resumed: int = 0

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.runs)} runs, and {len(self.failures)} that failed>"

    @property
    def ok(self) -> bool:
        return not self.failures

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        return [
            self._run(case, record)
            for case in self._cases
            if isinstance(record := self._outcomes[case.identity], dict)
        ]

    @cached_property
    def failures(self) -> list[dict[str, Any]]:
        return [
            {"method": case.method.name, "point": dict(case.point), "error": str(error)}
            for case in self._cases
            if isinstance(error := self._outcomes[case.identity], Exception)
        ]

    def _run(self, case: Case, record: dict[str, Any]) -> dict[str, Any]:
        run = {
            "method": case.method.name,
            "point": dict(case.point),
            "load": case.load,
            "options": case.shown_options,
            **{name: record["metrics"][name] for name in _PLAN_COLUMNS},
            "metrics": record["metrics"],
        }
        if self.length is None:
            return run
        return {**run, **record["summary"], "difference": self._difference(case, record)}

    def _difference(self, case: Case, record: dict[str, Any]) -> dict[str, Any] | None:
        """This run less its baseline, sample by sample: the noise of shared arrivals cancels."""
        baseline = self._baseline(case)
        other = self._outcomes[baseline.identity]
        if baseline is case or isinstance(other, Exception):
            return None
        difference: dict[str, Any] = {
            "baseline": baseline.method.name,
            "point": dict(baseline.point),
        }
        for measure in MEASURES:
            paired = np.subtract(record["samples"][measure], other["samples"][measure])
            difference[measure] = Estimate.of(paired).to_json()
        return difference

    def _baseline(self, case: Case) -> Case:
        """The first method at the same point; for a lone method, its first setting at that load."""
        if len(self._methods) == 1:
            return next(other for other in self._cases if other.load == case.load)
        return next(other for other in self._cases if other.point == case.point)

    @cached_property
    def _methods(self) -> list[str]:
        return list(dict.fromkeys(case.method.name for case in self._cases))

    @cached_property
    def _sweep(self) -> dict[str, list[Any]]:
        return swept_values(self._cases)

    def to_json(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "scenario": self.scenario_name,
            "methods": self._methods,
            "sweep": self._sweep,
            "seed": self.seed,
            **(self.length.to_json() if self.length else {}),
            "runs": self.runs,
            "failures": self.failures,
        }

    def rows(self) -> Iterator[Mapping[str, Any]]:
        """A row for each run that finished."""
        for run in self.runs:
            row = {"method": run["method"], **run["point"]}
            row |= {name: value for name, value in run["metrics"].items() if name not in row}
            if self.length:
                row["calls"] = run["calls"]
                estimates = {measure: run[measure] for measure in MEASURES}
                estimates |= {f"{m}_difference": (run["difference"] or {}).get(m) for m in MEASURES}
                estimates["best_effort_delay_s"] = (run["best_effort"] or {}).get("delay_s")
                for name, estimate in estimates.items():
                    row[name], row[f"{name}_ci95"] = estimate.values() if estimate else (None, None)
            yield row

    def tables(self) -> list[Table]:
        plans = [[run[name] for name in _PLAN_COLUMNS] for run in self.runs]
        headings = list(_PLAN_COLUMNS.values())
        if any("peak_utilization" in run["metrics"] for run in self.runs):
            headings[:1] = "Max utilization, mean matrix", "Peak over the series"
            for row, run in zip(plans, self.runs, strict=True):
                row.insert(1, run["metrics"].get("peak_utilization"))
        title = f"Plans for {self.scenario_name or 'the network'}"
        table = self._table(title, self.runs, headings, plans)
        dropping = any(run["unrouted_mbps"] for run in self.runs)
        tables = [table._replace(note=_DROPPING) if dropping else table]
        if self.length and self.runs:
            tables.append(self._simulated())
        if self.length and any(run["difference"] for run in self.runs):
            tables.append(self._differences())
        if self.failures:
            errors = [[failure["error"]] for failure in self.failures]
            tables.append(self._table("Failed runs", self.failures, ["Error"], errors))
        return tables

    def _simulated(self) -> Table:
        columns = ["Calls", *_MEASURE_COLUMNS]
        cells = [[run["calls"], *(_text(run[m]) for m in MEASURES)] for run in self.runs]
        if any(run["best_effort"] for run in self.runs):
            columns.append("Best-effort delay, s")
            for run, row in zip(self.runs, cells, strict=True):
                row.append(run["best_effort"] and _text(run["best_effort"]["delay_s"]))
        note = f"{self.length}; seed {self.seed}. ± is the 95% interval."
        return self._table("Simulated calls", self.runs, columns, cells)._replace(note=note)

    def _differences(self) -> Table:
        runs = [run for run in self.runs if run["difference"]]
        cells = [[_signed(run["difference"][measure]) for measure in MEASURES] for run in runs]
        first = self._cases[0]
        setting = {name: value for name, value in first.point.items() if name != "load"}
        baseline = describe(first.method.name, setting if len(self._methods) == 1 else {})
        note = "On the same arrivals. * marks a difference whose interval leaves out zero."
        table = self._table(f"Difference from {baseline}", runs, _MEASURE_COLUMNS, cells)
        return table._replace(note=note)

    def _table(
        self,
        title: str,
        runs: Sequence[Mapping[str, Any]],
        columns: Sequence[str],
        cells: Sequence[Sequence[Any]],
    ) -> Table:
        rows = [
            (run["method"], *map(str, run["point"].values()), *row)
            for run, row in zip(runs, cells, strict=True)
        ]
        return Table(title, ("Method", *self._sweep, *columns), rows)


def _text(estimate: Mapping[str, Any]) -> str:
    return str(Estimate(**estimate))


def _signed(estimate: Mapping[str, Any]) -> str:
    clear = estimate["ci95"] is not None and abs(estimate["mean"]) > estimate["ci95"]
    return f"{'+' if estimate['mean'] > 0 else ''}{_text(estimate)}{' *' if clear else ''}"
