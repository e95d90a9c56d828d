"""What admission chooses among: whole VPNs, or whole classes of VPNs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from routefw import Demand
from routefw.plugins.vpn_te.job import Indices, Job
from routefw.plugins.vpn_te.layout import Layout


@dataclass(frozen=True, eq=False)
class Offer:
    """Demands that are admitted together or not at all, and only if all of ``needs`` are."""

    name: str
    demands: tuple[int, ...]
    revenue: float
    needs: tuple["Offer", ...] = ()

    def is_in(self, layout: Layout) -> bool:
        return self.demands[0] in layout.shares


def list_offers(job: Job) -> list[Offer]:
    """The offers, in the order of their first demands."""
    scenario, overload = job.scenario, job.options.overload
    by_class = overload != "admit-vpns"
    groups: dict[object, list[int]] = {}
    for position, demand in enumerate(scenario.demands):
        key = position if demand.vpn is None else (demand.vpn, by_class and demand.service)
        groups.setdefault(key, []).append(position)
    revenues = [d.mbps * scenario.service(d.service).revenue_per_mbps for d in scenario.demands]
    ranks, offers = scenario.service_numbers(), []
    higher: dict[str, tuple[Offer, ...]] = {}
    for group in sorted(groups.values(), key=lambda group: ranks[group[0]]):
        first = scenario.demands[group[0]]
        revenue = math.fsum(revenues[demand] for demand in group)
        needs = () if first.vpn is None else higher.get(first.vpn, ())
        offers.append(Offer(_name(first, by_class), tuple(group), revenue, needs))
        if overload == "admit-in-order" and first.vpn is not None:
            higher[first.vpn] = (*needs, offers[-1])
    return sorted(offers, key=lambda offer: offer.demands[0])


def demands_of(offers: Iterable[Offer]) -> Indices:
    return np.array([demand for offer in offers for demand in offer.demands], np.int64)


def owners_of(offers: list[Offer]) -> Indices:
    """For each of ``demands_of(offers)``, the position of its offer."""
    return np.repeat(np.arange(len(offers)), [len(offer.demands) for offer in offers])


def dependencies(offers: list[Offer]) -> tuple[Indices, Indices]:
    """The positions of the offers that need another, and of the class just above each."""
    position = {offer: number for number, offer in enumerate(offers)}
    pairs = [(position[offer], position[offer.needs[-1]]) for offer in offers if offer.needs]
    lower, higher = np.array(pairs, np.int64).reshape(-1, 2).T
    return lower, higher


def _name(member: Demand, by_class: bool) -> str:
    if member.vpn is None:
        return member.name
    return f"{member.vpn} ({member.service})" if by_class else member.vpn
