"""A plan's metrics, gathered into one result."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from routefw.analysis.failures import Failure, FailureKind, study_failures
from routefw.analysis.loads import link_loads, max_utilization, reserved_loads
from routefw.analysis.lsps import count_lsps
from routefw.analysis.series import Peak, peak_over_series
from routefw.hookspecs import Progress
from routefw.model import InputError, Plan, Table
from routefw.routing import Reaction, plan_problem

if TYPE_CHECKING:
    from routefw.teletraffic import Prediction

_ROWS_SHOWN = 10
_UNROUTED_LISTED = 1000
_REACTIONS = {
    "none": "Traffic moves only to backups, as with the controller away; try --reaction local.",
    "local": "Each trunk moves to the live routes that it has, and the IGP converges.",
    "replan": "Each trunk moves to its live routes, and then the method is asked.",
}


def evaluate(
    plan: Plan,
    *,
    failures: FailureKind | None = None,
    reroute: bool = False,
    blocking: bool = True,
    progress: Progress | None = None,
    reaction: Reaction | None = None,
) -> "Evaluation":
    """Work out a plan's link loads and metrics.

    ``failures`` fails each link, node or shared-risk group in turn. The ``reaction`` is ``none``
    by default: traffic moves only to the plan's backups. With ``local`` each trunk moves to the
    live routes that it has, and with ``replan``, or ``reroute``, the plan's method is asked too.
    Where services have calls, the loss model predicts their blocking, unless ``blocking`` is false.
    """
    if reroute and reaction not in (None, "replan"):
        raise InputError(f"--reroute means --reaction replan, not {reaction}; give one of them")
    if (reroute or reaction) and not failures:
        flag = "--reroute" if reroute else "--reaction"
        raise InputError(f"{flag} needs --failures links, nodes or srlgs")
    reaction = reaction or ("replan" if reroute else "none")
    if problem := plan_problem(plan, plan.scenario):
        raise InputError(f"invalid plan: {problem}")
    predicted = studied = None
    if blocking and any(service.calls for service in plan.scenario.services):
        from routefw.teletraffic import predict_blocking

        predicted = predict_blocking(plan)
    if failures:
        progress = progress or (lambda _: None)
        studied = study_failures(plan, failures, reaction, progress)
    return Evaluation(plan, link_loads(plan), predicted, studied, reaction)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What the model predicts for a plan. ``loads_mbps`` is indexed by link id."""

    plan: Plan
    loads_mbps: NDArray[np.float64]
    prediction: "Prediction | None" = None
    failures: Sequence[Failure] | None = None
    reaction: Reaction = "none"

    @property
    def max_utilization(self) -> float:
        return max_utilization(self.plan.scenario.network, self.loads_mbps)

    @property
    def bandwidth_usage_mbps(self) -> float:
        """The sum of the link loads."""
        return float(self.loads_mbps.sum())

    @cached_property
    def lsps(self) -> int:
        """Distinct pairs of service and route, whatever their role. VPNs share them."""
        return count_lsps(self.plan)

    @cached_property
    def unrouted_mbps(self) -> NDArray[np.float64]:
        """By demand, what the plan leaves out: all of it, or the part that is not admitted."""
        return self.plan.scenario.demand_arrays.mbps * (1 - self.plan.arrays.admitted)

    @cached_property
    def reserved_mbps(self) -> NDArray[np.float64]:
        """Per link, with backups and after overbooking."""
        return reserved_loads(self.plan)

    @cached_property
    def peak(self) -> Peak | None:
        """Where the scenario has a series of matrices: the worst of them for this plan."""
        return peak_over_series(self.plan)

    def metrics(self) -> dict[str, Any]:
        """The figures that every plan has, and its peak over any series."""
        plan, peak = self.plan, self.peak
        return {
            "max_utilization": self.max_utilization,
            **({"peak_utilization": peak.utilization, "peak_matrix": peak.matrix} if peak else {}),
            "max_reserved_utilization": max_utilization(plan.scenario.network, self.reserved_mbps),
            "bandwidth_usage_mbps": self.bandwidth_usage_mbps,
            "lsps": self.lsps,
            "trunks": len(plan.arrays.trunks),
            "unrouted_demands": len(plan.arrays.unrouted),
            "partly_admitted_trunks": len(self._left_out) - len(plan.arrays.unrouted),
            "unrouted_mbps": math.fsum(self.unrouted_mbps[self._left_out].tolist()),
        }

    @cached_property
    def _left_out(self) -> NDArray[np.int64]:
        """The unrouted demands, and then those that are admitted in part."""
        arrays = self.plan.arrays
        return np.append(arrays.unrouted, arrays.trunks[arrays.admitted[arrays.trunks] < 1])

    def _left_out_rows(self, places: Iterable[int]) -> Iterator[tuple[str, float, str]]:
        arrays = self.plan.arrays
        for place in places:
            demand = int(self._left_out[place])
            partly = f"admitted in part: {100 * arrays.admitted[demand]:.4g}%"
            reason = arrays.reasons[place] if place < len(arrays.reasons) else partly
            yield self.plan.scenario.demand(demand).name, float(self.unrouted_mbps[demand]), reason

    def to_json(self) -> dict[str, Any]:
        document = {"method": self.plan.method, **self.metrics()}
        document["link_loads"] = list(self._link_rows())
        document["unrouted"] = [
            {"name": name, "mbps": mbps, "reason": reason}
            for name, mbps, reason in self._left_out_rows(
                range(min(len(self._left_out), _UNROUTED_LISTED))
            )
        ]
        if predicted := self.prediction:
            document["blocking"] = predicted.blocking
            document["max_pair_blocking"] = predicted.max_pair_blocking
            document["bandwidth_denial"] = predicted.bandwidth_denial
            document["services"] = {n: {"blocking": b} for n, b in predicted.services.items()}
        if self.failures is not None:
            document["reaction"] = self.reaction
            document["failures"] = [asdict(failure) for failure in self.failures]
        # A method's own metrics never replace those that the framework worked out.
        return document | {k: v for k, v in self.plan.metrics.items() if k not in document}

    def rows(self) -> Iterator[Mapping[str, Any]]:
        """A row for each failure if any were studied, else for each link."""
        return self._link_rows() if self.failures is None else map(asdict, self.failures)

    def _link_rows(self) -> Iterator[Mapping[str, Any]]:
        links = self.plan.scenario.network.links
        for link, load, reserved in zip(
            links, self.loads_mbps.tolist(), self.reserved_mbps.tolist(), strict=True
        ):
            yield {
                "id": link.id,
                "source": link.source,
                "target": link.target,
                "capacity_mbps": link.capacity_mbps,
                "load_mbps": load,
                "reserved_mbps": reserved,
                "utilization": load / link.capacity_mbps,
            }

    def tables(self) -> list[Table]:
        tables = [self._summary(), self._busiest_links()]
        if len(unrouted := self._left_out):
            largest = np.argsort(-self.unrouted_mbps[unrouted], kind="stable")[:_ROWS_SHOWN]
            rows = list(self._left_out_rows(largest.tolist()))
            tables.append(_top("Unrouted", ("Demand", "Mbit/s", "Reason"), rows, len(unrouted)))
        if self.prediction:
            tables.append(_blocking(self.prediction))
        if self.failures is not None:
            tables.append(_worst(self.failures, self.reaction))
        return tables

    def _summary(self) -> Table:
        plan, common = self.plan, self.metrics()
        rows = [*common.items(), *(r for r in _flattened(plan.metrics) if r[0] not in common)]
        note = "Some links are offered more than they can carry." * (
            self.max_utilization > 1 + 1e-6
        )
        if self.peak:
            note = f"{self.peak.sentence(plan, self.max_utilization)} {note}".strip()
        title = f"{plan.method or 'plan'} on {plan.scenario.name or 'the network'}"
        return Table(title, ("", ""), rows, note)

    def _busiest_links(self) -> Table:
        network = self.plan.scenario.network
        capacities, loads = network.capacities_mbps, self.loads_mbps
        busiest = np.argsort(-loads / capacities, kind="stable")[:_ROWS_SHOWN].tolist()
        rows = [
            (network.label(k), loads[k], capacities[k], loads[k] / capacities[k]) for k in busiest
        ]
        columns = ("Link", "Load, Mbit/s", "Capacity, Mbit/s", "Utilization")
        return _top("Busiest links", columns, rows, len(network.links))


