"""What changes from one plan to another."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np

from routefw.analysis.differences.alignment import aligned
from routefw.analysis.differences.moves import moved_shares
from routefw.analysis.evaluation import Evaluation
from routefw.analysis.failures.cases import ROUNDING
from routefw.analysis.loads import link_loads
from routefw.analysis.records import LISTED, ROWS_SHOWN, first_rows, key_fields
from routefw.model import InputError, Plan, Scenario, Table
from routefw.model.arrays import Floats, Mask, sums
from routefw.model.result import Displayed
from routefw.model.route_arrays import PRIMARY, link_marks
from routefw.routing import RoutesInForce, plan_problem, routes_in_force

_ROUTES_NAMED = 3
_COMPARED = "max_utilization", "bandwidth_usage_mbps", "lsps", "trunks", "unrouted_mbps"


def diff(before: Any, after: Any) -> "Difference":
    """Compare two plans: which trunks move, how much traffic that is, and what each link sees.

    Demands and links are matched by name, so the plans may be for other traffic, or for a network
    before and after a change. Moved traffic is counted at the loads of ``after``. Either may be
    given as ``evaluate`` takes it.
    """
    if not (isinstance(before, Plan) and isinstance(after, Plan)):
        from routefw.formats.subjects import plan_of

        before, after = plan_of(before), plan_of(after)
    for which, plan in (("first", before), ("second", after)):
        if problem := plan_problem(plan, plan.scenario):
            raise InputError(f"the {which} plan is invalid: {problem}")
    if before.scenario.network.index.keys().isdisjoint(after.scenario.network.index):
        raise InputError("the two plans are for different networks: they have no node in common")
    return Difference(before, after)


class Difference(Displayed):
    """The changes from the plan ``before`` to the plan ``after``."""

    def __init__(self, before: Plan, after: Plan) -> None:
        self.before, self.after = before, after
        self._sides = old, new = aligned(before, after)
        self._scenario = scenario = new.plan.scenario
        # The old routing for the new demands, on its own links and weights.
        same = Scenario(old.plan.scenario.network, scenario.demand_arrays, scenario.services)
        self._old = routes_in_force(old.plan.carried_over(same), old.down)
        self._shares = moved_shares(self._old, new)

    @cached_property
    def moved_mbps(self) -> Floats:
        """By demand of ``after``, the traffic that both plans carry, on different routes."""
        return self._shares * self._scenario.demand_arrays.mbps

    @property
    def trunks_moved(self) -> int:
        return int(np.count_nonzero(self._shares))

    @property
    def mbps_moved(self) -> float:
        return float(self.moved_mbps.sum())

    def _counts(self) -> dict[str, Any]:
        old, new = (side.plan for side in (self._old, self._sides[1]))
        was, now = old.arrays.admitted, new.arrays.admitted
        both, shared = (was > 0) & (now > 0), ~self._absent(0) & ~self._absent(1)
        same_fallbacks = np.abs(_fallbacks(old) - _fallbacks(new)) < 1e-8
        return {
            "trunks_moved": self.trunks_moved,
            "mbps_moved": self.mbps_moved,
            "trunks_added": int(np.count_nonzero(now) - both.sum()),
            "trunks_removed": int(np.count_nonzero(self.before.arrays.admitted) - both.sum()),
            "admissions_changed": int((both & (was != now)).sum()),
            "fallbacks_changed": int((both & ~same_fallbacks).sum()),
            "weights_changed": int((shared & (old.igp_weights != new.igp_weights)).sum()),
        }

    def _absent(self, side: int) -> Mask:
        return ~self._scenario.network.usable(self._sides[side].down)

    @cached_property
    def _metrics(self) -> list[dict[str, Any]]:
        return [Evaluation(p, link_loads(p)).metrics() for p in (self.before, self.after)]

    @cached_property
    def _links(self) -> list[dict[str, Any]]:
        """The links that differ, with the largest change of load first."""
        network, columns = self._scenario.network, {}
        loads = [side.link_loads() for side in self._sides]
        differs = np.abs(loads[1] - loads[0]) > ROUNDING * network.capacities_mbps
        for side, when in enumerate(("before", "after")):
            plan, absent = self._sides[side].plan, self._absent(side)
            capacities = plan.scenario.network.capacities_mbps
            for name, values in {
                "mbps": loads[side],
                "utilization": loads[side] / capacities,
                "capacity_mbps": capacities,
                "weight": plan.igp_weights,
            }.items():
                columns[f"{when}_{name}"] = np.where(absent, np.array(None), values)
        for name in ("capacity_mbps", "weight"):
            differs |= columns[f"before_{name}"] != columns[f"after_{name}"]
        columns["change_mbps"] = change = (loads[1] - loads[0]).astype(object)
        return [
            {"name": network.label(k), "source": link.source, "target": link.target}
            | {name: values[k] for name, values in columns.items()}
            for k, link in sorted(enumerate(network.links), key=lambda it: -abs(change[it[0]]))
            if differs[k]
        ]

    def _trunks(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """The trunks that move, with the most traffic first."""
        moved = np.flatnonzero(self._shares)
        moved = moved[np.argsort(-self.moved_mbps[moved], kind="stable")]
        for at, key in zip(moved.tolist(), key_fields(self._scenario, moved), strict=True):
            mbps = float(self._scenario.demand_arrays.mbps[at])
            yield at, key | {"mbps": mbps, "mbps_moved": float(self.moved_mbps[at])}

    def to_json(self) -> dict[str, Any]:
        before, after = self._metrics
        return self._counts() | {
            "before": {"method": self.before.method, **before},
            "after": {"method": self.after.method, **after},
            "links": list(self.rows()),
            "trunks": list(islice(self.rows("trunks"), LISTED)),
        }

    def rows(self, kind: Literal["links", "trunks"] = "links") -> Iterator[Mapping[str, Any]]:
        """A row for each link that differs, or for each trunk that moves."""
        return map(dict, self._links) if kind == "links" else (row for _, row in self._trunks())

    def tables(self, most: int = ROWS_SHOWN) -> list[Table]:
        """Each table has up to ``most`` rows."""
        counts, (before, after) = self._counts(), self._metrics
        same = not (any(counts.values()) or self._links)
        title = f"From {self.before.method or 'one plan'} to {self.after.method or 'another'}"
        note = "The two plans route the same traffic in the same way." * same
        compared = [(name, before[name], after[name]) for name in _COMPARED]
        tables = [
            Table(title, ("", ""), list(counts.items()), note),
            Table("Metrics", ("", "Before", "After"), compared),
        ]
        if self._links:
            tables.append(self._link_table(most))
        if self.trunks_moved:
            sides = self._old, self._sides[1]
            rows = (
                (self._scenario.demand(at).name, row["mbps_moved"], *(_way(s, at) for s in sides))
                for at, row in self._trunks()
            )
            columns = "Trunk", "Moved, Mbit/s", "Before", "After"
            tables.append(first_rows("Trunks that move", columns, rows, most, self.trunks_moved))
        return tables

    def _link_table(self, most: int) -> Table:
        columns = {"name": "Link", "change_mbps": "Change, Mbit/s"}
        for name in ("utilization", "capacity_mbps", "weight"):
            before, after = f"before_{name}", f"after_{name}"
            if any(link[before] != link[after] for link in self._links):
                heading = name.removesuffix("_mbps").capitalize()
                columns |= {before: f"{heading} before", after: f"{heading} after"}
        rows = ([link[name] for name in columns] for link in self._links)
        return first_rows("Links that change", [*columns.values()], rows, most, len(self._links))


def _fallbacks(plan: Plan) -> Floats:
    """By demand, a number that tells its backups and alternates, in order, from any others."""
    routes = plan.arrays.routes.take(plan.arrays.routes.roles != PRIMARY)
    marks = link_marks(plan.scenario.network)
    kinds = 2 * routes.demands + routes.roles
    order = np.argsort(kinds, kind="stable")
    places = np.arange(len(routes)) - np.searchsorted(kinds[order], kinds[order])
    named = routes.total(marks)[order] * (routes.roles[order] + np.pi * places)
    return sums(routes.demands[order], named, len(plan.arrays.admitted))


def _way(force: RoutesInForce, demand: int) -> str:
    """A trunk's routes or segment lists in a few words."""
    network, routes = force.plan.scenario.network, force.explicit.of(demand)
    lists, names = force.segment_lists.of(demand), list(network.index)
    ways = ["→".join(network.nodes_on(path)) for path in routes.paths()]
    for row in range(len(lists)):
        segments = lists.segments[lists.offsets[row] : lists.offsets[row + 1]].tolist()
        steps = [names[step] if step >= 0 else network.label(~step) for step in segments]
        plain = len(steps) == 1 and segments[0] >= 0
        ways.append("the IGP's paths" if plain else f"segments {', '.join(steps)}")
    if len(ways) > 1:
        shares = [*routes.shares, *lists.shares]
        ways = [f"{100 * share:.3g}% {way}" for share, way in zip(shares, ways, strict=True)]
    more = [f"{len(ways) - _ROUTES_NAMED} more"] * (len(ways) > _ROUTES_NAMED)
    return "; ".join([*ways[:_ROUTES_NAMED], *more])
