"""Shrinks a scenario until a few thousand calls show it in its steady state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from routefw.model import Demand, Fault, InputError, Network, Scenario, Series, Sinusoid

DEFAULT_REQUESTS = 2000

_HOLDING_TIMES = 4
_LEAST_CALLS_A_LINK = 2
_AFTER_LAST_FAULT = 1.25


class Scaled(NamedTuple):
    """``size`` divides loads and capacities, and ``time`` the times of profiles and faults."""

    scenario: Scenario
    duration_s: float
    size: float = 1.0
    time: float = 1.0

    def notes(self) -> Iterator[str]:
        if self.size > 1:
            yield (
                f"Loads and capacities are divided by {self.size:.3g} and the plan is made for "
                "those. Calls keep their size, so blocking is higher than in the full network."
            )
        if self.time > 1:
            yield f"Load profiles and faults run {self.time:.3g} times faster, to fit the trace."


def scale_for_replay(
    scenario: Scenario, requests: int | None = None, duration_s: float | None = None
) -> Scaled:
    """Fit ``duration_s`` into about ``requests`` calls. By default it is four holding times."""
    demands = [d for d in scenario.demands if not scenario.service(d.service).connectionless]
    erlangs = [scenario.offered_erlangs(demand) for demand in demands]
    holding_s = [scenario.calls(demand.service).holding_s for demand in demands]
    if not sum(erlangs):
        raise InputError(
            "there are no calls to replay: no demand of a service with calls has a load"
        )
    calls_per_s = sum(e / s for e, s in zip(erlangs, holding_s, strict=True))
    wanted_s = duration_s or _HOLDING_TIMES * sum(erlangs) / calls_per_s
    call_mbps = {scenario.calls(demand.service).effective_mbps for demand in demands}
    typical_mbps = median(scenario.network.capacities_mbps.tolist() or [0.0])
    requests = requests or DEFAULT_REQUESTS
    most = typical_mbps / (_LEAST_CALLS_A_LINK * max(call_mbps))
    size = max(1.0, min(calls_per_s * wanted_s / requests, most))
    length_s = duration_s or requests * size / calls_per_s
    time = 1.0 if duration_s else max(1.0, horizon_s(scenario) / length_s)
    scaled = replace(
        scenario,
        network=_thinner(scenario.network, size, min(call_mbps)),
        # The default call depends on the capacities, so it is fixed before they change.
        services=tuple(
            service
            if service.connectionless
            else replace(service, calls=scenario.calls(service.name))
            for service in scenario.services
        ),
        demands=tuple(_lighter(demand, size, time) for demand in scenario.demands),
        faults=tuple(sooner(fault, time) for fault in scenario.faults),
    )
    return Scaled(scaled, length_s, size, time)


def spread(faults: Sequence[Fault], duration_s: float) -> tuple[Fault, ...]:
    """Give faults without a time one, since at the start no call would feel them."""
    untimed = sum(not fault.at_s for fault in faults)
    times_s = (duration_s * n / (untimed + 1) for n in range(1, untimed + 1))
    return tuple(fault if fault.at_s else replace(fault, at_s=next(times_s)) for fault in faults)


def horizon_s(scenario: Scenario) -> float:
    """The time by which every profile has run once, and every fault has happened."""
    times_s = [_AFTER_LAST_FAULT * (f.at_s + (f.duration_s or 0)) for f in scenario.faults]
    times_s += [profile.period_s for profile in scenario.demand_arrays.profiles if profile]
    return max(times_s, default=0.0)


def _thinner(network: Network, size: float, call_mbps: float) -> Network:
    """Capacities are rounded to whole calls: a fraction of one could never be used."""
    if size == 1:
        return network
    links = (
        replace(
            link, capacity_mbps=max(round(link.capacity_mbps / size / call_mbps), 1) * call_mbps
        )
        for link in network.links
    )
    return Network(network.nodes, tuple(links))


def _lighter(demand: Demand, size: float, time: float) -> Demand:
    profile = demand.profile
    if isinstance(profile, Sinusoid):
        profile = replace(profile, period_s=profile.period_s / time)
    elif isinstance(profile, Series):
        profile = profile.faster(time)
    return replace(demand, mbps=demand.mbps / size, profile=profile)


def sooner(fault: Fault, time: float) -> Fault:
    duration_s = fault.duration_s and fault.duration_s / time
    return replace(fault, at_s=fault.at_s / time, duration_s=duration_s)
