"""``simulate``: plan, run the replications, and gather their counts."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from routefw._default import DEFAULT_METHOD
from routefw._processes import Processes, worker_count
from routefw.formats.subjects import subject_of
from routefw.hookspecs import Progress
from routefw.model import Fault, InputError, Plan, Scenario
from routefw.routing import BoundMethod, Method, MethodLike, find_method, plan_problem
from routefw.routing.hosting.objects import stays_here
from routefw.simulation.loops.timeline import compile_loop, follows_plan
from routefw.simulation.replication import Experiment
from routefw.simulation.result import Simulation
from routefw.simulation.run_length import AskedLength, Budget, RunLength, spoken
from routefw.simulation.statistics.tally import Tally
from routefw.simulation.traces.arrivals import calls_per_second
from routefw.simulation.traces.trace import Trace

_log = logging.getLogger(__name__)


def simulate(
    scenario: Any,
    method: MethodLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    duration_s: float | None = None,
    warmup_s: float | None = None,
    requests: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    faults: Sequence[Fault] = (),
    restore: bool = False,
    trace: Trace | None = None,
    interval_s: float = 900.0,
    workers: int | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Simulation:
    """Offer random calls, or those of a ``trace``, to a method, and count what it refuses.

    ``scenario`` is anything that ``load`` takes, which also gets the arguments in ``reading``.
    Given a plan, the run starts from it, and ``method``, ``options`` and ``seed`` default to the
    plan's. Each replication warms up, and then counts for ``duration_s`` or for so many
    ``requests``; with neither, a length is chosen that takes a few seconds. ``faults`` add to
    the scenario's. The result depends on the seed, and never on the number of ``workers``.

    A call that a fault cuts, and that has no backup, is dropped. With ``restore`` it is offered to
    the method again until it has a route or ends, as the controller does.

    For example, ``simulate("example:ten-node-a", "dar", duration_s=3600).blocking.mean``.
    """
    asked = AskedLength(duration_s, warmup_s, requests, replications, interval_s)
    count, progress = worker_count(workers), progress or (lambda _: None)
    scenario = subject_of(scenario, reading, seed)
    if isinstance(scenario, Plan):
        plan = _extended(scenario, trace.scenario) if trace else scenario
        if problem := plan_problem(plan, plan.scenario):
            raise InputError(f"invalid plan: {problem}")
        bound = BoundMethod.of(plan, method, options, seed)
        faults = checked_faults(plan.scenario, faults)
    else:
        bound = BoundMethod(method or DEFAULT_METHOD, options, seed or 0, progress)
        faults = checked_faults(scenario, faults)
        plan = bound.compute_plan(trace.scenario if trace else scenario)
    budget = Budget.of(
        plan.scenario,
        compiled=follows_plan(bound.method, faults, restore=restore),
        update_interval_s=plan.update_interval_s if bound.has("update_paths") else None,
    )
    if trace is None:
        length = asked.for_scenario(plan.scenario, faults, budget)
    else:
        trace.require_playable(plan)
        length = asked.for_trace(trace)
    warn_of_unseen(faults, length)
    if workers is None and _is_brief(plan.scenario, length, budget):
        count = 1
    methods = bound.method, *replanners_of(faults)
    if min(count, length.replications) > 1 and stays_here(methods, may_stay=not workers):
        count = 1
    experiment = Experiment(
        plan,
        bound.method,
        dict(bound.options),
        bound.seed,
        length,
        faults,
        trace,
        restore,
        methods[1:],
    )
    return Simulation(experiment, _replicate(experiment, count, progress))


def _extended(plan: Plan, scenario: Scenario) -> Plan:
    """The plan with any demands that only a trace has, as unrouted ones."""
    planned = plan.scenario.demands
    if len(scenario.demands) == len(planned) or scenario.demands[: len(planned)] != planned:
        return plan
    return plan.carried_over(scenario)


def checked_faults(scenario: Scenario, added: Sequence[Fault]) -> tuple[Fault, ...]:
    """The scenario's faults and the added ones. A wrong name is an error now, not hours later."""
    faults = (*scenario.faults, *added)
    for fault in faults:
        fault.links(scenario.network)
    replanners_of(faults)
    return faults


def replanners_of(faults: Sequence[Fault]) -> tuple[Method, ...]:
    return tuple(find_method(fault.target) for fault in faults if fault.kind == "replan")


def warn_of_unseen(faults: Sequence[Fault], length: RunLength) -> None:
    for fault in faults:
        when = f'fault "{fault.name}" at {spoken(fault.at_s)}'
        if fault.at_s >= length.warmup_s + length.duration_s:
            _log.warning("%s comes after the end of the run; give a longer --duration", when)
        elif fault.at_s > 0 and fault.at_s < length.warmup_s:
            _log.warning("%s begins in the warm-up of %s", when, spoken(length.warmup_s))


def _is_brief(scenario: Scenario, length: RunLength, budget: Budget) -> bool:
    """Whether starting workers would take longer than it saves."""
    simulated_s = length.replications * (length.warmup_s + length.duration_s)
    calls = float(calls_per_second(scenario).sum()) * simulated_s
    return calls <= 1.5 * budget.calls and simulated_s <= budget.simulated_s


def _replicate(experiment: Experiment, workers: int, progress: Progress) -> list[Tally]:
    total = experiment.length.replications
    if min(workers, total) == 1:
        return [
            experiment.replicate(number, partial(_say, progress, number, total))
            for number in range(total)
        ]
    if follows_plan(experiment.method, experiment.faults, restore=experiment.restore):
        compile_loop()
    tallies: dict[int, Tally] = {}
    jobs = [partial(experiment.replicate, number) for number in range(total)]
    progress(f"0 of {total} replications done")
    with closing(Processes(workers).run(jobs)) as outcomes:
        for number, outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            tallies[number] = outcome
            progress(f"{len(tallies)} of {total} replications done")
    return [tallies[number] for number in range(total)]


def _say(progress: Progress, number: int, total: int, message: str) -> None:
    progress(f"replication {number + 1} of {total}, {message}" if total > 1 else message)
