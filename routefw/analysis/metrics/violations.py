"""Where a plan breaks the constraints of its services: avoided tags, delay bounds, hop limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from routefw.model import Plan, Service, Table
from routefw.model.arrays import Floats, Ints
from routefw.model.limits import Limits
from routefw.model.route_arrays import PRIMARY

Constraint = Literal["avoid", "max_delay_s", "hop_limit"]


@dataclass(frozen=True)
class Breach:
    """One constraint, and the demands whose worst route breaks it. ``values`` are that route's."""

    constraint: Constraint
    limit: str | float
    demands: Ints
    values: Floats


class Violations:
    """Backups and alternates count too, and so does every path that a segment list may take."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        services = enumerate(plan.scenario.services)
        self._breaches = [b for at, service in services for b in _breaches(plan, at, service)]

    def __len__(self) -> int:
        return sum(len(breach.demands) for breach in self._breaches)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """``value`` is hops, seconds, or how many links with the tag ``limit`` are crossed."""
        for breach in self._breaches:
            for position, value in zip(breach.demands, breach.values.tolist(), strict=True):
                demand = self._plan.scenario.demand(int(position))
                yield {
                    "name": demand.name,
                    "source": demand.source,
                    "target": demand.target,
                    "service": demand.service,
                    "mbps": demand.mbps,
                    "constraint": breach.constraint,
                    "limit": breach.limit,
                    "value": value if breach.constraint == "max_delay_s" else round(value),
                }

    def table(self, most: int) -> Table:
        rows = [
            (v["name"], v["mbps"], _in_words(v)) for _, v in zip(range(most), self, strict=False)
        ]
        title = "Violations" if len(rows) == len(self) else f"Violations ({most} of {len(self):,})"
        return Table(title, ("Trunk", "Mbit/s", "Its worst route"), rows)


def _in_words(violation: dict[str, Any]) -> str:
    limit, value = violation["limit"], violation["value"]
    if violation["constraint"] == "avoid":
        return f'crosses a link tagged "{limit}"'
    if violation["constraint"] == "hop_limit":
        return f"has {value} hops, over the limit of {limit}"
    return f"takes {value * 1e3:.4g} ms, over the bound of {limit * 1e3:.4g} ms"


def _breaches(plan: Plan, position: int, service: Service) -> Iterator[Breach]:
    network, demands = plan.scenario.network, plan.scenario.demand_arrays
    if not (service.avoid or service.hop_limit or service.max_delay_s):
        return
    for duplex in (False, True):
        members = np.flatnonzero((demands.services == position) & (demands.duplex == duplex))
        limits = Limits.of(network, service, duplex)
        checks: list[tuple[Constraint, str | float, Floats, float]] = []
        for tag in dict.fromkeys(service.avoid):
            barred = ~Limits.of(network, Service(service.name, avoid=(tag,)), duplex).allowed
            checks.append(("avoid", tag, barred.astype(np.float64), 0))
        if service.max_delay_s:
            checks.append(("max_delay_s", service.max_delay_s, limits.delays_s, limits.max_delay_s))
        if service.hop_limit:
            checks.append(
                ("hop_limit", service.hop_limit, np.ones(len(network.links)), limits.hops)
            )
        for constraint, limit, per_link, most in checks if len(members) else ():
            worst = _worst_totals(plan, per_link)[members]
            yield Breach(constraint, limit, members[worst > most], worst[worst > most])


def _worst_totals(plan: Plan, per_link: Floats) -> Floats:
    """By demand, the largest sum of a value by link over any route that it may take."""
    routes, lists = plan.arrays.routes, plan.arrays.segment_lists
    worst, used = (
        np.zeros(len(plan.arrays.admitted)),
        (routes.shares > 0) | (routes.roles != PRIMARY),
    )
    np.maximum.at(worst, routes.demands, routes.total(per_link) * used)
    if len(lists):
        np.maximum.at(worst, lists.demands, plan.steering.longest(per_link) * (lists.shares > 0))
    return worst * (plan.arrays.admitted > 0)
