"""Random calls. They depend on the scenario and the seed only, so every method gets the same."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from routefw.model import Calls, DemandArrays, InputError, Scenario, Series, Sinusoid
from routefw.model.per_demand import calls_of
from routefw.simulation.traces.trace import BLOCK_CALLS, Trace

_STREAM = 2**16
"""Keeps the arrivals' generator apart from those that the same seed gives to the hooks."""


def generate_trace(
    scenario: Scenario,
    duration_s: float | None = None,
    requests: int | None = None,
    seed: int = 0,
) -> Trace:
    """The calls of the first ``duration_s``, or the first ``requests`` calls.

    They are those that the first replication of ``simulate`` sees with the same seed.
    """
    if duration_s is None and requests is None:
        raise InputError("a trace needs a duration or a number of requests")
    end_s = math.inf if duration_s is None else duration_s
    blocks = limited(poisson_calls(scenario, seed), 0.0, end_s, requests)
    return Trace.join(scenario, list(blocks))


def limited(
    blocks: Iterable[Trace], warmup_s: float, end_s: float, requests: int | None
) -> Iterator[Trace]:
    """Stop at ``end_s``, or after ``requests`` calls that follow the warm-up."""
    for block in blocks:
        wanted = block.count_before(end_s)
        if requests is not None:
            early = block.count_before(warmup_s)
            wanted = min(wanted, early + requests)
            requests -= wanted - early
        if wanted:
            yield block[:wanted]
        if wanted < len(block):
            return


def calls_per_second(scenario: Scenario) -> NDArray[np.float64]:
    """Each demand's arrival rate before its profile; 0 if it is connectionless."""
    calls = calls_of(scenario)
    return scenario.demand_arrays.mbps * (calls.made / (calls.effective_mbps * calls.holding_s))


def poisson_calls(scenario: Scenario, seed: int, replication: int = 0) -> Iterator[Trace]:
    """Endless blocks of calls: drawn at each demand's peak rate, then thinned to its profile."""
    rng = np.random.default_rng([seed, _STREAM, replication])
    profiles, service_of = Profiles(scenario.demand_arrays), scenario.service_numbers()
    kinds = [scenario.calls(service.name) for service in scenario.services]
    rates = calls_per_second(scenario) * profiles.peak
    offering, total_rate = np.flatnonzero(rates), rates.sum()
    size = max(BLOCK_CALLS, len(rates))  # Each block has a cost for every demand.
    now_s = 0.0
    while total_rate:
        time_s = now_s + np.cumsum(rng.exponential(1 / total_rate, size))
        now_s = time_s[-1]
        demand = np.repeat(offering, rng.multinomial(size, rates[offering] / total_rate))
        rng.shuffle(demand)
        if profiles.vary:
            kept = rng.random(size) * profiles.peak[demand] < profiles.factors(demand, time_s)
            time_s, demand = time_s[kept], demand[kept]
        holding_s, effective_mbps, mean_mbps = _draw_calls(kinds, service_of[demand], rng)
        yield Trace(scenario, time_s, holding_s, demand, effective_mbps, mean_mbps)


def _draw_calls(
    kinds: Sequence[Calls], service: NDArray[np.int64], rng: Generator
) -> NDArray[np.float64]:
    """Rows of holding times, effective bandwidths and mean bandwidths."""
    drawn = np.empty((3, len(service)))
    for number, kind in enumerate(kinds):
        calls = np.flatnonzero(service == number) if len(kinds) > 1 else slice(None)
        count, (low, high) = len(service[calls]), kind.burstiness
        drawn[0, calls] = kind.holding_s * _unit_holding_times(kind, count, rng)
        drawn[1, calls] = kind.effective_mbps
        drawn[2, calls] = kind.effective_mbps / (
            rng.uniform(low, high, count) if high > low else low
        )
    return drawn


def _unit_holding_times(kind: Calls, count: int, rng: Generator) -> NDArray[np.float64]:
    """Draws of mean 1 from a service's law."""
    if kind.holding_law == "deterministic":
        return np.ones(count)
    if kind.holding_law == "lognormal":
        variance = math.log1p(kind.holding_cv**2)
        return rng.lognormal(-variance / 2, math.sqrt(variance), count)
    if kind.holding_law == "pareto":
        shape = 1 + math.sqrt(1 + kind.holding_cv**-2)
        return (1 + rng.pareto(shape, count)) * (shape - 1) / shape
    return rng.standard_exponential(count)


class Profiles:
    """Every demand's profile as a series times a sinusoid, so that arrays can evaluate them."""

    def __init__(self, demands: DemandArrays) -> None:
        count = len(demands)
        self.vary = bool(demands.profiles)
        self.mean, self.peak = np.ones((2, count))
        self._amplitude, self._radians_per_s, self._phase = np.zeros((3, count))
        self._step_s = np.full(count, math.inf)
        self._first, self._steps = np.zeros(count, np.int64), np.ones(count, np.int64)
        values, size = [np.ones(1)], 1
        clocks: dict[object, tuple[int, Series]] = {}
        self._clock = np.full(count, -1)
        for at, profile in enumerate(demands.profiles):
            if isinstance(profile, Sinusoid):
                self.peak[at], self._amplitude[at] = 1 + profile.amplitude, profile.amplitude
                self._radians_per_s[at] = math.tau / profile.period_s
                self._phase[at] = math.radians(profile.phase_degrees)
            elif isinstance(profile, Series):
                values.append(factors := np.asarray(profile.factors, np.float64))
                self.mean[at], self.peak[at] = factors.mean(), factors.max()
                self._first[at], self._steps[at] = size, len(factors)
                self._step_s[at], size = profile.step_s, size + len(factors)
                if profile.times_s:
                    lasts_s = np.diff(profile.starts_s(), append=profile.period_s)
                    self.mean[at] = np.average(factors, weights=lasts_s)
                    clock = profile.step_s, profile.times_s
                    self._clock[at] = clocks.setdefault(clock, (len(clocks), profile))[0]
        self._values, self._clocks = np.concatenate(values), list(clocks.values())

    def factors(
        self, demand: NDArray[np.int64], time_s: NDArray[np.float64] | float
    ) -> NDArray[np.float64]:
        """The multiple of its own load that each of some demands offers at a time."""
        angle = self._radians_per_s[demand] * time_s + self._phase[demand]
        factors: NDArray[np.float64] = 1 + self._amplitude[demand] * np.sin(angle)
        if len(self._values) > 1:
            step = (time_s / self._step_s[demand]).astype(np.int64) % self._steps[demand]
            for number, series in self._clocks:  # Those whose steps are uneven.
                step = np.where(self._clock[demand] == number, series.steps_at(time_s), step)
            factors *= self._values[self._first[demand] + step]
        return factors
