"""What a plan asks of each head end, and the stack that does just that."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from routefw.model import Path
from routefw.routing.failure import RoutesInForce, installed
from routefw.routing.policies.domain import Domain
from routefw.routing.segments import Flow, Segments, ShortestPaths

_SAME_SHARE = 1e-6


@dataclass(frozen=True)
class Way:
    """One direction of a trunk.

    ``parts`` lead from ``origin`` over ``paths``, the largest share first. An explicit route is a
    list of links. The way back of a duplex trunk mirrors them.
    """

    demand: int
    origin: int
    parts: list[tuple[Segments, float]]
    paths: ShortestPaths
    down: frozenset[int]
    back: bool = False

    @cached_property
    def ends(self) -> tuple[int, int]:
        far = self.paths.end(self.parts[0][0][-1])
        return (far, self.origin) if self.back else (self.origin, far)

    @cached_property
    def flow(self) -> Flow:
        total, reverses = defaultdict[int, float](float), self.paths.igp.network.reverses
        for segments, share in self.parts:
            for link, part in self.paths.flow(self.origin, segments).items():
                total[int(reverses[link]) if self.back else link] += share * part
        return dict(total)

    def lists(self) -> Iterator[Segments]:
        """The plan's own segment lists, in this direction."""
        reverses = self.paths.igp.network.reverses
        for segments, _ in self.parts:
            if max(segments) >= 0:
                legs = list(self.paths.legs(self.origin, segments))
                if self.back:
                    yield tuple(at if s >= 0 else ~int(reverses[~s]) for at, s in reversed(legs))
                else:
                    yield tuple(segment for _, segment in legs)

    def routes(self, most: int) -> list[Path]:
        routes = (r for part, _ in self.parts for r in self.paths.routes(self.origin, part))
        mirror = self.paths.igp.network.mirror
        return [mirror(route) if self.back else route for route in islice(routes, most)]


def ways_of(force: RoutesInForce, domain: Domain) -> list[Way]:
    """In order of demand. A trunk's own way goes before the way back of another."""
    demands, keys = force.plan.scenario.demand_arrays, list(force.plan.scenario.demand_index)
    own, back = {}, {}
    for source, trunks in installed(force):
        parts = defaultdict[int, list[tuple[Segments, float]]](list)
        for demand, links, share in source.explicit.of(trunks).rows():
            parts[demand].append((tuple(~link for link in links), share))
        lists = source.segment_lists.of(trunks)
        for demand, segments, share in lists.rows():
            if share:
                parts[demand].append((segments, share))
        igps = {d: ShortestPaths(source.igp(d)) for d in (False, True) if len(lists)}
        for demand, listed in parts.items():
            listed.sort(key=lambda part: -part[1])
            duplex, (first, last, *kind) = bool(demands.duplex[demand]), keys[demand]
            terms = demand, int(demands.sources[demand]), listed, igps.get(duplex, domain.paths)
            own[first, last, *kind] = Way(*terms, source.down)
            if duplex:
                back[last, first, *kind] = Way(*terms, source.down, back=True)
    return sorted((back | own).values(), key=lambda way: (way.demand, way.back))


def exact(way: Way, domain: Domain) -> Segments | str:
    """Segments that load every link as the plan does, or why the head end has none."""
    source, obstacle = way.ends[0], ""
    for segments in _guesses(way, domain):
        flow = domain.paths.flow(source, segments)
        if _are_same(flow, way.flow):
            if not (found := domain.obstacle(source, segments)):
                return segments
            obstacle = found
    if obstacle:
        return obstacle
    if len(way.parts) > 1:
        shares = ", ".join(f"{share:.0%}" for _, share in way.parts[:4])
        more = ", …" if len(way.parts) > 4 else ""
        return f"is split {len(way.parts)} ways ({shares}{more}), and a policy has one stack"
    return "is split otherwise than the routers' IGP splits it"


def _guesses(way: Way, domain: Domain) -> Iterator[Segments]:
    yield from way.lists()
    first, *others = set(way.routes(2))
    if not others:
        yield domain.pin(first)
        return
    # Explicit routes may spell out what ECMP does, at once or through a midpoint.
    target, arriving = way.ends[1], defaultdict[int, float](float)
    for link, part in way.flow.items():
        arriving[domain.paths.end(~link)] += part
    yield (target,)
    for node, part in arriving.items():
        if part > 1 - _SAME_SHARE and node not in way.ends:
            yield node, target


def _are_same(one: Flow, other: Flow) -> bool:
    links = one.keys() | other.keys()
    return all(abs(one.get(link, 0) - other.get(link, 0)) <= _SAME_SHARE for link in links)
