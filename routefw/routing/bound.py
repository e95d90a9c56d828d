"""A method with its options and seed: the one place from which hooks are called."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw._default import DEFAULT_METHOD
from routefw.hookspecs import Progress
from routefw.model import (
    Decision,
    DemandArrays,
    InputError,
    LinkState,
    Measurements,
    Plan,
    PluginError,
    Request,
    RoutefwError,
    Scenario,
)
from routefw.paths import ShortestPaths
from routefw.routing.discovery import HOOKS, MethodLike, describe, find_method
from routefw.routing.validation import plan_problem

_log = logging.getLogger(__name__)

_OWN_ARGUMENTS = {
    "compute_plan": ("scenario",),
    "admit_request": ("request", "network", "state", "plan"),
    "update_paths": ("scenario", "plan", "measurements"),
}


def plan(
    scenario: Scenario,
    method: MethodLike = DEFAULT_METHOD,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Plan:
    """Have a method compute its plan for a scenario, and validate it.

    Raises ``InputError`` for an unknown method or option, ``InfeasibleError`` if the method finds
    that no plan can do, and ``PluginError`` if it fails or returns an invalid plan.
    """
    return BoundMethod(method, options, seed, progress).compute_plan(scenario)


class BoundMethod:
    """Calls a method's hooks. Each has its own generator and memory, so none disturbs another."""

    def __init__(
        self,
        method: MethodLike,
        options: Mapping[str, Any] | None = None,
        seed: int = 0,
        progress: Progress | None = None,
    ) -> None:
        if seed < 0:
            raise InputError(f"the seed must be zero or more, not {seed}")
        self.method = find_method(method)
        self.options = self.method.parse_options(options or {})
        self.seed = seed
        self._progress = progress
        self._hooks = {hook: self._bind(hook) for hook in self.method.hooks}

    @classmethod
    def of(
        cls,
        plan: Plan,
        method: MethodLike | None = None,
        options: Mapping[str, Any] | None = None,
        seed: int | None = None,
        progress: Progress | None = None,
    ) -> "BoundMethod":
        """The method that made a plan, set up as it was then, but for whatever is given here."""
        found = find_method(method or plan.method or DEFAULT_METHOD)
        own = plan.options if found.name == plan.method else {}
        return cls(found, {**own, **(options or {})}, plan.seed if seed is None else seed, progress)

    @property
    def name(self) -> str:
        return self.method.name

    def has(self, hook: str) -> bool:
        return hook in self._hooks

    def _bind(self, hook: str) -> Callable[..., Any]:
        """The hook as a function of its ``_OWN_ARGUMENTS``.

        pluggy's own call loop serves many plugins at once. One admission has only microseconds,
        so the single implementation that it validated is called directly, and by position.
        """
        implementation = self.method.implementations[hook]
        rng = np.random.default_rng([self.seed, HOOKS.index(hook)])
        shared: tuple[Any, ...] = self.options, rng, {}, self._progress or (lambda _: None)
        names = [*_OWN_ARGUMENTS[hook], "options", "rng", "memory", "progress"]
        function, wanted = implementation.function, list(map(names.index, implementation.argnames))
        optional = [name for name in implementation.kwargnames if name in names]
        # Two spare positions, because itemgetter gives a tuple only for two or more.
        pick = itemgetter(*wanted, 0, 0)

        def call(*given: Any) -> Any:
            given += shared
            try:
                if optional:
                    named = dict(zip(names, given, strict=True))
                    return function(*pick(given)[:-2], **{name: named[name] for name in optional})
                return function(*pick(given)[:-2])
            except RoutefwError:
                raise
            except (Exception, SystemExit) as error:
                raise PluginError(
                    f'method "{self.name}": {hook} raised {describe(error)}'
                ) from error

        return call

    def compute_plan(self, scenario: Scenario) -> Plan:
        self._warn_if_large(scenario)
        return self._compute(scenario)

    def _compute(self, scenario: Scenario) -> Plan:
        if self.has("compute_plan"):
            result = self._hooks["compute_plan"](scenario)
        else:
            result = Plan.from_arrays(scenario, ShortestPaths(scenario).routes())
        return self._accept(result, scenario, "compute_plan")

    def compute_plan_without(self, scenario: Scenario, down: Collection[int]) -> Plan:
        """Plan on the links that are left, and give the result in the whole network's link ids."""
        if not down:
            return self._compute(scenario)
        network, whole_id = scenario.network.without(down)
        left = Scenario(network, scenario.demand_arrays, scenario.services, scenario.name)
        return _on_whole_network(self._compute(left), scenario, np.array(whole_id, np.int32))

    def admit_request(self, request: Request, plan: Plan, state: LinkState) -> Decision:
        """The method's own decision. The Router checks it against the ledger."""
        decision = self._hooks["admit_request"](request, plan.scenario.network, state, plan)
        if not isinstance(decision, Decision):
            raise PluginError(
                f'method "{self.name}": admit_request returned {decision!r:.80}; '
                "return Decision.accept(links) or Decision.refuse(reason)"
            )
        return decision

    def update_paths(self, plan: Plan, measurements: Measurements) -> Plan | None:
        """The method's next plan, or ``None`` if it keeps this one."""
        if not self.has("update_paths"):
            return None
        measured = _as_measured(plan.scenario, measurements)
        result = self._hooks["update_paths"](measured, _recast(plan, measured), measurements)
        if result is None:
            return None
        return _recast(self._accept(result, measured, "update_paths"), plan.scenario)

    def _accept(self, result: object, scenario: Scenario, hook: str) -> Plan:
        if not isinstance(result, Plan):
            raise PluginError(f'method "{self.name}": {hook} returned {result!r:.80}, not a Plan')
        if result.scenario is not scenario:
            result = result.replace(scenario=scenario)
        if problem := plan_problem(result, scenario):
            raise PluginError(f'method "{self.name}": {hook} returned an invalid plan: {problem}')
        options = self.options.model_dump(mode="json")
        return result.replace(method=self.name, options=options, seed=self.seed)

    def _warn_if_large(self, scenario: Scenario) -> None:
        limit = self.method.size_limit
        size = len(scenario.network.nodes), len(scenario.demand_arrays)
        if limit and (size[0] > limit.nodes or size[1] > limit.demands):
            _log.warning(
                'method "%s" is practical up to about %d nodes and %d demands; '
                "with %d and %d it may take very long",
                *(self.name, *limit, *size),
            )


