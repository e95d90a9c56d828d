"""A plan's metrics, gathered into one result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from routefw.analysis.failures import Failure, FailureKind, study_failures
from routefw.analysis.loads import link_loads, max_utilization, reserved_loads
from routefw.hookspecs import Progress
from routefw.model import InputError, Plan, Table
from routefw.routing import plan_problem

if TYPE_CHECKING:
    from routefw.teletraffic import Prediction

_ROWS_SHOWN = 10
_UNROUTED_LISTED = 1000


def evaluate(
    plan: Plan,
    *,
    failures: FailureKind | None = None,
    reroute: bool = False,
    blocking: bool = True,
    progress: Progress | None = None,
) -> "Evaluation":
    """Work out a plan's link loads and metrics.

    ``failures`` fails each link, node or shared-risk group in turn. Traffic then moves to the
    plan's backups; with ``reroute``, the plan's method runs again on what is left. Where services
    have calls, the loss model predicts their blocking, unless ``blocking`` is false.
    """
    if reroute and not failures:
        raise InputError("--reroute needs --failures links, nodes or srlgs")
    if problem := plan_problem(plan, plan.scenario):
        raise InputError(f"invalid plan: {problem}")
    predicted = studied = None
    if blocking and any(service.calls for service in plan.scenario.services):
        from routefw.teletraffic import predict_blocking

        predicted = predict_blocking(plan)
    if failures:
        progress = progress or (lambda _: None)
        studied = study_failures(plan, failures, reroute=reroute, progress=progress)
    return Evaluation(plan, link_loads(plan), predicted, studied)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What the model predicts for a plan. ``loads_mbps`` is indexed by link id."""

    plan: Plan
    loads_mbps: NDArray[np.float64]
    prediction: "Prediction | None" = None
    failures: Sequence[Failure] | None = None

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
        trunks = self.plan.trunks
        return len({(t.demand.service, route.links) for t in trunks for route in t.routes})

    @cached_property
    def reserved_mbps(self) -> NDArray[np.float64]:
        """Per link, with backups and after overbooking."""
        return reserved_loads(self.plan)

    def metrics(self) -> dict[str, Any]:
        """The figures that every plan has."""
        plan = self.plan
        return {
            "max_utilization": self.max_utilization,
            "max_reserved_utilization": max_utilization(plan.scenario.network, self.reserved_mbps),
            "bandwidth_usage_mbps": self.bandwidth_usage_mbps,
            "lsps": self.lsps,
            "trunks": len(plan.trunks),
            "unrouted_demands": len(plan.unrouted),
            "unrouted_mbps": math.fsum(entry.demand.mbps for entry in plan.unrouted),
        }

    def to_json(self) -> dict[str, Any]:
        document = {"method": self.plan.method, **self.metrics()}
        document["link_loads"] = list(self._link_rows())
        document["unrouted"] = [
            {"name": entry.demand.name, "mbps": entry.demand.mbps, "reason": entry.reason}
            for entry in self.plan.unrouted[:_UNROUTED_LISTED]
        ]
        if predicted := self.prediction:
            document["blocking"] = predicted.blocking
            document["max_pair_blocking"] = predicted.max_pair_blocking
            document["bandwidth_denial"] = predicted.bandwidth_denial
            document["services"] = {n: {"blocking": b} for n, b in predicted.services.items()}
        if self.failures is not None:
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
        if unrouted := self.plan.unrouted:
            largest = sorted(unrouted, key=lambda entry: -entry.demand.mbps)
            rows = [(u.demand.name, u.demand.mbps, u.reason) for u in largest[:_ROWS_SHOWN]]
            tables.append(_top("Unrouted", ("Demand", "Mbit/s", "Reason"), rows, len(unrouted)))
        if self.prediction:
            tables.append(_blocking(self.prediction))
        if self.failures is not None:
            tables.append(_worst(self.failures))
        return tables

    def _summary(self) -> Table:
        plan, common = self.plan, self.metrics()
        rows = [*common.items(), *(r for r in _flattened(plan.metrics) if r[0] not in common)]
        note = "Some links are offered more than they can carry." * (
            self.max_utilization > 1 + 1e-6
        )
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


def _worst(failures: Sequence[Failure]) -> Table:
    worst = sorted(failures, key=lambda f: (-f.lost_mbps, -f.max_utilization))[:_ROWS_SHOWN]
    rows = [(f.name, f.lost_mbps, f.lost_protected_mbps, f.max_utilization) for f in worst]
    columns = ("Failure", "Lost, Mbit/s", "Of it protected", "Max utilization")
    table = _top("Worst failures", columns, rows, len(failures))
    if stuck := [failure for failure in failures if failure.note]:
        note = f"The method found no plan after {len(stuck)} of them, where the old plan stands."
        return table._replace(note=f"{note} {stuck[0].name}: {stuck[0].note}")
    return table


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
