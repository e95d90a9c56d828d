"""Stands one stack in for routes that a router cannot express."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, islice

import numpy as np

from routefw.model import Plan
from routefw.model.arrays import Floats, Ints
from routefw.model.limits import Limits
from routefw.routing.policies.domain import Domain
from routefw.routing.policies.ways import Way
from routefw.routing.segments import Flow, Segments

_ROUTES_TRIED = 16
_SHORTENINGS_TRIED = 32
_STEEPNESS = 8
"""A link costs its utilization to this power, so that the fullest decide."""


class Nearest:
    """Chooses for one way after another, each time in view of the loads of all the rest."""

    def __init__(self, plan: Plan, domain: Domain, ways: Sequence[Way]) -> None:
        self._scenario, self._domain = plan.scenario, domain
        self.mbps: list[float] = (plan.scenario.demand_arrays.mbps * plan.arrays.admitted).tolist()
        self._capacities: list[float] = np.maximum(domain.network.capacities_mbps, 1e-9).tolist()
        self._loads = [0.0] * len(self._capacities)
        self._steps = cache(self._steps_without)
        for way in ways:
            self._add(way.flow, self.mbps[way.demand])

    @property
    def max_utilization(self) -> float:
        return max(load / most for load, most in zip(self._loads, self._capacities, strict=True))

    def choose(self, way: Way) -> Segments | None:
        """A stack that keeps off the links that are down, and those that its service avoids."""
        domain, source, mbps = self._domain, way.ends[0], self.mbps[way.demand]
        service = self._scenario.services[self._scenario.demand_arrays.services[way.demand]]
        limits = Limits.of(domain.network, service)
        avoided = set(np.flatnonzero(~limits.allowed).tolist()) - way.flow.keys()
        barred = way.down | avoided
        flows = {
            segments: flow
            for segments in dict.fromkeys(self._candidates(way, barred))
            if not domain.obstacle(source, segments)
            and barred.isdisjoint(flow := domain.paths.flow(source, segments))
        }
        if not flows:
            return None

        def breaks_limits(segments: Segments) -> bool:
            if service.hop_limit is None and service.max_delay_s is None:
                return False
            routes = islice(domain.paths.routes(source, segments), _ROUTES_TRIED)
            return not all(map(limits.permit, routes))

        self._add(way.flow, -mbps)
        best = min(flows, key=lambda s: (breaks_limits(s), self._cost(flows[s], mbps)))
        self._add(flows[best], mbps)
        return best

    def _add(self, flow: Flow, mbps: float) -> None:
        for link, part in flow.items():
            self._loads[link] += part * mbps

    def _cost(self, flow: Flow, mbps: float) -> float:
        loads, capacities = self._loads, self._capacities
        return sum(
            ((loads[link] + part * mbps) / capacities[link]) ** _STEEPNESS
            - (loads[link] / capacities[link]) ** _STEEPNESS
            for link, part in flow.items()
        )

    def _candidates(self, way: Way, barred: frozenset[int]) -> Iterator[Segments]:
        """The plan's own lists and routes; and if one is too long, some of its midpoints."""
        domain, (source, target) = self._domain, way.ends
        own = [*way.lists(), *map(domain.pin, way.routes(_ROUTES_TRIED))]
        yield from own
        for segments in own:
            if domain.obstacle(source, segments):
                midpoints = [domain.paths.end(segment) for segment in segments[:-1]]
                kept = combinations(midpoints, min(domain.depths[source] - 1, len(midpoints)))
                yield from ((*some, target) for some in islice(kept, _SHORTENINGS_TRIED))
        if detour := self._detour(source, target, barred):
            yield detour

    def _detour(self, source: int, target: int, barred: frozenset[int]) -> Segments:
        """The stack of least IGP weight among those that the head end can push, or ``()``."""
        weights, segments = self._steps(barred)
        reach, before = np.where(np.arange(len(weights)) == source, 0.0, np.inf), []
        for _ in range(self._domain.depths[source]):
            offers = reach[:, None] + weights
            if not (better := offers.min(axis=0) < reach * (1 - 1e-9)).any():
                break
            before.append(np.where(better, offers.argmin(axis=0), -1))
            reach = np.where(better, offers.min(axis=0), reach)
        stack = []
        for starts in reversed(before):
            if (start := int(starts[target])) >= 0:
                stack.append(int(segments[start, target]))
                target = start
        return tuple(reversed(stack))

    def _steps_without(self, barred: frozenset[int]) -> tuple[Floats, Ints]:
        """By [start, end], the lightest segment that crosses no barred link, and its weight."""
        domain, igp, size = self._domain, self._domain.paths.igp, len(self._domain.names)
        per_link = np.where(domain.network.usable(barred), igp.weights, np.inf)
        starts, ends = np.divmod(np.arange(size**2), size)
        labelled = [domain.label(a, b) is not None for a in range(size) for b in range(size)]
        usable = (igp.route_counts(starts, ends) > 0) & labelled
        weights = np.where(usable, igp.longest(starts, ends, per_link), np.inf).reshape(size, size)
        segments = ends.reshape(size, size).copy()
        for link in domain.adjacencies:
            step = domain.network.sources[link], domain.network.targets[link]
            if per_link[link] < weights[step]:
                weights[step], segments[step] = per_link[link], ~link
        return weights, segments