def _on_whole_network(plan: Plan, scenario: Scenario, whole_id: NDArray[np.int32]) -> Plan:
    """A plan for the links that are left, in the link ids of the whole ``scenario``."""
    routes, lists = plan.arrays.routes, plan.arrays.segment_lists
    segments, pinned = lists.segments.copy(), lists.segments < 0
    segments[pinned] = ~whole_id[~segments[pinned]]
    arrays = replace(
        plan.arrays,
        routes=replace(routes, links=whole_id[routes.links]),
        segment_lists=replace(lists, segments=segments),
    )

    links, reservation_mbps, weights = len(scenario.network.links), np.zeros(0), np.zeros(0)
    if plan.reservation_mbps:
        reservation_mbps = np.zeros(links)
        reservation_mbps[whole_id] = plan.reservation_mbps
    if plan.weights or len(lists):
        # As an operator would cost a link out: the IGP takes it only where nothing else is left.
        weights = np.full(links, plan.igp_weights.sum() + 1)
        weights[whole_id] = plan.igp_weights
    return plan.replace(
        scenario=scenario, trunks=arrays, reservation_mbps=reservation_mbps, weights=weights
    )


def _recast(plan: Plan, scenario: Scenario) -> Plan:
    """Between the true loads and the measured ones: the same traffic, so the metrics stay."""
    return plan.carried_over(scenario).replace(metrics=plan.metrics)


def _as_measured(scenario: Scenario, measurements: Measurements) -> Scenario:
    """The scenario with what was measured in place of the true loads and the faults to come."""
    d = scenario.demand_arrays
    call_mbps = np.array([scenario.calls(s.name).effective_mbps for s in scenario.services])
    mbps = measurements.offered_erlangs * call_mbps[d.services]
    measured = DemandArrays(d.sources, d.targets, mbps, d.services, d.vpns, d.duplex, d.vpn_names)
    return scenario.replace(demands=measured, faults=())
