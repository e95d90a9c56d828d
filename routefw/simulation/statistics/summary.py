"""Blocking and delay with their intervals, from the tallies of a simulation."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model import Scenario, Service
from routefw.simulation.run_length import RunLength
from routefw.simulation.statistics.estimates import Estimate, ratio_samples
from routefw.simulation.statistics.tally import (
    CALLS,
    MEGABITS,
    REFUSED,
    REFUSED_MEGABITS,
    Flows,
    Tally,
)

MEASURES = ("blocking", "max_pair_blocking", "bandwidth_denial")

_CALLS_TO_TELL = 30
"""Without this floor, a pair whose only call was refused would be the worst, at 100%."""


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


class Statistics:
    """Counts cover every replication, and leave out the warm-up."""

    def __init__(self, scenario: Scenario, length: RunLength, tallies: Sequence[Tally]) -> None:
        self.length = length
        self._services, self._flows, self._tallies = scenario.services, Flows(scenario), tallies
        self._counts = np.concatenate([tally.batches for tally in tallies])
        self.samples = _samples(self._counts.sum(axis=2), self._flows.per_pair(self._counts))
        """For each measure, a value per replication or batch. Equal seeds make them pairs."""
        self.blocking, self.max_pair_blocking, self.bandwidth_denial = _estimates(self.samples)
        self.calls, self.refused = _totals(self._counts)
        counts = sum((tally.counts for tally in tallies), Counter[str]())
        self.dropped, self.rerouted = counts["dropped"], counts["rerouted"]
        self.restored = counts["restored"]
        self.plan_changes = counts["plan_changes"]
        self.duration_s = float(np.mean([tally.duration_s for tally in tallies]))

    @cached_property
    def services(self) -> Mapping[str, ServiceResult]:
        """By name, each service that has calls."""
        return {
            service.name: self._service(service, self._counts[..., flows])
            for number, service in enumerate(self._services)
            if (flows := self._flows.service == number).any() and not service.connectionless
        }

    def _service(self, service: Service, counts: NDArray[np.float64]) -> ServiceResult:
        megabits = (counts[:, MEGABITS] - counts[:, REFUSED_MEGABITS]).sum(axis=1)
        carried_mbps = ratio_samples(megabits, self._batch_seconds())
        blocking, worst, denial = _estimates(_samples(counts.sum(axis=2), counts))
        carried, revenue = (Estimate.of(carried_mbps * x) for x in (1, service.revenue_per_mbps))
        return ServiceResult(*_totals(counts), blocking, worst, denial, carried, revenue)

    def _batch_seconds(self) -> NDArray[np.float64]:
        """A run of so many requests may end before its last batch does, or after."""
        starts_s = np.arange(self.length.batches) * self.length.duration_s / self.length.batches
        edges_s = [np.append(starts_s, np.inf).clip(max=t.duration_s) for t in self._tallies]
        return np.diff(edges_s).ravel()

    @cached_property
    def pairs(self) -> Sequence[PairResult]:
        """Each pair of nodes that offered a call, from the worst down."""
        counts = self._flows.per_pair(self._counts)
        blocking = Estimate.of_columns(ratio_samples(counts[:, REFUSED], counts[:, CALLS]))
        calls, refused = counts[:, :MEGABITS].sum(axis=0).astype(int).tolist()
        return [
            PairResult(source, target, calls[pair], refused[pair], blocking[pair])
            for pair in np.argsort(-_badness(counts), kind="stable").tolist()
            for source, target in [self._flows.pairs[pair]]
            if calls[pair]
        ]

    @cached_property
    def intervals(self) -> Sequence[IntervalResult]:
        """Blocking over time, in the intervals that every replication reached."""
        length, results = self.length, []
        end_s = length.warmup_s + max(tally.duration_s for tally in self._tallies)
        for number, each in enumerate(zip(*(t.intervals for t in self._tallies), strict=False)):
            totals, flows = (np.array(part, float) for part in zip(*each, strict=True))
            start_s = length.warmup_s + number * length.interval_s
            span_s = start_s, min(start_s + length.interval_s, end_s)
            blocking, worst, denial = _estimates(_samples(totals, self._flows.per_pair(flows)))
            results.append(IntervalResult(*span_s, _totals(totals)[0], blocking, worst, denial))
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
        return np.asarray(np.mean([tally.utilization for tally in self._tallies], axis=0))

    def summary(self) -> dict[str, Any]:
        """As JSON, all but the lists of pairs and links."""
        names = ("calls", "refused", "dropped", "rerouted", "restored", "plan_changes", *MEASURES)
        return {
            **{name: plain(getattr(self, name)) for name in names},
            "worst_pair": list(self.pairs[0][:2]) if self.max_pair_blocking.mean else None,
            "services": {name: plain(service) for name, service in self.services.items()},
            "best_effort": plain(self.best_effort),
            "intervals": [plain(interval) for interval in self.intervals],
        }


def _samples(
    totals: NDArray[np.float64], by_pair: NDArray[np.float64]
) -> dict[str, NDArray[np.float64]]:
    """The worst pair is chosen over all samples together: each one's own worst would be biased."""
    worst = np.zeros(len(totals))
    if by_pair.size:
        pair = by_pair[..., _badness(by_pair).argmax()]
        worst = ratio_samples(pair[:, REFUSED], pair[:, CALLS])
    return {
        "blocking": ratio_samples(totals[:, REFUSED], totals[:, CALLS]),
        "max_pair_blocking": worst,
        "bandwidth_denial": ratio_samples(totals[:, REFUSED_MEGABITS], totals[:, MEGABITS]),
    }


def _badness(by_pair: NDArray[np.float64]) -> NDArray[np.float64]:
    """Orders pairs by blocking, but first those above the mean that have enough calls to tell."""
    calls, refused = by_pair[:, CALLS].sum(axis=0), by_pair[:, REFUSED].sum(axis=0)
    telling = (calls >= _CALLS_TO_TELL) & (refused * calls.sum() >= refused.sum() * calls)
    return np.asarray(refused / np.maximum(calls, 1) + 2 * telling)


def _estimates(samples: Mapping[str, NDArray[np.float64]]) -> list[Estimate]:
    return [Estimate.of(samples[measure]) for measure in MEASURES]


def _totals(counts: NDArray[np.float64]) -> tuple[int, int]:
    return int(counts[:, CALLS].sum()), int(counts[:, REFUSED].sum())


def plain(value: Any) -> Any:
    """Named tuples, and those within them, as JSON objects."""
    if not hasattr(value, "_asdict"):
        return value
    return {name: plain(field) for name, field in value._asdict().items()}
