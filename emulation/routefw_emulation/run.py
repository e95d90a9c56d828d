"""From a scenario or a plan to a verdict."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from routefw._default import DEFAULT_METHOD
from routefw.controller import rules
from routefw.formats.subjects import subject_of
from routefw.hookspecs import Progress
from routefw.model import Fault, InfeasibleError, InputError, Plan, Scenario
from routefw.model.routers import Igp
from routefw.routing import BoundMethod, MethodLike, find_method
from routefw_emulation.backends.frr.control import rehearse, require_routable
from routefw_emulation.checks.faults import require_playable, timeline
from routefw_emulation.checks.result import Emulation
from routefw_emulation.load.checking import require_queues
from routefw_emulation.load.timetable import Timetable, load_asked
from routefw_emulation.testbed import BackendName, Encoding, Testbed, require_choices
from routefw_emulation.verification import DEFAULT_PACKETS, as_faults, verify

if TYPE_CHECKING:
    from routefw.simulation import Trace


def emulate(
    subject: Any,
    method: MethodLike | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    backend: BackendName | None = None,
    encoding: Encoding = "mpls",
    faults: Iterable[Fault | str] = (),
    packets: int = DEFAULT_PACKETS,
    replay: bool = False,
    trace: "Trace | None" = None,
    requests: int | None = None,
    duration_s: float | None = None,
    restore: bool = False,
    traffic: bool = False,
    packets_per_s: float | None = None,
    adapt_s: float | None = None,
    pcap: str | os.PathLike[str] | None = None,
    shell: bool = False,
    web: str | None = None,
    igp: Igp | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Emulation:
    """Install a plan on Open vSwitch or FRR, send packets through it, and check what they do.

    Give a plan, or a scenario and a method to plan it. ``faults`` add to the scenario's. With
    ``replay``, calls are played too: a ``trace``, or about ``requests`` calls generated over
    ``duration_s`` on a scaled copy of the scenario, for which the method plans again. With
    ``restore``, calls that a fault cuts are routed again instead of dropped. With
    ``shell``, the checks wait until the user leaves the Mininet prompt.

    With ``traffic``, every link is shaped and the matrix is sent at its rates for ``duration_s``,
    all scaled to ``packets_per_s``. The controller adapts the plan to it every ``adapt_s``.
    ``web`` is an address on loopback at which to show the live page meanwhile.

    With ``backend="frr"`` the nodes are routers that run ``igp``: ``ospf`` or ``isis``.

    The scenario is anything that ``load`` takes, which also gets the arguments in ``reading``.

    A check that fails is in the result, whose ``ok`` is then false. Raises ``InputError`` for bad
    arguments, and ``EmulationError`` if the testbed cannot be built.
    """
    replay = replay or trace is not None
    if replay and traffic:
        raise InputError("--traffic sends steady flows, and --replay calls; choose one")
    if traffic:
        require_queues(backend)
        backend = backend or "mininet"
    require_choices(backend, encoding, igp=igp, shell=shell, replay=replay, adapt=adapt_s, web=web)
    if not replay and requests is not None:
        raise InputError("a number of requests is for a replay; add --replay")
    if not (replay or traffic) and duration_s is not None:
        raise InputError("a duration is for a replay or a load; add --replay or --traffic")
    load = load_asked(traffic, duration_s if traffic else None, packets_per_s, adapt_s)
    if restore and not replay:
        raise InputError("only a replay has calls to restore; add --replay")
    for what, value in (("packets", packets), ("requests", requests), ("duration", duration_s)):
        if value is not None and not value > 0:
            raise InputError(f"the {what} must be above zero, not {value}")
    subject = subject_of(subject, reading, seed)
    given = subject.scenario if isinstance(subject, Plan) else subject
    scenario = given if trace is None else trace.scenario
    scenario = scenario.replace(faults=(*scenario.faults, *as_faults(faults)))
    others = [find_method(fault.target).name for fault in scenario.faults if fault.kind == "replan"]
    seed = getattr(subject, "seed", 0) if seed is None else seed
    plan_for = _planner(subject, method, options, seed, progress)

    check: Callable[[Testbed], Emulation]
    if replay:
        from routefw_emulation.replay import Replay  # The simulator is slow to import.

        rehearsal = Replay(scenario, plan_for, trace, requests, duration_s, seed, restore=restore)
        plan, check = rehearsal.plan, partial(rehearsal.run, packets=packets)
    else:
        require_playable(timeline(scenario.faults))
        # A periodic update would change the plan under the checks.
        plan = plan_for(scenario).replace(update_interval_s=None)
        if not shell:
            _require_trunks(plan)
        check = partial(verify, faults=scenario.faults, packets=packets)
        if load:
            Timetable(plan, scenario.faults, load)  # Refuses what it cannot play.
            check = partial(check, traffic=True, **load._asdict())
    if backend == "frr":
        require_routable(rehearse(plan, encoding, igp), scenario.faults, traffic=traffic)
    elif encoding != "mpls":
        rules(plan, encoding=encoding)  # Refuses what it cannot express, before anything is built.
    with Testbed(
        plan,
        backend=backend,
        encoding=encoding,
        pcap=pcap,
        manual_clock=replay,
        methods=others,
        web=web,
        igp=igp,
        progress=progress,
    ) as bed:
        if shell:
            bed.shell()
        return check(bed)


def _require_trunks(plan: Plan) -> None:
    """With nothing to probe, every check would pass."""
    if not len(plan.scenario.demand_arrays):
        raise InputError("there are no demands to send packets for; give --demands")
    if not len(plan.arrays.trunks):
        raise InfeasibleError(f"the plan routes no demand: {plan.unrouted[0].reason}")


def _planner(
    subject: Scenario | Plan,
    method: MethodLike | None,
    options: Mapping[str, Any] | None,
    seed: int,
    progress: Progress | None,
) -> Callable[[Scenario], Plan]:
    """Plans a scenario. A plan that was given stands, as long as its scenario does."""
    given = subject if isinstance(subject, Plan) and method is None else None

    def plan_for(scenario: Scenario) -> Plan:
        if given is None:
            bound = BoundMethod(method or DEFAULT_METHOD, options, seed, progress)
        elif options is None and _same_problem(given.scenario, scenario):
            return given.replace(scenario=scenario)
        else:
            bound = BoundMethod.of(given, None, options, seed, progress)
        return bound.compute_plan(scenario)

    return plan_for


def _same_problem(one: Scenario, other: Scenario) -> bool:
    return (one.network, one.demands) == (other.network, other.demands)
