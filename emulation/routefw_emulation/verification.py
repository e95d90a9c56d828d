"""Runs the checks of a plan on a testbed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from routefw.controller import rules
from routefw.formats import parse_fault
from routefw.model import Fault, Plan
from routefw.routing import BoundMethod
from routefw_emulation.backends.frr.control import (
    has_policies,
    require_replannable,
    require_routable,
)
from routefw_emulation.checks.check import witnessed
from routefw_emulation.checks.faults import FaultPlayer, timeline
from routefw_emulation.checks.policing import check_admitted_parts
from routefw_emulation.checks.queueing import check_queues, has_both_classes
from routefw_emulation.checks.result import Emulation
from routefw_emulation.checks.routers import check_routers
from routefw_emulation.checks.static import check_trunks
from routefw_emulation.checks.tcp import check_tcp
from routefw_emulation.load.checking import check_load, require_queues
from routefw_emulation.load.timetable import Timetable, load_asked
from routefw_emulation.testbed import Testbed

DEFAULT_PACKETS = 10_000

_FEWER_AFTER_A_FAULT = 4


def verify(
    bed: Testbed,
    *,
    faults: Iterable[Fault | str] = (),
    packets: int = DEFAULT_PACKETS,
    traffic: bool = False,
    duration_s: float | None = None,
    packets_per_s: float | None = None,
    adapt_s: float | None = None,
) -> Emulation:
    """Run the checks of ``emulate`` on a testbed as it is now, and then through ``faults``.

    ``traffic`` and the arguments after it are those of ``emulate``.
    """
    parsed, timetable = as_faults(faults), None
    if load := load_asked(traffic, duration_s, packets_per_s, adapt_s):
        require_queues(bed.backend.name)
        timetable = Timetable(bed.plan, parsed, load)
    if bed.routers:
        require_routable(bed.routers.configured, parsed, traffic=traffic)
    plans = _replans(bed, parsed)
    with reporting(bed) as result:
        if bed.routers:
            bed.progress("asking the routers")
            result.checks += check_routers(bed.routers)
            result.notes += (f"{warning}." for warning in bed.routers.configured.warnings)
        if not (bed.routers and has_policies(bed.routers.configured)):
            check_plan(bed, result, packets)
            if has_both_classes(bed.plan.scenario):
                result.checks += witnessed(bed.backend, partial(check_queues, bed, result))
        if not timetable:
            player = FaultPlayer(bed, result, plans, packets // _FEWER_AFTER_A_FAULT)
            for step in timeline(parsed):
                result.checks += witnessed(bed.backend, partial(player.play, step))
    if timetable:
        check_load(bed, result, timetable, plans)
    return result


def as_faults(faults: Iterable[Fault | str]) -> list[Fault]:
    return [parse_fault(fault) if isinstance(fault, str) else fault for fault in faults]


def check_plan(bed: Testbed, result: Emulation, packets: int) -> None:
    bed.progress("probing every trunk")
    if unrouted := len(bed.plan.arrays.unrouted):
        result.notes.append(f"The plan leaves {unrouted:,} demands unrouted; they are not probed.")
    result.checks += witnessed(bed.backend, partial(check_trunks, bed, result, packets))
    result.checks += witnessed(bed.backend, lambda: [check_tcp(bed)])
    result.checks += witnessed(bed.backend, partial(check_admitted_parts, bed, result))


@contextmanager
def reporting(bed: Testbed) -> Iterator[Emulation]:
    """A new result, which counts the packets of the block."""
    result = Emulation(bed.plan, bed.backend.name, bed.encoding, notes=list(bed.notes))
    sent, received = bed.prober.sent, bed.prober.received
    yield result
    result.packets_sent = bed.prober.sent - sent
    result.packets_received = bed.prober.received - received


def _replans(bed: Testbed, faults: Sequence[Fault]) -> Mapping[str, Plan]:
    """Each method's plan, made now so that no solver runs while traffic is being timed."""
    plans = {bed.plan.method: bed.plan}
    for fault in faults:
        if fault.kind == "replan" and fault.target not in plans:
            method = BoundMethod(fault.target, seed=bed.plan.seed, progress=bed.progress)
            plan = method.compute_plan(bed.plan.scenario)
            if bed.routers:
                require_replannable(bed.routers, plan)
            elif bed.encoding != "mpls":
                rules(plan, encoding=bed.encoding)  # Refuses now what it could not apply later.
            plans[fault.target] = plan.replace(update_interval_s=None)
    return plans
