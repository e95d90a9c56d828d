"""The one rule for failure: which routes carry a plan's traffic while some links are down.

Analysis, the Router, the simulator and the controller all ask here, and the harness holds real
packets to the answer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from routefw.model import InputError, Plan, Route, RouteArrays, Scenario, SegmentArrays, unknown
from routefw.model.arrays import Floats, Ints, Mask, sums
from routefw.model.igp import Igp, Reachability
from routefw.model.route_arrays import ALTERNATE, BACKUP, PRIMARY, loads_on, route_objects
from routefw.model.steering import Legs, Steering, Unrepaired


def routes_in_force(
    plan: Plan, down: Iterable[int] = (), reaction: Literal["none", "local"] = "local"
) -> "RoutesInForce":
    """The routes that carry a plan's traffic while the links with some ids are down.

    With ``none`` the switches are on their own: a broken primary moves to its backup, or is lost.
    With ``local`` each trunk moves to the live routes that it has: its backup, else its other
    primaries in proportion, else an alternate. Segments then follow the IGP's new shortest paths,
    and skip what cannot be reached.
    """
    if reaction not in ("none", "local"):
        raise InputError(unknown("reaction", reaction, ("none", "local")))
    links = frozenset(map(int, down))
    if strangers := [link for link in links if not 0 <= link < len(plan.scenario.network.links)]:
        raise InputError(f"the network has no link with the id {min(strangers)}")
    return RoutesInForce(plan, links, reaction)


class RoutesInForce:
    """What carries a plan's traffic now. Shares are parts of each trunk's admitted traffic.

    They add up to 1, or to less where some is lost. Each route keeps the role that it has in the
    plan. ``note`` says why a method that was asked for a new plan gave none.
    """

    def __init__(
        self, plan: Plan, down: frozenset[int], reaction: str, only: Ints | None = None
    ) -> None:
        self.plan, self.down, self.reaction, self.note = plan, down, reaction, ""
        routes, lists = plan.arrays.routes, plan.arrays.segment_lists
        self.planned = routes if only is None else routes.of(only)
        """The explicit routes to choose from, which ``standby`` numbers."""
        self._lists = lists if only is None else lists.of(only)

    @cached_property
    def _live(self) -> Mask:
        return _are_live(self.planned, self.plan.scenario, self.down)

    @cached_property
    def _shares(self) -> Floats:
        return _shares_in_force(self.planned, self._live, local=self.reaction == "local")

    @cached_property
    def explicit(self) -> RouteArrays:
        """The explicit routes that carry traffic."""
        return replace(self.planned, shares=self._shares).take(self._shares > 0)

    @cached_property
    def standby(self) -> Ints:
        """For each of ``explicit``, the live backup in ``planned`` to hold ready, or -1."""
        return _standby(self.planned, self._live)[self._shares > 0]

    @cached_property
    def steering(self) -> Steering:
        plan, down = self.plan, self.down if self.reaction == "local" else ()
        if not down and self._lists is plan.arrays.segment_lists:
            return plan.steering
        lists = _lists_in_force(self._lists, plan.scenario, self.down) if down else self._lists
        return Steering(plan.scenario, lists, plan.igp_weights, down)

    @property
    def segment_lists(self) -> SegmentArrays:
        """The segment lists that are followed."""
        return self.steering.lists

    def igp(self, duplex: bool = False) -> Igp:
        return self.steering.igp(duplex)

    @cached_property
    def _unrepaired(self) -> Unrepaired | None:
        broken = self.down and self.reaction == "none" and len(self._lists)
        return Unrepaired(self.steering, self.down) if broken else None

    @cached_property
    def carried(self) -> Floats:
        """By demand, the part of its admitted traffic that has a live route."""
        lists, size = self.segment_lists, len(self.plan.arrays.admitted)
        arriving = lists.shares * self._unrepaired.parts if self._unrepaired else lists.shares
        return sums(self.planned.demands, self._shares, size) + sums(lists.demands, arriving, size)

    def routes(self, demands: ArrayLike | None = None) -> RouteArrays:
        """The routes of some demands, or of all, with segment lists worked out."""
        wanted = None if demands is None else np.unique(np.asarray(demands, np.int64))
        explicit = self.explicit if wanted is None else self.explicit.of(wanted)
        if not len(self.segment_lists):
            return explicit
        followed = self.steering.routes(wanted)
        if self._unrepaired:
            followed = followed.take(_are_live(followed, self.plan.scenario, self.down))
        return RouteArrays.join([explicit, followed.take(followed.shares > 0)]).by_demand()

    def routes_of(self, demand: int) -> tuple[Route, ...]:
        """The routes of the demand at one position."""
        first, end = self.explicit.demands.searchsorted([demand, demand + 1]).tolist()
        if first < end or not len(self.segment_lists):
            routes = route_objects(self.explicit, first, end)
            if routes and routes[0].role == "alternate":
                # Route gives an alternate no share, but this one has taken the whole trunk over.
                object.__setattr__(routes[0], "share", float(self.explicit.shares[first]))
            return tuple(routes)
        if self._unrepaired:
            return tuple(route_objects(self.routes([demand])))
        return tuple(route for route in self.steering.routes_of(demand) if route.share)

    def link_loads(self, mbps: ArrayLike | None = None) -> Floats:
        """Mbit/s by link id, for the demands' own loads or for others by demand."""
        demands = self.plan.scenario.demand_arrays
        sent = np.asarray(demands.mbps if mbps is None else mbps) * self.plan.arrays.admitted
        loads = self.explicit_loads(sent)
        if len(lists := self.segment_lists):
            steered = self._unrepaired or self.steering
            loads += steered.link_loads(sent[lists.demands] * lists.shares)
        return loads

    def explicit_loads(self, sent_mbps: Floats) -> Floats:
        return self._loads(sent_mbps, self._shares)

    def explicit_change(self, sent_mbps: Floats) -> Floats:
        """What the failure adds to the loads of the explicit routes."""
        planned = self.planned.shares * (self.planned.roles == PRIMARY)
        return self._loads(sent_mbps, self._shares - planned)

    def _loads(self, sent_mbps: Floats, shares: Floats) -> Floats:
        routes, scenario = self.planned, self.plan.scenario
        duplex = scenario.demand_arrays.duplex[routes.demands]
        return loads_on(routes, sent_mbps[routes.demands] * shares, duplex, scenario.network)


