"""Which failures there are, what each would cost, and each link's worst case among them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from heapq import heappush, heappushpop
from itertools import combinations
from typing import Literal, get_args

import numpy as np

from routefw.analysis.failures.sweep import Outcome
from routefw.hookspecs import Progress
from routefw.model import InputError, Network, Plan, unknown
from routefw.model.arrays import Floats
from routefw.routing.rerouting import protected_demands

FailureKind = Literal["links", "nodes", "srlgs", "pairs"]
Cases = Mapping[str, tuple[int, ...]]
"""Failures by name, each with the ids of the links that it takes down."""

ROUNDING = 1e-9
"""A part of a link's capacity that is too small to be more than a rounding error."""
_LOADS_KEPT = 200_000


@dataclass(frozen=True)
class Failure:
    """The state after one failure.

    ``lost_mbps`` includes the traffic of a failed node itself. ``lost_protected_mbps`` is the
    part whose trunk has a backup. Where the method, run again, found no plan, ``note`` says why
    and the figures are those of the old plan.
    """

    name: str
    lost_mbps: float
    lost_protected_mbps: float
    max_utilization: float
    note: str = ""
    busiest_link: str = ""


def failure_cases(network: Network, kind: FailureKind) -> Cases:
    """Every failure of one kind."""
    if kind == "links":
        return network.cables
    if kind == "pairs":
        pairs = combinations(network.cables.items(), 2)
        return {f"{a} + {b}": first + second for (a, first), (b, second) in pairs}
    if kind == "nodes":
        return {name: network.links_at(name) for name in network.index}
    if kind != "srlgs":
        raise InputError(unknown("kind of failure", kind, get_args(FailureKind)))
    if not (groups := risk_groups(network)):
        raise InputError(
            "no link belongs to a shared-risk group; give links `srlgs`, or fail links"
        )
    return groups


def risk_groups(network: Network) -> Cases:
    groups: dict[str, tuple[int, ...]] = {}
    for cable in network.cables.values():
        for group in sorted({group for link in cable for group in network.links[link].srlgs}):
            groups[group] = groups.get(group, ()) + cable
    return groups


def chosen_failure(network: Network, names: Iterable[str]) -> Cases:
    """One failure, of all the links, nodes and shared-risk groups that are named."""
    parts = {name: _links_named(network, name) for name in names}
    return {" + ".join(parts): tuple(link for links in parts.values() for link in links)}


def _links_named(network: Network, name: str) -> tuple[int, ...]:
    groups = risk_groups(network)
    if name in groups and name in network.index:
        raise InputError(f'--fail: "{name}" is both a node and a shared-risk group; rename one')
    if name in groups or name in network.index:
        return groups.get(name) or network.links_at(name)
    if "," in name:
        return network.find_links(name)
    known = [*network.index, *groups]
    raise InputError(f"--fail: {unknown('node or group', name, known)} A link is written A,B")


class FailureStudy:
    """Some failures' outcomes, boiled down so that memory does not grow with their loads.

    ``worst_mbps`` is each link's highest load, with or without a failure. ``causes`` gives the
    position of the first failure that leads to it, or -1 where none raises the load.
    """

    def __init__(
        self,
        plan: Plan,
        loads_mbps: Floats,
        cases: Cases,
        outcomes: Iterable[Outcome],
        progress: Progress,
    ) -> None:
        network, protected = plan.scenario.network, protected_demands(plan)
        self.cases, self.failures = cases, list[Failure]()
        self.worst_mbps, self.causes = loads_mbps.copy(), np.full(len(loads_mbps), -1)
        self._capacities = capacities = network.capacities_mbps
        self._leaders: tuple[list[tuple[float, int, Floats]], ...] = [], []
        for name, (loads, losers, lost, note) in zip(cases, outcomes, strict=True):
            self.causes[loads > self.worst_mbps + ROUNDING * capacities] = len(self.failures)
            np.maximum(self.worst_mbps, loads, out=self.worst_mbps)
            utilization = loads / capacities
            busiest = network.label(int(utilization.argmax())) if loads.any() else ""
            losses = float(lost.sum()), float(lost[protected[losers]].sum())
            self._add(
                Failure(name, *losses, float(utilization.max(initial=0)), note, busiest), loads
            )
            progress(f"failure {len(self.failures):,} of {len(cases):,}")

    def _add(self, failure: Failure, loads: Floats) -> None:
        measures = failure.lost_mbps, failure.max_utilization
        for heap, measure in zip(self._leaders, measures, strict=True):
            keep = heappush if len(heap) * len(loads) < _LOADS_KEPT else heappushpop
            keep(heap, (measure, -len(self.failures), loads))
        self.failures.append(failure)

    def kept_loads(self) -> dict[int, Floats]:
        """By position, the loads after every failure; of very many, after the worst ones."""
        return {-at: loads for heap in self._leaders for _, at, loads in heap}

    def cause(self, link: int) -> str | None:
        return None if self.causes[link] < 0 else self.failures[self.causes[link]].name

    @property
    def to_add_mbps(self) -> Floats:
        """By link, the least further capacity with which no failure overloads it."""
        excess = self.worst_mbps - self._capacities
        return np.where(excess > 1e-6 * self._capacities, excess, 0.0)
