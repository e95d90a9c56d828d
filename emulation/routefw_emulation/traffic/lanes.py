"""The directions of a plan's trunks, which are what probes test."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from random import Random

from routefw.model import Demand, DemandKey, Path, Plan, Role, Route, Trunk


@dataclass(frozen=True, slots=True, eq=False)
class Lane:
    """One direction of a trunk. In a sample it stands for several ``demands`` on the same LSPs."""

    trunk: Trunk
    source: str
    target: str
    routes: tuple[Route, ...]
    demands: tuple[Demand, ...]

    @property
    def name(self) -> str:
        backwards = self.source != self.trunk.source
        return f"trunk {self.trunk.name}{f', from {self.source}' if backwards else ''}"

    @property
    def key(self) -> DemandKey:
        return self.source, self.target, self.trunk.service, self.trunk.demand.vpn

    @property
    def shares(self) -> dict[Path, float]:
        """The part of the traffic on each primary route."""
        shares: dict[Path, float] = {}
        for route in self.routes:
            if route.role == "primary":
                shares[route.links] = shares.get(route.links, 0.0) + route.share
        return shares

    def live(self, role: Role, down: Collection[int]) -> list[Path]:
        """The routes of a role that avoid the failed links."""
        return [
            route.links
            for route in self.routes
            if route.role == role and not any(link in down for link in route.links)
        ]

    def mbps(self, time_s: float | None = None) -> float:
        """The planned load, or the load at a moment."""
        return sum(d.mbps if time_s is None else d.mbps_at(time_s) for d in self.demands)


def lanes_of(plan: Plan) -> list[Lane]:
    mirror, lanes = plan.scenario.network.mirror, []
    for trunk in plan.trunks:
        lanes.append(Lane(trunk, trunk.source, trunk.target, trunk.routes, (trunk.demand,)))
        if trunk.demand.duplex:
            back = tuple(replace(route, links=mirror(route.links)) for route in trunk.routes)
            lanes.append(Lane(trunk, trunk.target, trunk.source, back, (trunk.demand,)))
    return lanes


def sample_lanes(lanes: Sequence[Lane], limit: int, seed: int) -> list[Lane]:
    """About ``limit`` lanes that still cover every LSP, by leaving out VPNs that share one."""
    if len(lanes) <= limit:
        return list(lanes)
    groups: dict[object, list[Lane]] = {}
    for lane in lanes:
        in_vpn = lane.trunk.demand.vpn is not None
        groups.setdefault((lane.trunk.service, lane.routes, in_vpn), []).append(lane)
    random, sample = Random(seed), []
    for group in groups.values():
        random.shuffle(group)
        kept = max(1, len(group) * limit // len(lanes))
        for first in range(kept):
            demands = tuple(lane.trunk.demand for lane in group[first::kept])
            sample.append(replace(group[first], demands=demands))
    return sample


def round_trips(lanes: Sequence[Lane]) -> list[tuple[Lane, Lane]]:
    """Each lane that has a way back in its VPN, with that way; the longest lanes first."""
    by_ends = {(lane.source, lane.target, lane.trunk.demand.vpn): lane for lane in lanes}
    return [
        (lane, back)
        for lane in sorted(lanes, key=lambda lane: -len(lane.routes[0].links))
        if (back := by_ends.get((lane.target, lane.source, lane.trunk.demand.vpn)))
    ]