def installed(force: RoutesInForce) -> list[tuple[RoutesInForce, Ints]]:
    """Every trunk, by the position of its demand, and where its routes are taken from.

    One that has none in force keeps those of the plan, so that it returns the moment its link does.
    """
    trunks = np.sort(force.plan.arrays.trunks)
    dark = force.carried[trunks] == 0
    if not dark.any():
        return [(force, trunks)]
    return [(force, trunks[~dark]), (routes_in_force(force.plan), trunks[dark])]


def _are_live(routes: RouteArrays, scenario: Scenario, down: frozenset[int]) -> Mask:
    if not down:
        return np.ones(len(routes), np.bool_)
    live: Mask = routes.total(~scenario.network.usable(down)) == 0
    if (duplex := scenario.demand_arrays.duplex[routes.demands]).any():
        live &= ~duplex | (routes.total(~scenario.network.usable(down, duplex=True)) == 0)
    return live


def _shares_in_force(routes: RouteArrays, live: Mask, *, local: bool) -> Floats:
    """Each route's share, once the broken primaries have handed theirs on."""
    primary = routes.roles == PRIMARY
    shares: Floats = routes.shares * (primary & live)
    broken = np.flatnonzero(primary & ~live & (routes.shares > 0))
    if not len(broken):
        return shares

    # The switches hold one backup ready for each primary, chosen before anything failed.
    heirs = _standby(routes, np.ones_like(live))[broken]
    heirs[~live[heirs]] = -1
    if local:
        heirs = np.where(heirs >= 0, heirs, _standby(routes, live)[broken])
        trunks: Ints = np.cumsum(
            np.diff(routes.demands, prepend=routes.demands[0]) > 0, dtype=np.int64
        )
        count = trunks[-1] + 1
        # Primaries that carried nothing take over, equally, only if no other is left.
        claims = np.where(sums(trunks, shares, count)[trunks] > 0, shares, primary & live)
        left = sums(trunks, claims, count)
        homeless = sums(trunks[broken], routes.shares[broken] * (heirs < 0), count)
        shares += claims * np.divide(homeless, left, out=np.zeros(count), where=left > 0)[trunks]
        alternates = _first_of_trunk(routes, live & (routes.roles == ALTERNATE))[broken]
        heirs = np.where((heirs >= 0) | (left[trunks[broken]] > 0), heirs, alternates)
    np.add.at(shares, heirs[heirs >= 0], routes.shares[broken[heirs >= 0]])
    return shares


