"""Whether meters hold calls, and trunks that are admitted in part, to their rates."""

import math
import time
from collections.abc import Iterator, Sequence

from routefw.model import Request
from routefw_emulation.checks import rates
from routefw_emulation.checks.check import Check
from routefw_emulation.checks.result import Comparison, Emulation
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane, lanes_of

_NAME = "policing"
_RATE_MBPS, _OVERDRIVE = 0.4, 4
_BOUNDS = 0.7, 1.25
_LARGEST_BURST_MBIT = 0.05
_TRUNK_RATES_MBPS = 0.399, 2.0
_TRUNK_TOLERANCE = 0.1
_TRUNKS_TRIED = 3
_REFILL_S = 0.1


def check_policing(bed: Testbed, requests: Sequence[Request]) -> Check:
    """Admit a call like one of these but slow enough to overdrive, and send it far too much."""
    mbps = max(round(min(_RATE_MBPS, *(bed.wiring.network.capacities_mbps / 2)), 3), 0.001)
    for number, like in enumerate(requests):
        call = f"policed-{number}"
        if bed.admit(call, like._replace(effective_mbps=mbps, mean_mbps=mbps)).admitted:
            break
    else:
        return Check.not_run(_NAME, "the method admitted no call to test it on")
    stream = rates.stream(bed.calls[call], _OVERDRIVE * mbps, rates.frame_bytes(_OVERDRIVE * mbps))
    lead_s = max(rates.LEAD_S, _LARGEST_BURST_MBIT / mbps / (_OVERDRIVE - 1))
    bed.backend.flush_cache()
    stalled = rates.play(bed, [stream], lead_s)
    bed.release(call)
    measured = rates.delivered_mbps(stream, lead_s)
    low, high = (mbps * bound for bound in _BOUNDS)
    problem = f"call {like.source}→{like.target} got {measured:.3g} Mbit/s, not {mbps:g}"
    what = f"Mbit/s delivered by a call sending at {_OVERDRIVE} times its rate"
    check = Check.of(_NAME, what, mbps, measured, [] if low <= measured <= high else [problem])
    return (
        rates.unless_stalled(check, (low - measured) / mbps, stalled) if measured < low else check
    )


def check_admitted_parts(bed: Testbed, result: Emulation) -> Iterator[Check]:
    """Overdrive a few trunks that are admitted in part. Nothing is checked if there are none."""
    plan = bed.plan
    if not (plan.arrays.admitted[plan.arrays.trunks] < 1).any():
        return
    if not (lanes := [x for x in lanes_of(plan) if x.routes and x.limit_mbps < math.inf]):
        return
    least, most = _TRUNK_RATES_MBPS
    nearest = min((lane.limit_mbps for lane in lanes), key=lambda x: abs(math.log(x / _RATE_MBPS)))
    scale = 1.0 if any(least <= lane.limit_mbps <= most for lane in lanes) else _RATE_MBPS / nearest
    lanes = [lane for lane in lanes if least <= lane.limit_mbps * scale <= most][:_TRUNKS_TRIED]
    if scale == 1:
        yield _overdrive(bed, result, lanes, scale)
        return
    result.notes.append(
        f"To overdrive the trunks' meters, the plan was applied with its loads times {scale:.3g}."
    )
    scenario = plan.scenario
    bed.apply(plan.carried_over(scenario.with_loads(scenario.demand_arrays.mbps * scale)))
    check = _overdrive(bed, result, lanes, scale)
    bed.apply(plan)
    yield check


def _overdrive(bed: Testbed, result: Emulation, lanes: Sequence[Lane], scale: float) -> Check:
    bed.progress("overdriving the trunks that are admitted in part")
    sent_mbps = [_OVERDRIVE * lane.limit_mbps * scale for lane in lanes]
    streams = [
        rates.stream(bed.flow(*lane.key), mbps, rates.frame_bytes(mbps))
        for lane, mbps in zip(lanes, sent_mbps, strict=True)
    ]
    bed.backend.flush_cache()
    stalled = rates.play(bed, streams)
    time.sleep(_REFILL_S)  # The meters fill up again.
    got = {lane: rates.delivered_mbps(s) / scale for lane, s in zip(lanes, streams, strict=True)}
    errors = {lane: mbps / lane.limit_mbps - 1 for lane, mbps in got.items()}
    result.comparison += [
        Comparison(f"{lane.name}, policed, Mbit/s", lane.limit_mbps, None, mbps)
        for lane, mbps in got.items()
    ]
    problems = (
        f"{lane.name} got {got[lane]:.3g} Mbit/s, not {lane.limit_mbps:.3g}"
        for lane, error in errors.items()
        if abs(error) > _TRUNK_TOLERANCE
    )
    worst = max(lanes, key=lambda lane: abs(errors[lane]))
    what = f"Mbit/s delivered by {worst.name}, sent {_OVERDRIVE} times its admitted rate"
    check = Check.of("admitted part", what, worst.limit_mbps, got[worst], problems)
    if check.ok and any(all(j.delivered for j in stream.journeys) for stream in streams):
        return check.doubted("the machine could not send fast enough to overdrive a trunk")
    if max(errors.values()) > _TRUNK_TOLERANCE:
        return check
    return rates.unless_stalled(check, -errors[worst] - _TRUNK_TOLERANCE, stalled)
