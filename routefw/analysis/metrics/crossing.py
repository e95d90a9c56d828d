"""Who crosses a link."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from routefw.analysis.metrics.passing import passing_legs
from routefw.analysis.records import key_fields
from routefw.model import InputError, Network
from routefw.model.arrays import Floats, sums
from routefw.routing import RoutesInForce

_NOISE = 1e-12


class Crossing:
    """The ``demands`` that load the link from A to B, largest first, with their ``mbps`` on it."""

    def __init__(self, force: RoutesInForce, links: list[int]) -> None:
        self._scenario, self.links = force.plan.scenario, links
        demands, times = self._scenario.demand_arrays, times_over(force, links)
        mbps = demands.mbps * force.plan.arrays.admitted * times
        crossing = np.flatnonzero((times > _NOISE) & (mbps > 0))
        self.demands = crossing[np.argsort(-mbps[crossing], kind="stable")]
        self.mbps: Floats = mbps[self.demands]

    def __len__(self) -> int:
        return len(self.demands)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for key, mbps in zip(key_fields(self._scenario, self.demands), self.mbps, strict=True):
            yield key | {"mbps": float(mbps)}


def links_from_to(network: Network, name: str) -> list[int]:
    """The links from A to B that ``A,B`` names, or the one that ``A,B#2`` or ``A→B`` does."""
    if labelled := [link.id for link in network.links if network.label(link.id) == name]:
        return labelled
    cables = network.find_links(name)
    ends = network.links[cables[0]].source, network.links[cables[0]].target
    # One end's name may begin with the other's, so the longer is tried first.
    longer, shorter = sorted(ends, key=len, reverse=True)
    leads = any(text.startswith(longer) for text in (name, name.strip()))
    source = longer if leads and name.strip()[len(longer) :].lstrip()[:1] == "," else shorter
    if not (links := [link for link in cables if network.links[link].source == source]):
        raise InputError(f"--link {name}: there is only the link {network.label(cables[0])}")
    return links


def times_over(force: RoutesInForce, links: list[int]) -> Floats:
    """By demand, how often its traffic takes some links on average, return traffic included."""
    network, demands = force.plan.scenario.network, force.plan.scenario.demand_arrays
    others = np.ones(len(network.links))
    others[links] = 0.0
    times = _times_over(force, others)
    if demands.duplex.any():
        times += demands.duplex * _times_over(force, network.of_reverses(others, 1.0))
    return times


def _times_over(force: RoutesInForce, others: Floats) -> Floats:
    """By demand, how often its traffic takes a link where ``others`` is 0, on average."""
    routes, lists, size = force.explicit, force.segment_lists, len(force.carried)
    times = sums(routes.demands, routes.shares * routes.total(1 - others), size)
    if len(lists):
        # No segment takes such a link twice, so it crosses with what it cannot pass without it.
        whole, avoiding = passing_legs(force, np.ones_like(others)), passing_legs(force, others)
        by_leg = np.divide(whole - avoiding, whole, out=np.zeros_like(whole), where=whole > 0)
        first = lists.offsets[:-1]
        by_list = np.add.reduceat(by_leg, first) * np.multiply.reduceat(whole, first)
        times += sums(lists.demands, lists.shares * by_list, size)
    return times
