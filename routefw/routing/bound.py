"""A method with its options and seed: the one place from which hooks are called."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw._default import DEFAULT_METHOD
from routefw.hookspecs import Progress
from routefw.model import (
    Decision,
    DemandArrays,
    InfeasibleError,
    InputError,
    LinkState,
    Measurements,
    Plan,
    PluginError,
    Request,
    Scenario,
)
from routefw.model.per_demand import calls_of
from routefw.routing.discovery import MethodLike, find_method
from routefw.routing.hosting.calling import Hook, shortest_paths
from routefw.routing.hosting.objects import signature_of
from routefw.routing.hosting.support import DUPLEX, unsupported_in
from routefw.routing.validation import plan_problem

_log = logging.getLogger(__name__)


def plan(
    scenario: Any,
    method: MethodLike = DEFAULT_METHOD,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Any,
) -> Plan:
    """Have a method compute its plan for a scenario, and validate it.

    ``scenario`` is anything that ``load`` takes, which also gets the arguments in ``reading``.

    Raises ``InputError`` for an unknown method or option, ``InfeasibleError`` if the method finds
    that no plan can do, and ``PluginError`` if it fails or returns an invalid plan.
    """
    bound = BoundMethod(method, options, seed, progress)
    # By name, because the readers are a layer above this one.
    scenario = import_module("routefw.formats.subjects").scenario_of(scenario, reading, seed)
    return bound.compute_plan(scenario)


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
        if not self._hooks:
            hooks = " and ".join(self.method.implementations)
            raise InputError(f'"{self.name}" only wraps {hooks}; name it as METHOD+{self.name}')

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
        found.require_support(plan.scenario)
        own = plan.options if found.name == plan.method else {}
        return cls(found, {**own, **(options or {})}, plan.seed if seed is None else seed, progress)

    @property
    def name(self) -> str:
        return self.method.name

    def has(self, hook: str) -> bool:
        return hook in self._hooks

    def _bind(self, hook: str) -> Callable[..., Any]:
        def checked(result: object, scenario: Scenario) -> Plan:
            return self._accept(result, scenario, hook, self.method.parts[0].name)

        call = Hook(self.method, hook, self.options, self.seed, self._progress).caller(checked)
        if hook != "admit_request" or DUPLEX not in self.method.unsupported:
            return call
        # A connection that matches no demand can still be duplex.
        refusal = Decision.refuse(f'method "{self.name}" does not support {DUPLEX}')
        return lambda request, *rest: refusal if request.duplex else call(request, *rest)

    def compute_plan(self, scenario: Scenario) -> Plan:
        self.method.require_support(scenario)
        self._warn_if_large(scenario)
        return self._compute(scenario)

    def _compute(self, scenario: Scenario) -> Plan:
        if self.has("compute_plan"):
            result = self._hooks["compute_plan"](scenario)
        else:
            result = shortest_paths(scenario)
        return self._accept(result, scenario, "compute_plan")

    def compute_plan_without(self, scenario: Scenario, down: Collection[int]) -> Plan:
        """Plan on the links that are left, and give the result in the whole network's link ids."""
        self.method.require_support(scenario)
        if not down:
            return self._compute(scenario)
        left, whole_id = self._left_of(scenario, down)
        return _on_whole_network(self._compute(left), scenario, np.array(whole_id, np.int32))

    def _left_of(
        self, scenario: Scenario, down: Collection[int]
    ) -> tuple[Scenario, tuple[int, ...]]:
        network, whole_id = scenario.network.without(down)
        left = Scenario(network, scenario.demand_arrays, scenario.services, scenario.name)
        if found := unsupported_in(left, self.method.unsupported):
            raise InfeasibleError(f'the failure leaves {found[0]}, which "{self.name}" refuses')
        return left, whole_id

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
        self.method.require_support(plan.scenario)
        if self.method.unsupported and measurements.down:
            try:
                self._left_of(plan.scenario, measurements.down)
            except InfeasibleError as error:
                _log.warning('method "%s" keeps its plan: %s', self.name, error)
                return None
        measured = _as_measured(plan.scenario, measurements)
        result = self._hooks["update_paths"](measured, _recast(plan, measured), measurements)
        if result is None:
            return None
        return _recast(self._accept(result, measured, "update_paths"), plan.scenario)

    def _accept(self, result: object, scenario: Scenario, hook: str, blamed: str = "") -> Plan:
        returned = f'method "{blamed or self.name}": {hook} returned'
        if not isinstance(result, Plan):
            raise PluginError(f"{returned} {result!r:.80}, not a Plan")
        if result.scenario is not scenario:
            result = result.replace(scenario=scenario)
        if problem := plan_problem(result, scenario):
            raise PluginError(f"{returned} an invalid plan: {problem}")
        options = self.options.model_dump(mode="json")
        return result.replace(method=signature_of(self.method), options=options, seed=self.seed)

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
    mbps = measurements.offered_erlangs * calls_of(scenario).effective_mbps
    measured = DemandArrays(d.sources, d.targets, mbps, d.services, d.vpns, d.duplex, d.vpn_names)
    return scenario.replace(demands=measured, faults=())