def _first_of_trunk(routes: RouteArrays, eligible: Mask) -> Ints:
    """For each route, the first eligible one of its trunk, or -1."""
    rows = np.flatnonzero(eligible)
    found = np.append(rows, -1)[np.searchsorted(routes.demands[rows], routes.demands)]
    return np.where(routes.demands[found] == routes.demands, found, -1)


def _standby(routes: RouteArrays, live: Mask) -> Ints:
    """For each route, its trunk's other live backup with the fewest links in common, or -1."""
    eligible = live & (routes.roles == BACKUP)
    chosen = _first_of_trunk(routes, eligible)
    chosen[chosen == np.arange(len(routes))] = -1
    owners = routes.demands[eligible]
    for demand in np.unique(owners[1:][owners[1:] == owners[:-1]]).tolist():
        rows = range(*routes.demands.searchsorted([demand, demand + 1]))
        links = {row: set(routes.path(row)) for row in rows}
        for row in rows:
            others = ((len(links[row] & links[o]), o) for o in rows if eligible[o] and o != row)
            chosen[row] = min(others)[1]
    return chosen


def _lists_in_force(
    lists: SegmentArrays, scenario: Scenario, down: frozenset[int]
) -> SegmentArrays:
    """The lists whose target can be reached, less their segments that cannot."""
    if not len(lists):
        return lists
    demands, reachable = scenario.demand_arrays, Reachability(scenario.network, down)
    blocked = blocked_lists(Legs.of(lists, scenario), reachable)
    owners = lists.demands[blocked]
    ends = demands.sources[owners], demands.targets[owners], demands.duplex[owners]
    mended = blocked[reachable(*ends)]
    rows = (_reachable_segments(lists, row, scenario, reachable) for row in mended.tolist())
    whole = np.delete(np.arange(len(lists)), blocked)
    repaired = SegmentArrays.from_rows(lists.demands[mended], rows, lists.shares[mended])
    joined = SegmentArrays.join([lists.take(whole), repaired])
    return joined.take(np.argsort(np.append(whole, mended))) if len(mended) else joined


def blocked_lists(legs: Legs, reachable: Reachability) -> Ints:
    """The lists that have a link segment that is down, or a node segment out of reach."""
    passable, pinned = reachable(legs.starts, legs.ends, legs.duplex), legs.links >= 0
    usable = np.array([reachable.usable(False), reachable.usable(True)])
    passable[pinned] = usable[legs.duplex[pinned].astype(int), legs.links[pinned]]
    return np.unique(legs.rows[~passable])


def _reachable_segments(
    lists: SegmentArrays, row: int, scenario: Scenario, reachable: Reachability
) -> Iterator[int]:
    network, demands, demand = scenario.network, scenario.demand_arrays, lists.demands[row]
    here, target, duplex = demands.sources[demand], demands.targets[demand], demands.duplex[demand]
    reaches, usable = reachable.table(bool(duplex)), reachable.usable(bool(duplex))
    for segment in lists.segments[lists.offsets[row] : lists.offsets[row + 1]].tolist():
        start = end = segment
        if segment < 0:
            start, end = network.sources[~segment], network.targets[~segment]
        if (segment >= 0 or usable[~segment]) and reaches[here, start] and reaches[end, target]:
            if segment < 0 and start != here:
                yield start
            yield segment
            here = end
    if here != target:
        yield target
