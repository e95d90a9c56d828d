"""Tries to refute the bounds that a plan reports, with a routing that beats them.

The routings tried keep each demand whole on one of its two shortest paths. Almost any method could
choose those, so they also refute a bound that is only over single paths or a few candidates. All of
them are listed, with no solver that a method might share a fault with.
"""

import math
from collections.abc import Mapping
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from routefw.model import Plan, PluginError, Scenario
from routefw.model.arrays import Floats
from routefw.model.limits import Limits
from routefw.paths import k_shortest_paths
from routefw.routing import routes_in_force

_SLACK = 1e-4
"""Relative. A solver's own tolerances are well within it."""
_OWN_NAMES = ("lower_bound", "upper_bound", "gap")
_OTHERWISE = ". For a bound on something else, report that as a metric too, and the gap to it"


def require_true_bounds(plan: Plan, hook: str) -> None:
    """``lower_bound`` is on the maximum utilization, and ``upper_bound`` on the Mbit/s admitted.

    Either may be on another metric instead, which is then the one that lies ``gap`` away from it.
    """
    for name, judge in (("lower_bound", _lower_fault), ("upper_bound", _upper_fault)):
        if (bound := plan.metrics.get(name)) is None:
            continue
        fault = judge(plan, bound) if isinstance(bound, Real) else "that is not a number"
        if fault:
            raise PluginError(f"{hook} reports {name} {_short(bound)}, but {fault}")


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, Real) else repr(value)


def _lower_fault(plan: Plan, bound: Any) -> str | None:
    scenario, peak = plan.scenario, _peak(plan)
    if _is_about_another(plan.metrics, "lower_bound", peak) or _is_what_it_admits(plan):
        return None
    choices = _choices(scenario)
    least = _least_peak(choices, scenario)
    is_whole = bool((plan.arrays.admitted[list(choices)] > 1 - _SLACK).all())
    if is_whole and _exceeds(bound, peak):
        return f"its own plan has a maximum utilization of {peak:.6g}{_OTHERWISE}"
    if _exceeds(bound, least):
        return f"one path for each demand gives a maximum utilization of {least:.6g}{_OTHERWISE}"
    # With overbooking, a gap may be that of what is reserved.
    is_plain = is_whole and all(service.overbooking == 1 for service in scenario.services)
    return _gap_fault(plan.metrics, bound, peak) if is_plain else None


def _upper_fault(plan: Plan, bound: Any) -> str | None:
    scenario, peak, own_mbps = plan.scenario, _peak(plan), _admitted_mbps(plan)
    if _is_about_another(plan.metrics, "upper_bound", own_mbps):
        return None
    # A method that minimises may give what it achieves as the other end of the interval.
    minimises = isinstance(plan.metrics.get("lower_bound"), Real) and not _is_what_it_admits(plan)
    if minimises and (
        _is_close(bound, peak) or _is_about_another(plan.metrics, "lower_bound", peak)
    ):
        return None
    if _exceeds(own_mbps, bound) and not _exceeds(peak, 1):
        return f"its own plan admits {own_mbps:.6g} Mbit/s{_OTHERWISE}"
    if _exceeds(most_mbps := _most_mbps(_choices(scenario), scenario), bound):
        return f"whole demands of {most_mbps:.6g} Mbit/s fit, on one path each{_OTHERWISE}"
    return _gap_fault(plan.metrics, own_mbps, bound)


def _is_what_it_admits(plan: Plan) -> bool:
    """Whether ``lower_bound`` is only the achieved end of a maximising method's interval."""
    lower = plan.metrics["lower_bound"]
    return "upper_bound" in plan.metrics and _is_close(lower, _admitted_mbps(plan))


def _admitted_mbps(plan: Plan) -> float:
    return float(plan.arrays.admitted @ plan.scenario.demand_arrays.mbps)


def _gap_fault(metrics: Mapping[str, Any], lower: float, upper: float) -> str | None:
    gap = metrics.get("gap")
    if isinstance(gap, Real) and upper > 0 and 1 - lower / upper > float(gap) + _SLACK:
        return f"the plan is {1 - lower / upper:.2%} from that, and not its gap of {gap:.2%}"
    return None


def _is_about_another(metrics: Mapping[str, Any], name: str, usual: float) -> bool:
    """Whether some other metric, and not the ``usual`` value, lies ``gap`` away from a bound."""
    if not isinstance(metrics.get("gap"), Real):
        return False

    def fits(value: float) -> bool:
        lower, upper = (metrics[name], value) if name == "lower_bound" else (value, metrics[name])
        # A gap is a part of either end.
        return any(_is_close(lower + metrics["gap"] * abs(end), upper) for end in (lower, upper))

    others = (v for key, v in metrics.items() if key not in _OWN_NAMES and not isinstance(v, bool))
    return not fits(usual) and any(isinstance(v, Real) and fits(float(v)) for v in others)


def _is_close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SLACK, abs_tol=1e-9)


def _exceeds(one: float, other: float) -> bool:
    return one > other and not _is_close(one, other)


def _peak(plan: Plan) -> float:
    utilization = routes_in_force(plan).link_loads() / plan.scenario.network.capacities_mbps
    return float(utilization.max(initial=0))


def _choices(scenario: Scenario) -> dict[int, Floats]:
    """For each demand that has a path, the utilization that it adds, by [path, link]."""
    network, choices = scenario.network, {}
    for position, demand in enumerate(scenario.demands):
        limits = Limits.of(network, scenario.service(demand.service), demand.duplex)
        paths = islice(k_shortest_paths(network, demand.source, demand.target, limits=limits), 2)
        held = [path + network.mirror(path) if demand.duplex else path for path in paths]
        if counts := [np.bincount(links, minlength=len(network.links)) for links in held]:
            choices[position] = np.array(counts) * demand.mbps / network.capacities_mbps
    return choices


def _combined(routings: Floats, added: Floats) -> Floats:
    return (routings[:, None] + added).reshape(len(routings) * len(added), -1)


def _least_peak(choices: Mapping[int, Floats], scenario: Scenario) -> float:
    routings = np.zeros((1, len(scenario.network.links)))
    for added in choices.values():
        routings = _combined(routings, added)
    return float(routings.max(axis=1, initial=0).min())


def _most_mbps(choices: Mapping[int, Floats], scenario: Scenario) -> float:
    mbps = scenario.demand_arrays.mbps
    if _least_peak(choices, scenario) <= 1:
        return float(mbps[list(choices)].sum())
    # The last column counts what is admitted.
    routings = np.zeros((1, len(scenario.network.links) + 1))
    for position, added in choices.items():
        more = _combined(routings, np.pad(added, ((0, 0), (0, 1)), constant_values=mbps[position]))
        routings = np.concatenate([routings, more[more[:, :-1].max(axis=1) <= 1 + 1e-12]])
    return float(routings[:, -1].max())
