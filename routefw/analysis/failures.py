"""What each single failure would cost."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from routefw.analysis.loads import link_loads, max_utilization, total_per_link
from routefw.hookspecs import Progress
from routefw.model import InfeasibleError, InputError, Network, Plan, unknown
from routefw.routing import BoundMethod, Router, find_method

FailureKind = Literal["links", "nodes", "srlgs"]

_Outcome = tuple[NDArray[np.float64], float, float]
"""Link loads after a failure, the Mbit/s lost, and how much of that had a backup."""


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
    plan: Plan, kind: FailureKind, *, reroute: bool, progress: Progress
) -> list[Failure]:
    """Fail each cable, node or shared-risk group in turn."""
    network = plan.scenario.network
    cases = _cases(network, kind)
    on_backups = _on_backups(plan)
    outcome = _on_new_plans(plan) if reroute else on_backups
    failures = []
    for number, (name, down) in enumerate(cases.items(), start=1):
        progress(f"failure {number} of {len(cases)}")
        note = ""
        try:
            with _without_warnings():
                loads, lost, lost_protected = outcome(down)
        except InfeasibleError as error:
            (loads, lost, lost_protected), note = on_backups(down), str(error)
        failures.append(Failure(name, lost, lost_protected, max_utilization(network, loads), note))
    return failures


@contextmanager
def _without_warnings() -> Iterator[None]:
    """What a method says of each damaged network would read as if it were about the whole one."""
    log = logging.getLogger("routefw")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _cases(network: Network, kind: FailureKind) -> Mapping[str, tuple[int, ...]]:
    if kind == "links":
        return network.cables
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


def _on_backups(plan: Plan) -> Callable[[tuple[int, ...]], _Outcome]:
    """A broken primary moves to its trunk's first whole backup, or its share is lost."""
    from scipy.sparse import csr_array

    network, before = plan.scenario.network, link_loads(plan)
    primaries = [(t, route) for t in plan.trunks for route in t.routes if route.role == "primary"]
    paths = [
        r.links + network.mirror(r.links) if t.demand.duplex else r.links for t, r in primaries
    ]
    mbps = np.array([trunk.demand.mbps * route.share for trunk, route in primaries], float)
    protected = np.array([bool(trunk.backups) for trunk, _ in primaries], bool)
    links = np.fromiter(chain.from_iterable(paths), np.int32)
    starts = np.cumsum([0, *map(len, paths)])
    crosses = csr_array((np.ones(len(links), np.int8), links, starts), (len(paths), len(before)))
    crossed_by = crosses.T.tocsr()

    def outcome(down: tuple[int, ...]) -> _Outcome:
        broken = np.unique(crossed_by[list(down)].indices)
        moved, stranded, cut = [], [], set(down)
        for primary in broken[protected[broken]].tolist():
            trunk = primaries[primary][0]
            if backup := next((r for r in trunk.backups if cut.isdisjoint(r.links)), None):
                moved.append((backup.links, mbps[primary], trunk.demand.duplex))
            else:
                stranded.append(mbps[primary])
        loads = before - mbps[broken] @ crosses[broken] + total_per_link(network, moved)
        lost_protected = math.fsum(stranded)
        return loads, float(mbps[broken[~protected[broken]]].sum()) + lost_protected, lost_protected

    return outcome


def _on_new_plans(plan: Plan) -> Callable[[tuple[int, ...]], _Outcome]:
    """The method reacts as it would in the controller. What it can no longer carry is lost."""
    method, before = find_method(plan.method), link_loads(plan)
    crossing = _trunks_crossing(plan) if method.oblivious else None

    def outcome(down: tuple[int, ...]) -> _Outcome:
        bound = BoundMethod(method, plan.options, plan.seed)
        lost = lost_protected = 0.0
        if bound.has("update_paths"):
            router = Router(plan, bound)
            router.set_links(down, up=False)
            router.update(0.0, topology_changed=True)
            after = router.plan
            loads, lost, lost_protected = _on_backups(after)(down)
        elif crossing is None:
            after = bound.compute_plan_without(plan.scenario, down)
            loads = link_loads(after)
        else:
            touched = [plan.trunks[t] for t in sorted({t for link in down for t in crossing[link]})]
            part = replace(plan.scenario, demands=tuple(t.demand for t in touched), faults=())
            after = bound.compute_plan_without(part, down)
            loads = before - link_loads(Plan(part, tuple(touched))) + link_loads(after)
        dropped = [trunk for u in after.unrouted if (trunk := plan.trunk_index.get(u.demand.key))]
        lost += math.fsum(trunk.bandwidth_mbps for trunk in dropped)
        lost_protected += math.fsum(trunk.bandwidth_mbps for trunk in dropped if trunk.backups)
        return loads, lost, lost_protected

    return outcome


def _trunks_crossing(plan: Plan) -> list[list[int]]:
    """By link id, positions in ``plan.trunks``. A link only ever fails with its reverse."""
    crossing: list[list[int]] = [[] for _ in plan.scenario.network.links]
    for position, trunk in enumerate(plan.trunks):
        for route in trunk.routes:
            for link in route.links:
                crossing[link].append(position)
    return crossing
