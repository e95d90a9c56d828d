"""When not everything fits: admit whole VPNs, or whole classes of VPNs, for the most revenue."""

import logging
import math
import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from routefw.optimize import AdmissionProblem
from routefw.plugins.vpn_te.choices import is_quick, list_choices, membership
from routefw.plugins.vpn_te.job import Job
from routefw.plugins.vpn_te.layout import FULL, Layout
from routefw.plugins.vpn_te.offers import Offer, demands_of, dependencies, list_offers, owners_of
from routefw.plugins.vpn_te.planner import Outcome, route

_REVENUE_GAP = 1e-3
_SAME_REVENUE = 1e-5

_log = logging.getLogger(__name__)


def admit(job: Job) -> Outcome:
    """Route the offers that earn the most, with no link overfilled."""
    offers = list_offers(job)
    possible = [o for o in offers if job.routable[demands_of([o, *o.needs])].all()]
    outcome, bound = route(job, demands_of(possible)), math.fsum(o.revenue for o in possible)
    if outcome.layout.peak > FULL:
        outcome, bound = _select(job, possible)
    revenue = _revenue(outcome.layout, offers)
    turned_away = [offer for offer in possible if not offer.is_in(outcome.layout)]
    # The best revenue proves nothing about an offer that earns none.
    free = [o for o in turned_away if not o.revenue and all(n not in turned_away for n in o.needs)]
    proven = not turned_away or (revenue >= bound * (1 - _SAME_REVENUE) and not free)
    if not proven:
        _log.warning(
            "vpn-te refused %d of %d offers, but it is unproven that it had to: it earns %.6g, "
            "and the bound is %.6g",
            *(len(turned_away), len(offers), revenue, bound),
        )
    metrics = {
        "revenue": revenue,
        "revenue_bound": bound,
        "refused": [offer.name for offer in offers if not offer.is_in(outcome.layout)],
        "refusals_proven": proven,
    }
    return replace(outcome, metrics=outcome.metrics | metrics)


def _select(job: Job, offers: list[Offer]) -> tuple[Outcome, float]:
    """The best selection that can be found to fit, and a bound on any selection's revenue."""
    chosen, bound = _choose(job, offers)
    outcome = route(job, demands_of(chosen))
    layout, before = outcome.layout, set(outcome.layout.shares)
    _shed(layout, offers)
    # An offer placed on its own paths could open more LSPs than allowed.
    if not job.options.lsp_limit:
        _take_in(layout, offers)
        is_small = job.options.solver == "auto" and is_quick(job, demands_of(offers))
        is_open = _revenue(layout, offers) < bound * (1 - _SAME_REVENUE) and job.seconds_left > 0
        if is_open and (is_small or job.options.exact):
            layout, whole_bound = _choose_exactly(layout, offers)
            bound = min(bound, whole_bound)
            _take_in(layout, offers)
    if layout is not outcome.layout or set(layout.shares) != before:
        outcome = route(job, np.array(sorted(layout.shares), np.int64), fitting=layout)
    return outcome, bound


def _revenue(layout: Layout, offers: list[Offer]) -> float:
    return math.fsum(offer.revenue for offer in offers if offer.is_in(layout))


def _choose(job: Job, offers: list[Offer]) -> tuple[list[Offer], float]:
    """The best offers if traffic could be split freely, and a bound on any choice's revenue."""
    job.progress("choosing what to admit")
    demands, revenues = demands_of(offers), [offer.revenue for offer in offers]
    commodities, commodity_of = job.aggregate(demands, job.needed_mbps[demands])
    added_mbps = sparse.csr_array((job.needed_mbps[demands], (commodity_of, owners_of(offers))))
    problem = AdmissionProblem(commodities, added_mbps)
    problem.make_depend(*dependencies(offers))
    _, bound = problem.maximise(revenues, deadline=time.monotonic() + job.seconds_left / 2)
    job.progress(f"choosing what to admit: the revenue is at most {bound:.6g}")
    gap = max(job.options.gap, _REVENUE_GAP)
    admitted = problem.maximise_whole(revenues, gap, job.seconds_left / 2)
    return [offers[position] for position in np.flatnonzero(admitted)], bound * FULL


