"""What each link keeps for best effort, and when that starts to cost QoS requests."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw import InputError, Network, Path, Plan, Scenario
from routefw.plugins.be_friendly.options import Options

_PAPER_HOPS = 3
_LINKS_NAMED = 10

_log = logging.getLogger(__name__)


def per_link(
    network: Network, option: str, values: Mapping[str, float], default: Any
) -> NDArray[np.float64]:
    """An array by link id, from an option that names links."""
    array = np.full(len(network.links), default, np.float64)
    for name, value in values.items():
        try:
            array[list(network.find_links(name))] = value
        except InputError as error:
            raise InputError(f'method "be-friendly", option {option}: {error}') from None
    return array


def excluded(network: Network, options: Options) -> NDArray[np.bool_]:
    return per_link(network, "excluded_links", dict.fromkeys(options.excluded_links, 1), 0) > 0


def bandwidth_factors(network: Network, options: Options) -> NDArray[np.float64]:
    return per_link(network, "bandwidth_factors", options.bandwidth_factors, 1)


def best_effort_flows(plan: Plan) -> Iterator[tuple[Path, float]]:
    """The path and Mbit/s of each direction of each best-effort trunk."""
    scenario = plan.scenario
    for trunk in plan.trunks:
        if scenario.service(trunk.service).best_effort and trunk.bandwidth_mbps > 0:
            path = trunk.routes[0].links
            yield path, trunk.bandwidth_mbps
            if trunk.demand.duplex:
                yield scenario.network.mirror(path), trunk.bandwidth_mbps


def protected_mbps(plan: Plan, options: Options) -> NDArray[np.float64]:
    """F on each link: its own value, else the common fraction, else its load by (59)."""
    network = plan.scenario.network
    if options.protected_fraction is None:
        common = np.zeros(len(network.links))
        for path, mbps in best_effort_flows(plan):
            common[list(path)] += mbps
    else:
        common = options.protected_fraction * network.capacities_mbps
    chosen = per_link(network, "protected_mbps", options.protected_mbps, common)
    return np.minimum(chosen, network.capacities_mbps)


def margin_mbps(plan: Plan, options: Options) -> float:
    """Δ: as given, or the least that keeps the M/M/1 delay (12) within its bound (13).

    Each link gets a part of the bound (15) in proportion to its F. With γ = ΣF / h, as in (49),
    (16) and (17) then give every link h / D̄ packets a second. Where all F are equal, this is (52).
    """
    if options.delay_bound_s is None:
        return options.margin_mbps
    hops = options.mean_hops or _whole_mean_hops(plan)
    return hops / options.delay_bound_s * options.packet_bits / 1e6


def _whole_mean_hops(plan: Plan) -> int:
    if not (flows := list(best_effort_flows(plan))):
        return _PAPER_HOPS
    mean = sum(len(path) * mbps for path, mbps in flows) / sum(mbps for _, mbps in flows)
    return math.ceil(mean - 1e-9)


def warn_of_shut_links(plan: Plan, options: Options) -> None:
    """Name the links on which, because of the margin, no call of some service can pass (20)."""
    scenario, network = plan.scenario, plan.scenario.network
    protected, margin = protected_mbps(plan, options), margin_mbps(plan, options)
    unprotected_mbps = network.capacities_mbps - protected
    has_margin = (protected > 0) & ~excluded(network, options)
    shut, names = np.zeros(len(network.links), bool), []
    for number in np.unique(scenario.service_numbers()):
        if (service := scenario.services[number]).best_effort:
            continue
        calls = scenario.calls(service.name)
        spare_mbps = unprotected_mbps - calls.effective_mbps / max(calls.burstiness) + 1e-9
        would_fit = (spare_mbps >= 0) & (calls.effective_mbps <= network.capacities_mbps)
        if (closed := has_margin & would_fit & (spare_mbps < margin)).any():
            shut |= closed
            names.append(f'"{service.name}"')
    if labels := [network.label(link) for link in np.flatnonzero(shut).tolist()]:
        if len(labels) > _LINKS_NAMED:
            labels[_LINKS_NAMED:] = [f"and {len(labels) - _LINKS_NAMED} more"]
        cure = "raise delay_bound_s" if options.delay_bound_s else "lower it, or set delay_bound_s"
        _log.warning(
            "be-friendly: the margin (margin_mbps) of %g Mbit/s shuts %s to every call of %s; %s",
            *(margin, ", ".join(labels), ", ".join(names), cure),
        )


def protection_metrics(plan: Plan, options: Options) -> dict[str, Any]:
    """Each link's protected bandwidth beside the threshold (57), under which it is free."""
    network = plan.scenario.network
    capacity, protected = network.capacities_mbps, protected_mbps(plan, options)
    burstiness = np.maximum(
        _mean_burstiness(plan.scenario) * bandwidth_factors(network, options), 1
    )
    margin = margin_mbps(plan, options)
    threshold = np.maximum(capacity * (burstiness - 1) / burstiness - margin, 0)
    return {
        "margin_mbps": margin,
        "threshold_fraction": float(min(threshold / capacity, default=0)),
        "links_over_threshold": int(np.sum(protected > threshold)),
        "best_effort_floor_mbps": protected.tolist(),
        "threshold_mbps": threshold.tolist(),
    }


def _mean_burstiness(scenario: Scenario) -> float:
    """The paper's r̄: effective over mean bandwidth, averaged over the QoS load."""
    loaded = [d for d in scenario.demands if d.mbps and not scenario.service(d.service).best_effort]
    ratios = [sum(scenario.calls(demand.service).burstiness) / 2 for demand in loaded]
    return float(np.average(ratios, weights=[d.mbps for d in loaded])) if loaded else 1.0
