"""What a simulation found."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model import Service, Table
from routefw.simulation.estimates import Estimate, ratio_samples
from routefw.simulation.length import spoken
from routefw.simulation.replication import Experiment
from routefw.simulation.tally import CALLS, MEGABITS, REFUSED, REFUSED_MEGABITS, Flows, Tally

MEASURES = ("blocking", "max_pair_blocking", "bandwidth_denial")

_ROWS_SHOWN = 10
_PAIRS_LISTED = 25_000


class ServiceResult(NamedTuple):
    """``revenue`` is earned per unit of time: the bandwidth carried, times its price."""

    calls: int
    refused: int
    blocking: Estimate
    max_pair_blocking: Estimate
    bandwidth_denial: Estimate
    carried_mbps: Estimate
    revenue: Estimate


class BestEffortResult(NamedTuple):
    """The queueing delay of connectionless traffic, and the part of it that met a full queue."""

    delay_s: Estimate
    overloaded: Estimate
    least_available_mbps: float


class PairResult(NamedTuple):
    source: str
    target: str
    calls: int
    refused: int
    blocking: Estimate


class IntervalResult(NamedTuple):
    start_s: float
    end_s: float
    calls: int
    blocking: Estimate
    max_pair_blocking: Estimate
    bandwidth_denial: Estimate


class Simulation:
    """The result of ``simulate``. Counts cover every replication, and leave out the warm-up.

    ``plan`` is the plan that the run began with.
    """

    def __init__(self, experiment: Experiment, tallies: Sequence[Tally]) -> None:
        self.plan, self.length = experiment.plan, experiment.length
        self._experiment, self._tallies = experiment, tallies
        self._flows = Flows(self.plan.scenario)
        self._counts = np.concatenate([tally.batches for tally in tallies])
        self.samples = _samples(self._counts, self._flows.per_pair(self._counts))
        """For each measure, a value per replication or batch. Equal seeds make them pairs."""
        self.blocking, self.max_pair_blocking, self.bandwidth_denial = _estimates(self.samples)
        self.calls, self.refused = _totals(self._counts)
        counts = sum((tally.counts for tally in tallies), Counter[str]())
        self.dropped, self.rerouted = counts["dropped"], counts["rerouted"]
        self.plan_changes = counts["plan_changes"]
        self.duration_s = float(np.mean([tally.duration_s for tally in tallies]))

    def __repr__(self) -> str:
        return f"<Simulation of {self.calls} calls: blocking {self.blocking}>"

    @cached_property
    def services(self) -> Mapping[str, ServiceResult]:
        """By name, each service that has calls."""
        return {
            service.name: self._service(service, self._counts[..., flows])
            for number, service in enumerate(self.plan.scenario.services)
            if (flows := self._flows.service == number).any() and not service.connectionless
        }

    def _service(self, service: Service, counts: NDArray[np.float64]) -> ServiceResult:
        megabits = (counts[:, MEGABITS] - counts[:, REFUSED_MEGABITS]).sum(axis=1)
        carried_mbps = ratio_samples(megabits, self._batch_seconds())
        blocking, worst, denial = _estimates(_samples(counts, counts))
        carried, revenue = (Estimate.of(carried_mbps * x) for x in (1, service.revenue_per_mbps))
        return ServiceResult(*_totals(counts), blocking, worst, denial, carried, revenue)

    def _batch_seconds(self) -> NDArray[np.float64]:
        """A run of so many requests may end before its last batch does, or after."""
        starts_s = np.arange(self.length.batches) * self.length.duration_s / self.length.batches
        edges_s = [np.append(starts_s, np.inf).clip(max=t.duration_s) for t in self._tallies]
        return np.diff(edges_s).ravel()

    @cached_property
    def pairs(self) -> Sequence[PairResult]:
        """Each pair of nodes that offered a call, from the highest blocking down."""
        counts = self._flows.per_pair(self._counts)
        calls, refused = counts[:, CALLS], counts[:, REFUSED]
        rows = zip(
            self._flows.pairs,
            calls.sum(axis=0).astype(int).tolist(),
            refused.sum(axis=0).astype(int).tolist(),
            Estimate.of_columns(ratio_samples(refused, calls)),
            strict=True,
        )
        pairs = [PairResult(*ends, n, lost, blocking) for ends, n, lost, blocking in rows if n]
        return sorted(pairs, key=lambda pair: -pair.refused / pair.calls)

    @cached_property
    def intervals(self) -> Sequence[IntervalResult]:
        """Blocking over time, in the intervals that every replication reached."""
        length, results = self.length, []
        end_s = length.warmup_s + max(tally.duration_s for tally in self._tallies)
        for number, each in enumerate(zip(*(t.intervals for t in self._tallies), strict=False)):
            counts, start_s = np.array(each), length.warmup_s + number * length.interval_s
            span_s = start_s, min(start_s + length.interval_s, end_s)
            blocking, worst, denial = _estimates(_samples(counts, self._flows.per_pair(counts)))
            results.append(IntervalResult(*span_s, _totals(counts)[0], blocking, worst, denial))
        return results

    @cached_property
    def best_effort(self) -> BestEffortResult | None:
        """``None`` if the plan carries no connectionless traffic."""
        batches = [
            tally.readings[tally.readings[:, 0] == batch, 1:]
            for tally in self._tallies
            for batch in np.unique(tally.readings[:, 0])
        ]
        if not batches:
            return None
        delay_s, overloaded, _ = Estimate.of_columns(np.array([b.mean(axis=0) for b in batches]))
        return BestEffortResult(delay_s, overloaded, float(np.concatenate(batches)[:, 2].min()))

    @property
    def link_utilization(self) -> NDArray[np.float64]:
        """By link id, the mean part of the capacity that calls reserved."""
        return np.array([tally.utilization for tally in self._tallies]).mean(axis=0)  # type: ignore[no-any-return]

    def summary(self) -> dict[str, Any]:
        """``to_json`` without the lists of pairs and links."""
        names = ("calls", "refused", "dropped", "rerouted", "plan_changes", *MEASURES)
        return {
            **{name: _plain(getattr(self, name)) for name in names},
            "worst_pair": list(self.pairs[0][:2]) if self.refused else None,
            "services": {name: _plain(service) for name, service in self.services.items()},
            "best_effort": _plain(self.best_effort),
            "intervals": [_plain(interval) for interval in self.intervals],
        }

    def to_json(self) -> dict[str, Any]:
        experiment = self._experiment
        return {
            "method": experiment.method.name,
            "options": dict(self.plan.options),
            "seed": experiment.seed,
            "loop": self._tallies[0].loop,
            **self.length.to_json(),
            "duration_s": self.duration_s,
            **self.summary(),
            "faults": [
                {"name": fault.name, "at_s": fault.at_s, "duration_s": fault.duration_s}
                for fault in experiment.faults
            ],
            "pairs": [_plain(pair) for pair in self.pairs[:_PAIRS_LISTED]],
            "link_utilization": self.link_utilization.tolist(),
        }

    def rows(self) -> Iterator[Mapping[str, Any]]:
        """A row for each pair of nodes."""
        for pair in self.pairs:
            yield pair._asdict() | {"blocking": pair.blocking.mean, "ci95": pair.blocking.ci95}

    def tables(self) -> list[Table]:
        tables = [self._overview()]
        if len(self.services) > 1:
            columns = "Service", "Calls", "Refused", "Blocking", "Worst pair", "Bandwidth denial"
            rows = [(name, *map(_cell, service)) for name, service in self.services.items()]
            tables.append(Table("Services", (*columns, "Carried, Mbit/s", "Revenue"), rows))
        if self.refused:
            worst = [tuple(map(_cell, pair)) for pair in self.pairs[:_ROWS_SHOWN] if pair.refused]
            tables.append(
                Table("Worst pairs", ("From", "To", "Calls", "Refused", "Blocking"), worst)
            )
        if len(self.intervals) > 1 and self.refused:
            tables.append(self._worst_intervals())
        return tables

    def _overview(self) -> Table:
        experiment = self._experiment
        shown = ["calls", "refused", *MEASURES]
        shown += ["dropped", "rerouted"] if experiment.faults else []
        shown += ["plan_changes"] if self.plan_changes else []
        rows = [(name, _cell(getattr(self, name))) for name in shown]
        if self.best_effort:
            rows += [(f"best_effort.{k}", _cell(v)) for k, v in self.best_effort._asdict().items()]
        source = "the replications" if len(self._tallies) > 1 else "batch means"
        note = f"{self.length}; seed {experiment.seed}. ± is the 95% interval, from {source}."
        title = f"{experiment.method.name} on {self.plan.scenario.name or 'the network'}"
        return Table(title, ("", ""), rows, note)

    def _worst_intervals(self) -> Table:
        worst = sorted(self.intervals, key=lambda interval: -interval.blocking.mean)[:_ROWS_SHOWN]
        rows = [(spoken(each.start_s), *map(_cell, each[2:])) for each in sorted(worst)]
        title = f"Per {spoken(self.length.interval_s)}"
        if len(rows) < len(self.intervals):
            title += f" (the worst {len(rows)} of {len(self.intervals):,})"
        return Table(title, ("From", "Calls", "Blocking", "Worst pair", "Bandwidth denial"), rows)


def _samples(
    counts: NDArray[np.float64], by_pair: NDArray[np.float64]
) -> dict[str, NDArray[np.float64]]:
    """The worst pair is chosen over all samples together: each one's own worst would be biased."""
    totals = counts.sum(axis=2)
    pairs = ratio_samples(by_pair[:, REFUSED], by_pair[:, CALLS])
    worst = pairs[:, pairs.mean(axis=0).argmax()] if pairs.size else np.zeros(len(counts))
    return {
        "blocking": ratio_samples(totals[:, REFUSED], totals[:, CALLS]),
        "max_pair_blocking": worst,
        "bandwidth_denial": ratio_samples(totals[:, REFUSED_MEGABITS], totals[:, MEGABITS]),
    }


def _estimates(samples: Mapping[str, NDArray[np.float64]]) -> list[Estimate]:
    return [Estimate.of(samples[measure]) for measure in MEASURES]


def _totals(counts: NDArray[np.float64]) -> tuple[int, int]:
    return int(counts[:, CALLS].sum()), int(counts[:, REFUSED].sum())


def _plain(value: Any) -> Any:
    """Named tuples, and those within them, as JSON objects."""
    if isinstance(value, tuple):
        return {name: _plain(field) for name, field in value._asdict().items()}  # type: ignore[attr-defined]
    return value


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, Estimate) else value