def _choose_exactly(start: Layout, offers: list[Offer]) -> tuple[Layout, float]:
    """Choose the offers and their whole paths at once. Also gives a bound on the revenue."""
    job, demands = start.job, demands_of(offers)
    job.progress("integer program: choosing what to admit")
    choices, revenues = list_choices(start, demands), np.array([o.revenue for o in offers])
    program, unit = choices.program(), float(revenues.mean())
    admitted = program.add_columns(-revenues / unit, upper=1, integer=True)
    utilizations = choices.loads_mbps @ sparse.diags_array(1 / start.network.capacities_mbps)
    program.add_rows(-math.inf, max(start.peak, 1.0), utilizations.T)
    offer_of = membership(owners_of(offers))[np.argsort(demands)]
    program.add_rows(0, 0, sparse.hstack([membership(choices.owners).T, -offer_of]))
    (lower, higher), each = dependencies(offers), sparse.eye_array(program.columns, format="csr")
    program.add_rows(-math.inf, 0, each[admitted[lower]] - each[admitted[higher]])
    values = np.append(choices.values(start), [offer.is_in(start) for offer in offers])
    solution = program.solve(time_limit_s=job.seconds_left / 2, gap=job.options.gap, start=values)
    if not solution.feasible:
        return start, math.inf
    found = choices.layout(solution.values)
    best = (
        found if found.peak <= FULL and _revenue(found, offers) > _revenue(start, offers) else start
    )
    return best, -solution.bound * unit * FULL if choices.complete else math.inf


def _shed(layout: Layout, offers: list[Offer]) -> None:
    """Withdraw offers until whole VPNs fit."""
    offer_of = {demand: offer for offer in offers for demand in offer.demands}
    lost_with = {offer: [offer] for offer in offers}
    for offer in offers:
        for needed in offer.needs:
            lost_with[needed].append(offer)
    while layout.peak > FULL:
        reliefs_mbps = _reliefs_mbps(layout, offer_of)
        worst = min(reliefs_mbps, key=lambda o: _revenue(layout, lost_with[o]) / reliefs_mbps[o])
        for offer in lost_with[worst]:
            _withdraw(layout, offer)


def _reliefs_mbps(layout: Layout, offer_of: dict[int, Offer]) -> dict[Offer, float]:
    """How much of the busiest link's overflow each offer on it would take away."""
    link = int(layout.utilizations.argmax())
    overflow_mbps = layout.loads_mbps[link] - layout.network.capacities_mbps[link]
    held_mbps: dict[Offer, float] = {}
    for demand, path in layout.crossing(link):
        if mbps := layout.shares[demand][path] * layout.job.needed_mbps[demand]:
            held_mbps[offer_of[demand]] = held_mbps.get(offer_of[demand], 0.0) + mbps
    return {offer: min(mbps, overflow_mbps) for offer, mbps in held_mbps.items()}


def _take_in(layout: Layout, offers: list[Offer]) -> None:
    """Add whatever else there is room for, by revenue, but each class after those it needs."""
    for offer in sorted(offers, key=lambda offer: (len(offer.needs), -offer.revenue)):
        if not offer.is_in(layout) and all(needed.is_in(layout) for needed in offer.needs):
            _place_if_room(layout, offer)


def _place_if_room(layout: Layout, offer: Offer) -> None:
    capacities_mbps, needed_mbps = layout.network.capacities_mbps, layout.job.needed_mbps
    for demand in sorted(offer.demands, key=lambda demand: -needed_mbps[demand]):
        room_mbps = capacities_mbps * FULL - layout.loads_mbps
        barred = np.where(room_mbps < needed_mbps[demand], np.inf, 0.0)
        if not (path := layout.find_path(demand, room_mbps, barred)):
            _withdraw(layout, offer)
            return
        layout.add(demand, path, 1.0)


def _withdraw(layout: Layout, offer: Offer) -> None:
    for demand in offer.demands:
        for path in list(layout.shares.get(demand, ())):
            layout.take(demand, path)
