"""What each single failure would cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, get_args

from routefw.analysis.loads import max_utilization
from routefw.analysis.sweep import FailureSweep
from routefw.hookspecs import Progress
from routefw.model import InputError, Network, Plan, unknown
from routefw.routing import Reaction
from routefw.routing.rerouting import protected_demands

FailureKind = Literal["links", "nodes", "srlgs", "pairs"]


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


def study_failures(
    plan: Plan, kind: FailureKind, reaction: Reaction, progress: Progress
) -> list[Failure]:
    """Fail each cable, node or shared-risk group in turn."""
    network, protected = plan.scenario.network, protected_demands(plan)
    cases, failures = failure_cases(network, kind), list[Failure]()
    outcomes = FailureSweep(plan, reaction).run(cases.values())
    for name, (loads, losers, lost, note) in zip(cases, outcomes, strict=True):
        losses = float(lost.sum()), float(lost[protected[losers]].sum())
        failures.append(Failure(name, *losses, max_utilization(network, loads), note))
        progress(f"failure {len(failures)} of {len(cases)}")
    return failures


def failure_cases(network: Network, kind: FailureKind) -> Mapping[str, tuple[int, ...]]:
    """The failures of one kind by name, each with the ids of the links that it takes down."""
    if kind == "links":
        return network.cables
    if kind == "pairs":
        pairs = combinations(network.cables.items(), 2)
        return {f"{a} + {b}": first + second for (a, first), (b, second) in pairs}
    if kind == "nodes":
        return {name: network.links_at(name) for name in network.index}
    if kind != "srlgs":
        raise InputError(unknown("kind of failure", kind, get_args(FailureKind)))
    groups: dict[str, tuple[int, ...]] = {}
    for cable in network.cables.values():
        for group in sorted({group for link in cable for group in network.links[link].srlgs}):
            groups[group] = groups.get(group, ()) + cable
    if not groups:
        raise InputError(
            "no link belongs to a shared-risk group; give links `srlgs`, or fail links"
        )
    return groups
