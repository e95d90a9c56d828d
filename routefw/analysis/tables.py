"""An evaluation as tables for people."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from routefw.analysis.failures.cases import Failure, FailureStudy
from routefw.analysis.metrics.crossing import Crossing
from routefw.analysis.records import first_rows
from routefw.model import Plan, Table
from routefw.model.arrays import Ints

if TYPE_CHECKING:
    from routefw.analysis.evaluation import Evaluation
    from routefw.teletraffic import Prediction

_REACTIONS = {
    "none": "Traffic moves only to backups, as with the controller away; try --reaction local.",
    "local": "Each trunk moves to the live routes that it has, and the IGP converges.",
    "replan": "Each trunk moves to its live routes, and then the method is asked.",
}


def left_out(plan: Plan) -> Ints:
    """The unrouted demands, and then those that are admitted in part."""
    arrays = plan.arrays
    return np.append(arrays.unrouted, arrays.trunks[arrays.admitted[arrays.trunks] < 1])


def left_out_rows(plan: Plan, largest_first: bool = False) -> Iterator[tuple[str, float, str]]:
    """The name, the Mbit/s that are left out, and why."""
    arrays, demands = plan.arrays, left_out(plan)
    mbps = plan.scenario.demand_arrays.mbps[demands] * (1 - arrays.admitted[demands])
    for place in np.argsort(-mbps, kind="stable") if largest_first else range(len(demands)):
        partly = f"admitted in part: {100 * arrays.admitted[demands[place]]:.4g}%"
        reason = arrays.reasons[place] if place < len(arrays.reasons) else partly
        yield plan.scenario.demand(int(demands[place])).name, float(mbps[place]), reason


class EvaluationTables:
    def __init__(self, result: "Evaluation", figures: Mapping[str, Any], most: int) -> None:
        self._result, self._figures, self._most = result, figures, most
        self._network = result.plan.scenario.network

    def __iter__(self) -> Iterator[Table]:
        result = self._result
        yield self._summary()
        yield self._busiest_links()
        if count := len(left_out(result.plan)):
            rows = left_out_rows(result.plan, largest_first=True)
            yield self._table("Unrouted", ("Demand", "Mbit/s", "Reason"), rows, count)
        if len(result.violations):
            yield result.violations.table(self._most)
        if result.prediction:
            yield _blocking(result.prediction)
        if result.failures is not None:
            yield self._worst_failures(result.failures)
        if result.worst:
            yield self._worst_links(result.worst)
            yield self._upgrades(result.worst)
        if result.crossing is not None:
            yield self._crossing(result.crossing)
        if result.availability:
            yield from result.availability.tables(self._most)

    def _table(
        self,
        title: str,
        columns: Sequence[str],
        rows: Iterable[Sequence[Any]],
        total: int,
        note: str = "",
    ) -> Table:
        return first_rows(title, columns, rows, self._most, total, note)

    def _summary(self) -> Table:
        result, plan, common = self._result, self._result.plan, self._figures
        rows = [*common.items(), *(r for r in _flattened(plan.metrics) if r[0] not in common)]
        note = "Some links are offered more than they can carry." * (
            result.max_utilization > 1 + 1e-6
        )
        if result.peak:
            note = f"{result.peak.sentence(plan, result.max_utilization)} {note}".strip()
        title = f"{plan.method or 'plan'} on {plan.scenario.name or 'the network'}"
        return Table(title, ("", ""), rows, note)

    def _busiest_links(self) -> Table:
        capacities, loads = self._network.capacities_mbps, self._result.loads_mbps
        rows = (
            (self._network.label(k), loads[k], capacities[k], loads[k] / capacities[k])
            for k in np.argsort(-loads / capacities, kind="stable").tolist()
        )
        columns = ("Link", "Load, Mbit/s", "Capacity, Mbit/s", "Utilization")
        return self._table("Busiest links", columns, rows, len(loads))

    def _worst_failures(self, failures: Sequence[Failure]) -> Table:
        rows = (
            (f.name, f.lost_mbps, f.lost_protected_mbps, f.max_utilization, f.busiest_link)
            for f in sorted(failures, key=lambda f: (-f.lost_mbps, -f.max_utilization))
        )
        columns = ("Failure", "Lost, Mbit/s", "Of it protected", "Max utilization", "On link")
        note = f"Reaction: {self._result.reaction}. {_REACTIONS[self._result.reaction]}"
        if stuck := [failure for failure in failures if failure.note]:
            note += f" It found no plan after {len(stuck)} of them, where the old plan stands."
            note += f" {stuck[0].name}: {stuck[0].note}"
        return self._table("Worst failures", columns, rows, len(failures), note)

    def _worst_links(self, study: FailureStudy) -> Table:
        capacities = self._network.capacities_mbps
        usual, worst = self._result.loads_mbps / capacities, study.worst_mbps / capacities
        rows = (
            (self._network.label(k), usual[k], worst[k], study.cause(k) or "nothing")
            for k in np.argsort(-worst, kind="stable").tolist()
        )
        columns = ("Link", "Utilization", "At worst", "When this fails")
        return self._table("Worst case by link", columns, rows, len(worst))

    def _upgrades(self, study: FailureStudy) -> Table:
        capacities, adding = self._network.capacities_mbps, study.to_add_mbps
        links = np.argsort(-adding, kind="stable")[: np.count_nonzero(adding)].tolist()
        rows = (
            (self._network.label(k), capacities[k], adding[k], study.cause(k) or "nothing")
            for k in links
        )
        note = "With this much more, n" if links else "N"
        note += "one of these failures overloads a link."
        if cutting := sum(failure.lost_mbps > 0 for failure in study.failures):
            note += (
                f" Traffic is left without a route by {cutting:,} of them, whatever the capacity."
            )
        columns = ("Link", "Capacity, Mbit/s", "Add, Mbit/s", "When this fails")
        return self._table("Capacity to add", columns, rows, len(links), note)

    def _crossing(self, crossing: Crossing) -> Table:
        result, total = self._result, float(crossing.mbps.sum())
        title = f"Trunks on {' and '.join(map(self._network.label, crossing.links))}"
        if result.after and result.failures:
            title += f" after {result.failures[0].name} fails"
        rows = (
            (result.plan.scenario.demand(int(demand)).name, mbps, mbps / total)
            for demand, mbps in zip(crossing.demands, crossing.mbps, strict=True)
        )
        note = "" if len(crossing) else "No traffic crosses it in this direction."
        return self._table(
            title, ("Trunk", "Mbit/s", "Part of its load"), rows, len(crossing), note
        )


def _blocking(predicted: "Prediction") -> Table:
    worst = f" ({predicted.worst_pair.name})" if predicted.worst_pair else ""
    rows = [
        ("all calls", predicted.blocking),
        (f"worst pair{worst}", predicted.max_pair_blocking),
        ("bandwidth denial", predicted.bandwidth_denial),
        *((f"service {name}", blocking) for name, blocking in predicted.services.items()),
    ]
    return Table("Predicted blocking", ("", ""), rows)


def _flattened(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A method's metrics as rows. Lists, and maps too long to read, are only counted."""
    for name, value in metrics.items():
        if isinstance(value, Mapping) and len(value) <= 16:
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, Mapping | list | tuple):
            yield f"{prefix}{name}", f"{len(value):,} listed"
        else:
            yield f"{prefix}{name}", value
