"""What is offered when, and how much the scenario is shrunk so that one machine can carry it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from routefw.model import Fault, InputError, Network, Plan, Scenario
from routefw.model.arrays import Floats
from routefw.routing import find_method, routes_in_force
from routefw_emulation.scaling import horizon_s, sooner, spread
from routefw_emulation.traffic.offering import FRAME_MBIT

PACKETS_PER_S, HOPS_PER_S = 4000, 10_000
"""The most that is sent unless a rate is given: in all, and counted on every link."""

_STEADY_S, _EVENT_S, _MATRIX_S, _LONGEST_DEFAULT_S = 8.0, 4.0, 1.0, 60.0
_OVERTIME_S, _FAULT_OVERTIME_S = 2.0, 60.0
_WAVE_STEPS = 12
_INTERVALS_A_MATRIX = 5
_LEAST_PACKETS_PER_S = 100
_MOST_PACKETS = 10_000_000


class Load(NamedTuple):
    """What is asked of a run under load. ``None`` leaves the choice to the harness."""

    duration_s: float | None = None
    packets_per_s: float | None = None
    adapt_s: float | None = None


def load_asked(
    traffic: bool, duration_s: float | None, packets_per_s: float | None, adapt_s: float | None
) -> Load | None:
    """``None`` without ``traffic``, when the others must not be given."""
    load = Load(duration_s, packets_per_s, adapt_s)
    for flag, value, least, unit in (
        ("--duration", duration_s, _MATRIX_S, "s"),
        ("--rate", packets_per_s, _LEAST_PACKETS_PER_S, "packets a second"),
        ("--adapt", adapt_s, _MATRIX_S, "s"),
    ):
        if value is not None and not traffic:
            raise InputError(f"{flag} is for a run under load; add --traffic")
        if value is not None and not least <= value < math.inf:
            raise InputError(f"under load, {flag} must be {least:g} {unit} or more, not {value:g}")
    return load if traffic else None


class Timetable:
    """A run in steps of steady traffic. ``size`` divides every rate, and ``time`` every time.

    ``plan`` is the given one for a scenario of that size, and ``mbps`` is by [step, demand] in it.
    """

    def __init__(self, plan: Plan, faults: Iterable[Fault], load: Load) -> None:
        if load.adapt_s and not plan.method:
            raise InputError("the plan names no method to adapt it with; give --method")
        if load.adapt_s:
            find_method(plan.method)
        scenario = self.scenario = plan.scenario.replace(faults=faults)
        self.adapt_s = load.adapt_s
        self.duration_s = load.duration_s or _default_duration_s(scenario, load.adapt_s)
        _require_few_enough(self.duration_s * _LEAST_PACKETS_PER_S)
        self.time = max(1.0, horizon_s(scenario) / self.duration_s)
        self.faults = spread([sooner(f, self.time) for f in scenario.faults], self.duration_s)
        self.latest_end_s = self.duration_s + (_FAULT_OVERTIME_S if self.faults else _OVERTIME_S)
        """The last matrix goes on until then, if a fault is slow to be dealt with."""
        self._clock = scenario.series.profiles()[0] if scenario.series else None
        self.starts_s = self._steps()
        ends_s = np.append(self.starts_s[1:], self.duration_s)
        self._moments_s = (self.starts_s + ends_s) / 2 * self.time
        mbps = self._offered_mbps()
        self.size = _size(plan, mbps, load.packets_per_s)
        self.mbps = mbps / self.size
        self.packets_per_s = _both_ways(scenario, self.mbps).max() / FRAME_MBIT
        _require_few_enough(self.packets_per_s * self.latest_end_s)
        self.plan = plan.carried_over(_shrunk(scenario, self.size))

    def matrix(self, step: int) -> int | None:
        """The matrix of the series that a step plays, if there is a series."""
        return int(self._clock.steps_at(self._moments_s[step])) if self._clock else None

    def notes(self) -> Iterator[str]:
        how = f"divided by {self.size:g}" if self.size >= 1 else f"times {1 / self.size:.3g}"
        yield (
            f"Under load, rates and capacities were {how}, which made up to "
            f"{self.packets_per_s:,.0f} packets a second. Results are at the scenario's own scale."
        )
        if self.time > 1:
            yield f"Load profiles and faults ran {self.time:.3g} times faster."
        if series := self.scenario.series:
            played = len({self.matrix(step) for step in range(len(self.starts_s))})
            if played < len(series):
                yield (
                    f"Under load, {played} of the {len(series):,} matrices were played, evenly "
                    f"spaced. Each needs {_MATRIX_S:g} s of --duration."
                )

    def _steps(self) -> Floats:
        """Those of the series, unless they are too short for queues to settle."""
        scenario, duration_s = self.scenario, self.duration_s
        if not any(scenario.demand_arrays.profiles):
            return np.zeros(1)
        if self._clock:
            clock = self._clock.faster(self.time)
            least_s = _MATRIX_S * (1 - 1e-9)
            if np.diff(clock.starts_s(), append=clock.period_s).min() >= least_s:
                laps_s = np.arange(math.ceil(duration_s / clock.period_s)) * clock.period_s
                starts_s: Floats = np.add.outer(laps_s, clock.starts_s()).ravel()
                return starts_s[starts_s <= duration_s - least_s]
        return np.linspace(0, duration_s, int(duration_s / _MATRIX_S), endpoint=False)

    def _offered_mbps(self) -> Floats:
        scenario = self.scenario
        if series := scenario.series:
            matrices = [self.matrix(step) for step in range(len(self.starts_s))]
            return np.asarray(scenario.demand_arrays.mbps * series.factors[np.array(matrices)])
        if not any(scenario.demand_arrays.profiles):
            return scenario.demand_arrays.mbps[None]
        return np.array([[d.mbps_at(at_s) for d in scenario.demands] for at_s in self._moments_s])


def _default_duration_s(scenario: Scenario, adapt_s: float | None) -> float:
    varies = any(scenario.demand_arrays.profiles)
    steps = len(scenario.series) if scenario.series else _WAVE_STEPS if varies else 1
    step_s = max(_MATRIX_S, _INTERVALS_A_MATRIX * (adapt_s or 0))
    events = sum(1 + bool(fault.duration_s) for fault in scenario.faults)
    series_s = min(steps * step_s, max(_LONGEST_DEFAULT_S, step_s))
    return max(_STEADY_S, series_s, _EVENT_S * (events + 1))


def _require_few_enough(packets: float) -> None:
    if packets > _MOST_PACKETS:
        raise InputError(
            f"the load would be over {_MOST_PACKETS:,} packets, which is more than the harness "
            "can follow; lower --rate or --duration"
        )


def _both_ways(scenario: Scenario, mbps: Floats) -> Floats:
    return mbps @ (1.0 + scenario.demand_arrays.duplex)


def _size(plan: Plan, mbps: Floats, packets_per_s: float | None) -> float:
    """To three digits, so that the note gives it exactly."""
    totals_mbps = _both_ways(plan.scenario, mbps)
    if not (peak_mbps := totals_mbps.max()):
        raise InputError("there is no traffic to send: every demand is 0 Mbit/s")
    if packets_per_s is None:
        hops = routes_in_force(plan).link_loads(mbps[totals_mbps.argmax()]).sum() / peak_mbps
        packets_per_s = min(PACKETS_PER_S, HOPS_PER_S / max(hops, 1))
    return float(f"{peak_mbps / FRAME_MBIT / packets_per_s:.3g}")


def _shrunk(scenario: Scenario, size: float) -> Scenario:
    """Calls shrink too, so that a method sees the same problem. The harness plays the changes."""
    network, demands = scenario.network, scenario.demand_arrays
    links = (replace(link, capacity_mbps=link.capacity_mbps / size) for link in network.links)
    services = []
    for service in scenario.services:
        calls = scenario.calls(service.name)
        smaller = replace(calls, effective_mbps=calls.effective_mbps / size)
        services.append(service if service.connectionless else replace(service, calls=smaller))
    return scenario.replace(
        network=Network(network.nodes, tuple(links)),
        demands=replace(demands, mbps=demands.mbps / size, profiles=()),
        services=services,
        faults=(),
    )
