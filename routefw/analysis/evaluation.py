"""A plan's metrics, gathered into one result."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from routefw.analysis.failures.availability import Availability
from routefw.analysis.failures.cases import Failure, FailureStudy
from routefw.analysis.loads import max_utilization, reserved_loads
from routefw.analysis.metrics.crossing import Crossing
from routefw.analysis.metrics.delivery import delivered_mbps
from routefw.analysis.metrics.lsps import count_lsps
from routefw.analysis.metrics.series import Peak, peak_over_series
from routefw.analysis.metrics.violations import Violations
from routefw.analysis.records import LISTED, ROWS_SHOWN
from routefw.analysis.tables import EvaluationTables, left_out, left_out_rows
from routefw.model import InputError, Plan, Table
from routefw.model.result import Displayed
from routefw.routing import Reaction, RoutesInForce, routes_in_force

if TYPE_CHECKING:
    from routefw.teletraffic import Prediction

RowKind = Literal["links", "failures", "crossing", "availability", "violations"]


@dataclass(frozen=True, eq=False)
class Evaluation(Displayed):
    """What the model predicts for a plan. ``loads_mbps`` is indexed by link id."""

    plan: Plan
    loads_mbps: NDArray[np.float64]
    prediction: "Prediction | None" = None
    failures: Sequence[Failure] | None = None
    reaction: Reaction = "none"
    crossing: Crossing | None = None
    availability: Availability | None = None
    worst: FailureStudy | None = None
    """Each link's worst case over ``failures``."""
    after: RoutesInForce | None = None
    """The routes in force after the one failure that was chosen."""

    @property
    def max_utilization(self) -> float:
        return max_utilization(self.plan.scenario.network, self.loads_mbps)

    @property
    def growth(self) -> float | None:
        """The factor on all traffic at which the first link fills; ``None`` without traffic."""
        return _growth(self.max_utilization)

    @cached_property
    def delivered_mbps(self) -> float:
        """What arrives when each overloaded link drops the same part of every trunk."""
        if self.max_utilization <= 1:
            sent = self.plan.scenario.demand_arrays.mbps * self.plan.arrays.admitted
            return math.fsum(sent.tolist())
        return delivered_mbps(routes_in_force(self.plan))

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

    @cached_property
    def violations(self) -> Violations:
        """The trunks that break a constraint of their service."""
        return Violations(self.plan)

    def metrics(self) -> dict[str, Any]:
        """The figures that every plan has, and its peak over any series."""
        plan, peak, short = self.plan, self.peak, left_out(self.plan)
        return {
            "max_utilization": self.max_utilization,
            **({"peak_utilization": peak.utilization, "peak_matrix": peak.matrix} if peak else {}),
            "max_reserved_utilization": max_utilization(plan.scenario.network, self.reserved_mbps),
            "bandwidth_usage_mbps": self.bandwidth_usage_mbps,
            "lsps": self.lsps,
            "trunks": len(plan.arrays.trunks),
            "unrouted_demands": len(plan.arrays.unrouted),
            "partly_admitted_trunks": len(short) - len(plan.arrays.unrouted),
            "unrouted_mbps": math.fsum(self.unrouted_mbps[short].tolist()),
        }

    @cached_property
    def _figures(self) -> dict[str, Any]:
        """``metrics``, and the other answers that are single numbers."""
        figures = self.metrics() | {
            "offered_mbps": self.plan.scenario.total_demand_mbps,
            "delivered_mbps": self.delivered_mbps,
            "growth": self.growth,
        }
        if worst := self.worst:
            utilization = max_utilization(self.plan.scenario.network, worst.worst_mbps)
            figures |= {
                "worst_utilization": utilization,
                "worst_growth": _growth(utilization),
                "links_to_upgrade": int(np.count_nonzero(worst.to_add_mbps)),
                "capacity_to_add_mbps": float(worst.to_add_mbps.sum()),
            }
        if self.after:
            figures["delivered_after_mbps"] = delivered_mbps(self.after)
        return figures

    def to_json(self) -> dict[str, Any]:
        document = {"method": self.plan.method, **self._figures}
        document["link_loads"] = list(self._link_rows())
        document["unrouted"] = [
            {"name": name, "mbps": mbps, "reason": reason}
            for name, mbps, reason in islice(left_out_rows(self.plan), LISTED)
        ]
        document["violation_count"] = len(self.violations)
        document["violations"] = list(islice(self.violations, LISTED))
        if predicted := self.prediction:
            document["blocking"] = predicted.blocking
            document["max_pair_blocking"] = predicted.max_pair_blocking
            document["bandwidth_denial"] = predicted.bandwidth_denial
            document["services"] = {n: {"blocking": b} for n, b in predicted.services.items()}
        if self.failures is not None or self.availability:
            document["reaction"] = self.reaction
        if self.failures is not None:
            document["failures"] = list(self.rows("failures"))
        if self.crossing is not None:
            document["crossing"] = list(self.crossing)
        if self.availability:
            document["availability"] = self.availability.to_json()
        # A method's own metrics never replace those that the framework worked out.
        return document | {k: v for k, v in self.plan.metrics.items() if k not in document}

    def rows(self, kind: RowKind | None = None) -> Iterator[Mapping[str, Any]]:
        """One kind of row; by default the first there is of crossing, availability, failures."""
        answers: dict[str, Iterable[Mapping[str, Any]] | None] = {
            "crossing": self.crossing,
            "availability": self.availability.rows() if self.availability else None,
            "failures": None if self.failures is None else (vars(f).copy() for f in self.failures),
            "links": self._link_rows(),
            "violations": self.violations,
        }
        there = {name: rows for name, rows in answers.items() if rows is not None}
        if kind and kind not in there:
            raise InputError(f'this evaluation has no rows of "{kind}", only of {", ".join(there)}')
        return iter(there[kind] if kind else next(iter(there.values())))

    def _link_rows(self) -> Iterator[Mapping[str, Any]]:
        network, worst = self.plan.scenario.network, self.worst
        capacities = network.capacities_mbps
        columns: dict[str, Any] = {
            "capacity_mbps": capacities.tolist(),
            "load_mbps": self.loads_mbps.tolist(),
            "reserved_mbps": self.reserved_mbps.tolist(),
            "utilization": (self.loads_mbps / capacities).tolist(),
        }
        if worst:
            columns["worst_utilization"] = (worst.worst_mbps / capacities).tolist()
            columns["worst_failure"] = list(map(worst.cause, range(len(capacities))))
            columns["add_mbps"] = worst.to_add_mbps.tolist()
        if self.after:
            columns["utilization_after"] = (self.after.link_loads() / capacities).tolist()
        for link in network.links:
            ends = {"id": link.id, "source": link.source, "target": link.target}
            yield ends | {name: values[link.id] for name, values in columns.items()}

    def tables(self, most: int = ROWS_SHOWN) -> list[Table]:
        """Each table has up to ``most`` rows."""
        return list(EvaluationTables(self, self._figures, most))


def _growth(utilization: float) -> float | None:
    return 1 / utilization if utilization > 1e-300 else None
