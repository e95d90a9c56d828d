"""Whether a method does its job on a lightly loaded network: it routes, admits and goes round.

A demand is owed service only if no one cable can cut it off, since a method that insists on a
backup may honestly leave out the others.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import count

import numpy as np

from routefw.kit.bounds import require_true_bounds
from routefw.model import Demand, InfeasibleError, Plan, PluginError, Request, Scenario
from routefw.model.arrays import Mask, sums
from routefw.model.limits import Limits
from routefw.model.route_arrays import PRIMARY
from routefw.paths import shortest_path
from routefw.routing import BoundMethod, Router, routes_in_force

_WHOLE = 0.99
_CALLS_EACH = 4


def require_service(plan: Plan, afresh: Callable[[], BoundMethod], *, failing: bool) -> None:
    """Raises ``PluginError``. With ``failing``, each cable fails in turn."""
    scenario = plan.scenario
    cables = scenario.network.cables
    owed = scenario.demand_arrays.mbps > 0
    for down in ((), *cables.values()):
        owed &= np.array([_has_path(scenario, d, down) for d in scenario.demands], np.bool_)
    _require_carried(plan, owed, "compute_plan")
    failures = cables if failing else {}
    if (method := afresh()).has("admit_request"):
        _try_admissions(Router(plan, method), owed, failures.values())
    if (method := afresh()).has("update_paths"):
        router, clock = Router(plan, method), count(60.0, 60.0)
        _settle(router, clock, owed, "update_paths")
        for name, cable in failures.items():
            _try_failure(router, clock, owed, name, cable)


def _has_path(scenario: Scenario, demand: Demand, down: Collection[int]) -> bool:
    network = scenario.network
    weights = np.where(network.usable(down), network.weights, np.inf)
    limits = Limits.of(network, scenario.service(demand.service), demand.duplex)
    return bool(shortest_path(network, demand.source, demand.target, weights, limits=limits))


def _require_carried(plan: Plan, owed: Mask, who: str) -> None:
    if not (short := np.flatnonzero(owed & (plan.arrays.admitted < _WHOLE)).tolist()):
        return
    demand, admitted = plan.scenario.demand(short[0]), plan.arrays.admitted[short[0]]
    advice = ""
    if demand.duplex and plan.scenario.demand_arrays.duplex[short].all():
        advice = '. If that is meant, declare UNSUPPORTED = ["duplex demands"]'
    raise PluginError(
        f"{who} leaves out {len(short)} of {len(owed)} demands that have paths and room: it "
        f"carries {admitted:.0%} of {demand.name}{advice}"
    )


def _try_admissions(router: Router, owed: Mask, cables: Collection[tuple[int, ...]]) -> None:
    """The Router itself objects to a connection over a link that is down."""
    _require_admitted(router, owed, "")
    for cable in cables:
        router.set_links(cable, up=False)
        _offer(router, np.flatnonzero(owed).tolist(), calls_each=1)
        router.set_links(cable, up=True)
    if cables:
        _require_admitted(router, owed, " once the failed links are back")


def _require_admitted(router: Router, owed: Mask, when: str) -> None:
    refusals = _offer(router, np.flatnonzero(owed).tolist(), _CALLS_EACH)
    refused, offered = sum(map(len, refusals.values())), len(refusals) * _CALLS_EACH
    if not refused:
        return
    demand, reasons = max(refusals.items(), key=lambda item: len(item[1]))
    if len(reasons) == _CALLS_EACH or 2 * refused > offered:
        raise PluginError(
            f"admit_request refuses {refused} of {offered} small requests on an almost empty "
            f'network{when}, such as {demand.name} for "{reasons[0]}"'
        )


def _offer(router: Router, positions: list[int], calls_each: int) -> dict[Demand, list[str]]:
    """Hold a few usual calls of some demands, then end them. Returns why any were refused."""
    scenario = router.plan.scenario
    demands = map(scenario.demand, positions)
    refusals: dict[Demand, list[str]] = {
        demand: [] for demand in demands if not scenario.service(demand.service).connectionless
    }
    for demand in [*refusals] * calls_each:
        calls, ends, kind = scenario.calls(demand.service), demand.key[:2], demand.key[2:]
        rates, time_s = (calls.effective_mbps, calls.mean_mbps), float(router.requests)
        decision = router.admit(time_s, Request(*ends, *rates, *kind, demand.duplex, time_s))
        if not decision.admitted:
            refusals[demand].append(decision.reason)
    for connection in list(router.bookings):
        router.release(connection)
    return refusals


def _settle(router: Router, clock: Iterator[float], owed: Mask, who: str) -> None:
    """With no request made, the method is shown the planned loads."""
    if router.update(next(clock)):
        require_true_bounds(router.plan, "update_paths")
    _require_carried(router.plan, owed, who)


def _try_failure(
    router: Router, clock: Iterator[float], owed: Mask, name: str, cable: tuple[int, ...]
) -> None:
    untouched = owed & (routes_in_force(router.plan, cable, "none").carried > _WHOLE)
    router.set_links(cable, up=False)
    for changed in (True, False):
        try:
            if not router.update(next(clock), topology_changed=changed):
                continue
        except InfeasibleError:
            continue
        _require_carried(router.plan, untouched, f"with {name} down, update_paths")
        for demand in map(router.plan.scenario.demand, _sent_over(router.plan, cable)):
            if _has_path(router.plan.scenario, demand, cable):
                raise PluginError(
                    f"update_paths routes {demand.name} over the failed link {name}. Keep off "
                    "the links in measurements.down, or return None to keep the plan"
                )
    router.set_links(cable, up=True)
    router.update(next(clock), topology_changed=True)
    _settle(router, clock, owed, f"with {name} repaired, update_paths")


def _sent_over(plan: Plan, down: tuple[int, ...]) -> list[int]:
    """The demands whose traffic a plan puts on links that are down, with nothing standing by.

    A node segment is never at fault: the IGP goes round.
    """
    routes, lists, size = plan.arrays.routes, plan.arrays.segment_lists, len(plan.arrays.admitted)
    dead = routes.total(~plan.scenario.network.usable(down)) > 0
    primary = routes.roles == PRIMARY
    lost = sums(routes.demands, routes.shares * (dead & primary), size)
    lost[routes.demands[~dead & ~primary]] = 0
    pinned = np.isin(~lists.segments, down) * np.repeat(lists.shares, lists.lengths)
    lost += sums(np.repeat(lists.demands, lists.lengths), pinned, size)
    return np.flatnonzero(lost * plan.arrays.admitted > 1 - _WHOLE).tolist()
