"""``evaluate``: from the questions that are asked of a plan to their answers."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from routefw.analysis.evaluation import Evaluation
from routefw.analysis.failures.availability import Availability
from routefw.analysis.failures.cases import FailureKind, FailureStudy, chosen_failure, failure_cases
from routefw.analysis.failures.risks import DEFAULT_PROBABILITY, Probabilities, risks_of
from routefw.analysis.failures.sweep import FailureSweep
from routefw.analysis.loads import link_loads
from routefw.analysis.metrics.crossing import Crossing, links_from_to
from routefw.analysis.other_traffic import under
from routefw.hookspecs import Progress
from routefw.model import InputError, Plan, Scenario
from routefw.model.names import element_name
from routefw.routing import Reaction, after_failure, plan_problem, routes_in_force


def evaluate(
    plan: Any,
    *,
    failures: FailureKind | None = None,
    reroute: bool = False,
    blocking: bool = True,
    progress: Progress | None = None,
    reaction: Reaction | None = None,
    demands: Any = None,
    load: float = 1.0,
    fail: str | Iterable[str] = (),
    link: str | None = None,
    availability: bool = False,
    probability: float | None = None,
    probabilities: Probabilities | None = None,
    max_states: int | None = None,
    **reading: Any,
) -> Evaluation:
    """Work out a plan's link loads and metrics.

    In place of a plan it takes a plan file; or anything that ``load`` takes, which the default
    method then plans. ``load`` also gets the further arguments in ``reading``.

    ``demands`` puts other traffic on the same routing: a scenario, or what ``load`` takes as its
    ``demands``. ``load`` multiplies the traffic. ``link="A,B"`` lists who crosses from A to B.

    ``failures`` fails each link, node, shared-risk group or pair of links in turn. ``fail`` names
    some, as ``A,B`` for a link, that fail together. The ``reaction`` is ``none`` by default:
    traffic moves only to the plan's backups. With ``local`` each trunk moves to the live routes
    that it has, and with ``replan``, or ``reroute``, the plan's method is asked too.

    ``availability`` goes through up to ``max_states`` of the likeliest failures, and bounds the
    rest. Each link and group is down with its entry in ``probabilities``, which is a mapping by
    name or a CSV file, or else with the ``probability`` 0.001.

    Where services have calls, the loss model predicts their blocking, unless ``blocking`` is false.
    """
    fail = [*map(element_name, [fail] if isinstance(fail, str | Integral) else fail)]
    availability = availability or (probability, probabilities, max_states) != (None,) * 3
    if fail and failures:
        raise InputError(
            "give --failures, for each in turn, or --fail, for some together; not both"
        )
    reaction = _reaction(reaction, reroute, has_failures=bool(failures or fail or availability))
    plan, progress = _with_traffic(plan, demands, load, reading), progress or (lambda _: None)

    # Every name is looked up before the long work begins.
    network, loads = plan.scenario.network, link_loads(plan)
    crossed = None if link is None else links_from_to(network, element_name(link))
    default = DEFAULT_PROBABILITY if probability is None else probability
    risks = risks_of(network, default, probabilities) if availability else None

    study = after = predicted = None
    if fail:
        cases = chosen_failure(network, fail)
        (down,) = cases.values()
        after = after_failure(plan, down, reaction)
        outcome = FailureSweep(plan, reaction).outcome_of(after)
        study = FailureStudy(plan, loads, cases, [outcome], progress)
    elif failures:
        cases = failure_cases(network, failures)
        outcomes = FailureSweep(plan, reaction, len(cases)).run(cases.values())
        study = FailureStudy(plan, loads, cases, outcomes, progress)
    if blocking and any(service.calls for service in plan.scenario.services):
        from routefw.teletraffic import predict_blocking

        predicted = predict_blocking(plan)
    return Evaluation(
        plan,
        loads,
        predicted,
        study.failures if study else None,
        reaction,
        None if crossed is None else Crossing(after or routes_in_force(plan), crossed),
        None if risks is None else Availability(plan, risks, reaction, max_states, progress),
        study,
        after,
    )


def _reaction(reaction: Reaction | None, reroute: bool, *, has_failures: bool) -> Reaction:
    if reroute and reaction not in (None, "replan"):
        raise InputError(f"--reroute means --reaction replan, not {reaction}; give one of them")
    if (reroute or reaction) and not has_failures:
        flag = "--reroute" if reroute else "--reaction"
        raise InputError(f"{flag} needs --failures, --fail or --availability")
    return reaction or ("replan" if reroute else "none")


def _with_traffic(subject: Any, demands: Any, load: float, reading: dict[str, Any]) -> Plan:
    plan = subject
    if demands is not None and not isinstance(demands, Scenario):
        reading, demands = reading | {"demands": demands}, None
    if reading or not isinstance(subject, Plan):
        from routefw.formats.subjects import is_plan, plan_of, scenario_of

        plan = plan_of(subject, {} if is_plan(subject) else reading)
        if reading and is_plan(subject):
            demands = scenario_of(demands or plan.scenario, reading)
    if problem := plan_problem(plan, plan.scenario):
        raise InputError(f"invalid plan: {problem}")
    carried = under(plan, (demands or plan.scenario).scaled(load))
    if demands and (problem := plan_problem(carried, carried.scenario)):
        raise InputError(f"the plan cannot carry these demands: {problem}")
    return carried
