"""Runs a method through the conformance cases, in a process of its own.

Standard input is a pickled method, its options, and the cases with whether to audit each. Each
result is a line of JSON on standard output, so that the parent knows how far it got if it hangs or
crashes.
"""

import hashlib
import json
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from routefw.formats import plan_from_json, plan_to_json
from routefw.kit.bounds import require_true_bounds
from routefw.kit.cases import FAILING, OVERLOADED, conformance_cases, irregular_case, within_support
from routefw.kit.declarations import require_ignored_load, require_oblivious
from routefw.kit.service import require_service
from routefw.model import InfeasibleError, Plan, PluginError, Request, RoutefwError, Scenario
from routefw.routing import BoundMethod, Method, Router
from routefw.routing.hosting.support import unsupported_in

_SEED = 7
_REQUESTS_PER_PHASE = 120
_NO_DIGESTS = {"plan": "", "decisions": ""}

PROMISES = {"OBLIVIOUS": require_oblivious, "IGNORES_LOAD": require_ignored_load}
"""These are named like cases, for a method that declares them."""


def run_case(
    method: Method, options: Mapping[str, Any], name: str, audited: bool = True
) -> dict[str, Any]:
    """The first problem with one case, or else digests of the plan and of the decisions.

    Only if it is ``audited`` are they judged too, and not just validated.
    """
    afresh = partial(BoundMethod, method, options, _SEED)
    if name in PROMISES:
        return _test_promise(method, afresh, name) if audited else _NO_DIGESTS
    scenario = within_support(conformance_cases()[name], method.unsupported)
    if found := unsupported_in(scenario, method.unsupported):
        return {"skipped": f"it does not support {found[0]}"}
    try:
        bound = afresh()
        with _unchanged(scenario, "compute_plan"):
            plan = bound.compute_plan(scenario)
        if plan_from_json(plan_to_json(plan)).trunks != plan.trunks:
            raise PluginError("its plan changes on being saved and read back")
        routes = _routes(plan)
        if audited:
            require_true_bounds(plan, "compute_plan")
        with _unchanged(scenario, "admit_request or update_paths", plan):
            decisions = list(_exercise(Router(plan, bound)))
        if audited and name not in OVERLOADED:
            require_service(plan, afresh, failing=name in FAILING)
    except InfeasibleError as error:
        if name in OVERLOADED:
            return {"plan": "infeasible", "decisions": ""}
        return {"problem": f"it calls a lightly loaded network infeasible: {error}"}
    except RoutefwError as error:
        return {"problem": str(error)}
    return {"plan": _digest(routes), "decisions": _digest(decisions)}


def _test_promise(method: Method, afresh: Callable[[], BoundMethod], name: str) -> dict[str, Any]:
    cases = conformance_cases()
    for case in (irregular_case(), *(cases[name] for name in FAILING[1:])):
        scenario = within_support(case, method.unsupported)
        try:
            if not unsupported_in(scenario, method.unsupported):
                PROMISES[name](scenario, afresh)
        except RoutefwError as error:
            return {"problem": f"it declares {name}, but {error}"}
    return _NO_DIGESTS


def _exercise(router: Router) -> Iterator[object]:
    """Fill the network, fail a cable, repair it and empty it, with an update after each phase."""
    scenario, rng = router.plan.scenario, np.random.default_rng(_SEED)
    demands = [d for d in scenario.demands if not scenario.service(d.service).connectionless]
    cable = next(iter(scenario.network.cables.values()))
    for phase, up in enumerate((True, False, True)):
        if phase:
            router.set_links(cable, up=up)
            router.update(60.0 * phase, topology_changed=True)
        for step in range(_REQUESTS_PER_PHASE if demands else 0):
            demand = demands[rng.integers(len(demands))]
            # Far larger than a usual call, so that links fill within a few requests.
            mbps, time_s = float(rng.integers(1, 20)), 60 * (phase + step / _REQUESTS_PER_PHASE)
            ends, kind = demand.key[:2], demand.key[2:]
            request = Request(*ends, mbps, mbps / 2, *kind, demand.duplex, time_s)
            yield tuple(map(int, router.admit((phase, step), request).links))
            if router.bookings and rng.random() < 0.3:
                router.release(next(iter(router.bookings)))
        router.update(60.0 * (phase + 1))
        yield _routes(router.plan)


@contextmanager
def _unchanged(scenario: Scenario, hook: str, plan: Plan | None = None) -> Iterator[None]:
    def snapshot() -> dict[str, object]:
        network = scenario.network
        arrays = network.capacities_mbps, network.weights, network.costs, network.reverses
        return {
            "network": (network, network.index, network.out_links, [a.tolist() for a in arrays]),
            "scenario": (scenario, scenario.demand_index),
            "plan": plan and (plan, plan.trunk_index),
        }

    before = deepcopy(snapshot())
    yield
    for what, value in snapshot().items():
        if value != before[what]:
            raise PluginError(f"{hook} changed the {what} that it was given; work on a copy")


def _routes(plan: Plan) -> list[object]:
    return [
        (trunk.name, trunk.overflow, route.role, float(route.share), *map(int, route.links))
        for trunk in sorted(plan.trunks, key=lambda trunk: trunk.name)
        for route in trunk.routes
    ]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def main() -> None:
    # Whatever the method prints, even from C, must not mix with the results.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    method, options, cases = pickle.load(sys.stdin.buffer)
    for case in cases:
        print(json.dumps(run_case(method, options, *case)), file=results, flush=True)


if __name__ == "__main__":
    main()
