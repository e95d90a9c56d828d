"""Whether a call's meter holds it to its rate."""

from collections.abc import Sequence

from routefw.model import Request
from routefw_emulation.checks import rates
from routefw_emulation.checks.check import Check
from routefw_emulation.testbed import Testbed

_NAME = "policing"
_RATE_MBPS, _OVERDRIVE = 0.4, 4
_BOUNDS = 0.7, 1.25
_LARGEST_BURST_MBIT = 0.05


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
    bed.ovs.flush_cache()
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
