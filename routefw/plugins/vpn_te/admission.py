"""When not everything fits: admit whole VPNs, or whole classes of VPNs, for the most revenue."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from routefw import Demand
from routefw.optimize import AdmissionProblem
from routefw.plugins.vpn_te.job import Indices, Job
from routefw.plugins.vpn_te.layout import FULL, Layout
from routefw.plugins.vpn_te.planner import Outcome, route

_REVENUE_GAP = 1e-3


@dataclass(frozen=True)
class Offer:
    """Demands that are admitted together or not at all."""

    name: str
    demands: tuple[int, ...]
    revenue: float


def admit(job: Job) -> Outcome:
    """Route the offers that earn the most, with no link overfilled."""
    offers = _offers(job)
    possible = [offer for offer in offers if job.routable[list(offer.demands)].all()]
    outcome, bound = route(job, _demands(possible)), math.fsum(o.revenue for o in possible)
    if outcome.layout.peak > FULL:
        chosen, bound = _choose(job, possible)
        outcome = _fitted(job, route(job, _demands(chosen)), possible)
    placed = outcome.layout.shares
    revenue = math.fsum(offer.revenue for offer in offers if offer.demands[0] in placed)
    metrics = {
        "revenue": revenue,
        "revenue_bound": bound,
        "refused": [offer.name for offer in offers if offer.demands[0] not in placed],
    }
    return replace(outcome, metrics=outcome.metrics | metrics)


def _offers(job: Job) -> list[Offer]:
    scenario, by_class = job.scenario, job.options.overload == "admit-classes"
    groups: dict[object, list[int]] = {}
    for position, demand in enumerate(scenario.demands):
        key = position if demand.vpn is None else (demand.vpn, by_class and demand.service)
        groups.setdefault(key, []).append(position)
    revenues = [d.mbps * scenario.service(d.service).revenue_per_mbps for d in scenario.demands]
    return [
        Offer(
            _name(scenario.demands[group[0]], by_class),
            tuple(group),
            math.fsum(revenues[demand] for demand in group),
        )
        for group in groups.values()
    ]


def _name(member: Demand, by_class: bool) -> str:
    if member.vpn is None:
        return member.name
    return f"{member.vpn} ({member.service})" if by_class else member.vpn


def _demands(offers: list[Offer]) -> Indices:
    return np.array([demand for offer in offers for demand in offer.demands], np.int64)


def _choose(job: Job, offers: list[Offer]) -> tuple[list[Offer], float]:
    """The best offers if traffic could be split freely, and a bound on any choice's revenue."""
    job.progress("choosing what to admit")
    demands, revenues = _demands(offers), [offer.revenue for offer in offers]
    commodities, commodity_of = job.aggregate(demands, job.needed_mbps[demands])
    offer_of = np.repeat(np.arange(len(offers)), [len(offer.demands) for offer in offers])
    added_mbps = sparse.csr_array((job.needed_mbps[demands], (commodity_of, offer_of)))
    problem = AdmissionProblem(commodities, added_mbps)
    _, bound = problem.maximise(revenues)
    job.progress(f"choosing what to admit: the revenue is at most {bound:.6g}")
    admitted = problem.maximise_whole(
        revenues, max(job.options.gap, _REVENUE_GAP), job.seconds_left
    )
    return [offers[position] for position in np.flatnonzero(admitted)], bound * FULL


def _fitted(job: Job, outcome: Outcome, offers: list[Offer]) -> Outcome:
    """Shed offers until whole VPNs fit, then take in any others that there is room for."""
    layout, before = outcome.layout, set(outcome.layout.shares)
    offer_of = {demand: offer for offer in offers for demand in offer.demands}
    while layout.peak > FULL:
        _withdraw(layout, _least_worth(layout, offer_of))
    # An offer placed on its own paths could open more LSPs than allowed.
    if not job.options.lsp_limit:
        for offer in sorted(offers, key=lambda offer: -offer.revenue):
            if offer.demands[0] not in layout.shares:
                _place_if_room(layout, offer)
    if set(layout.shares) == before:
        return outcome
    again = route(job, np.array(sorted(layout.shares), np.int64))
    if again.layout.peak <= FULL:
        return again
    return Outcome(layout, again.lower_bound, {"solver": "heuristic"})


def _least_worth(layout: Layout, offer_of: dict[int, Offer]) -> Offer:
    """The offer that loses the least revenue for the overflow it takes off the busiest link."""
    link = int(layout.utilizations.argmax())
    overflow_mbps = layout.loads_mbps[link] - layout.network.capacities_mbps[link]
    relief_mbps: dict[Offer, float] = {}
    for demand, path in layout.crossing(link):
        if mbps := layout.shares[demand][path] * layout.job.needed_mbps[demand]:
            relief_mbps[offer_of[demand]] = relief_mbps.get(offer_of[demand], 0.0) + mbps
    return min(relief_mbps, key=lambda o: o.revenue / min(relief_mbps[o], overflow_mbps))


def _place_if_room(layout: Layout, offer: Offer) -> None:
    capacities_mbps, needed_mbps = layout.network.capacities_mbps, layout.job.needed_mbps
    barred = np.full(len(capacities_mbps), np.inf)
    for demand in sorted(offer.demands, key=lambda demand: -needed_mbps[demand]):
        room_mbps = capacities_mbps * FULL - layout.loads_mbps
        if not (path := layout.find_path(demand, needed_mbps[demand], room_mbps, barred)):
            _withdraw(layout, offer)
            return
        layout.add(demand, path, 1.0)


def _withdraw(layout: Layout, offer: Offer) -> None:
    for demand in offer.demands:
        for path in list(layout.shares.get(demand, ())):
            layout.take(demand, path)
