"""The directions of a plan's trunks, which are what probes test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

from routefw.model import Demand, DemandKey, Network, Path, Plan, Route, Trunk
from routefw.routing import RoutesInForce, routes_in_force

_PROBE_BITS = 70 * 8  # With a VLAN tag.


@dataclass(frozen=True, eq=False)
class Lane:
    """One direction of a trunk, and the ``routes`` in force for it.

    In a sample it stands for several ``demands`` on the same LSPs.
    """

    network: Network
    trunk: Trunk
    backwards: bool
    routes: tuple[Route, ...]
    demands: tuple[Demand, ...]

    @property
    def source(self) -> str:
        return self.trunk.target if self.backwards else self.trunk.source

    @property
    def target(self) -> str:
        return self.trunk.source if self.backwards else self.trunk.target

    @property
    def name(self) -> str:
        return f"trunk {self.trunk.name}{f', from {self.source}' if self.backwards else ''}"

    @property
    def key(self) -> DemandKey:
        return self.source, self.target, self.trunk.service, self.trunk.demand.vpn

    @cached_property
    def shares(self) -> dict[Path, float]:
        """The part of the admitted traffic on each route."""
        shares: dict[Path, float] = {}
        for route in self.routes:
            shares[route.links] = shares.get(route.links, 0.0) + route.share
        return shares

    @cached_property
    def is_whole(self) -> bool:
        """Whether all of the admitted traffic has a route."""
        return sum(self.shares.values()) > 1 - 1e-6

    @property
    def fates(self) -> int:
        """How many things may rightly become of a probe: each route is one, and loss another."""
        return len(self.shares) + (not self.is_whole)

    @cached_property
    def primaries(self) -> list[Path]:
        """The planned primary routes, whether or not they are in force."""
        paths = [route.links for route in self.trunk.primaries]
        return list(map(self.network.mirror, paths)) if self.backwards else paths

    def mbps(self, time_s: float | None = None) -> float:
        """The admitted load as planned, or at a moment."""
        offered = sum(d.mbps if time_s is None else d.mbps_at(time_s) for d in self.demands)
        return offered * self.trunk.admitted

    @property
    def limit_mbps(self) -> float:
        """The rate to which the ingress polices a partly admitted trunk."""
        trunk = self.trunk
        return trunk.demand.mbps * trunk.admitted if trunk.admitted < 1 else math.inf

    @property
    def most_probes_per_s(self) -> float:
        """A rate that stays well inside the limit. Any will do where nothing may pass."""
        return self.limit_mbps * 1e6 / _PROBE_BITS / 2 or math.inf


def lanes_of(routing: Plan | RoutesInForce) -> list[Lane]:
    """For a plan, with nothing down. A trunk that admits nothing has no routes."""
    force = routes_in_force(routing) if isinstance(routing, Plan) else routing
    plan, network, lanes = force.plan, force.plan.scenario.network, []
    for position, trunk in zip(plan.arrays.trunks.tolist(), plan.trunks, strict=True):
        shut = trunk.admitted < 1 and not trunk.admitted * trunk.demand.mbps
        routes = () if shut else force.routes_of(position)
        lanes.append(Lane(network, trunk, False, routes, (trunk.demand,)))
        if trunk.demand.duplex:
            back = tuple(replace(route, links=network.mirror(route.links)) for route in routes)
            lanes.append(Lane(network, trunk, True, back, (trunk.demand,)))
    return lanes


def sample_lanes(lanes: Sequence[Lane], limit: int, seed: int) -> list[Lane]:
    """About ``limit`` lanes that still cover every LSP, by leaving out VPNs that share one."""
    if len(lanes) <= limit:
        return list(lanes)
    groups: dict[object, list[Lane]] = {}
    for lane in lanes:
        trunk = lane.trunk
        alike = trunk.service, lane.routes, trunk.demand.vpn is not None, trunk.admitted
        groups.setdefault((lane.source, lane.target, *alike), []).append(lane)
    random, sample = Random(seed), []
    for group in groups.values():
        random.shuffle(group)
        kept = max(1, len(group) * limit // len(lanes))
        for first in range(kept):
            demands = tuple(lane.trunk.demand for lane in group[first::kept])
            sample.append(replace(group[first], demands=demands))
    return sample


def round_trips(lanes: Sequence[Lane]) -> list[tuple[Lane, Lane]]:
    """Each unpoliced lane that has such a way back in its VPN, with that way; the longest first."""
    free = [lane for lane in lanes if lane.is_whole and lane.limit_mbps == math.inf]
    by_ends = {(lane.source, lane.target, lane.trunk.demand.vpn): lane for lane in free}
    return [
        (lane, back)
        for lane in sorted(free, key=lambda lane: -len(lane.routes[0].links))
        if (back := by_ends.get((lane.target, lane.source, lane.trunk.demand.vpn)))
    ]