def _blocking(predicted: "Prediction") -> Table:
    worst = f" ({predicted.worst_pair.name})" if predicted.worst_pair else ""
    rows = [
        ("all calls", predicted.blocking),
        (f"worst pair{worst}", predicted.max_pair_blocking),
        ("bandwidth denial", predicted.bandwidth_denial),
        *((f"service {name}", blocking) for name, blocking in predicted.services.items()),
    ]
    return Table("Predicted blocking", ("", ""), rows)


def _worst(failures: Sequence[Failure], reaction: Reaction) -> Table:
    worst = sorted(failures, key=lambda f: (-f.lost_mbps, -f.max_utilization))[:_ROWS_SHOWN]
    rows = [(f.name, f.lost_mbps, f.lost_protected_mbps, f.max_utilization) for f in worst]
    columns = ("Failure", "Lost, Mbit/s", "Of it protected", "Max utilization")
    note = f"Reaction: {reaction}. {_REACTIONS[reaction]}"
    if stuck := [failure for failure in failures if failure.note]:
        note += f" It found no plan after {len(stuck)} of them, where the old plan stands."
        note += f" {stuck[0].name}: {stuck[0].note}"
    return _top("Worst failures", columns, rows, len(failures))._replace(note=note)


def _top(title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]], total: int) -> Table:
    return Table(
        title if len(rows) == total else f"{title} ({len(rows)} of {total:,})", columns, rows
    )


def _flattened(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A method's metrics as rows. Lists, and maps too long to read, are only counted."""
    for name, value in metrics.items():
        if isinstance(value, Mapping) and len(value) <= 16:
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, Mapping | list | tuple):
            yield f"{prefix}{name}", f"{len(value):,} listed"
        else:
            yield f"{prefix}{name}", value
