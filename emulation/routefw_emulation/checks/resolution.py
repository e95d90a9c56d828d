"""Whether hosts that have forgotten their neighbours find them again."""

from collections.abc import Sequence
from itertools import islice

from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.backends.wiring import Port, address_of
from routefw_emulation.checks import tcp
from routefw_emulation.checks.check import Check
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.frames import build_arp_request, read_arp_reply
from routefw_emulation.traffic.lanes import Lane
from routefw_emulation.traffic.probing import WINDOW, Flow


def check_resolution(bed: Testbed, name: str, lanes: Sequence[Lane]) -> Check:
    """Have sites ask for the far end of each lane, and two real hosts start from an empty cache."""
    flows = {lane: bed.flow(*lane.key) for lane in lanes if lane.is_whole}
    # Only its own host can answer for a site whose MAC address the inventory lacks.
    known = ((lane, flow) for lane, flow in flows.items() if flow.source.mac and flow.target.mac)
    asked = dict(islice(known, WINDOW))
    answered = _answered(bed, list(asked.values()))
    verdicts = [
        None if flow in answered else f"{lane.name}: no ARP reply for {address_of(flow.target)}"
        for lane, flow in asked.items()
    ]
    if not any(verdicts):
        verdicts += _transfer_afresh(bed, lanes)
    if not verdicts:
        return Check.not_run(name, "the inventory has no MAC addresses, and no hosts can be used")
    return Check.counting(name, "addresses resolved afresh", verdicts)


def _answered(bed: Testbed, flows: Sequence[Flow]) -> list[Flow]:
    replies: set[tuple[Port, int | None, str]] = set()

    def note_reply(port: Port, _: float, frame: bytes) -> None:
        if reply := read_arp_reply(frame):
            replies.add((port, *reply))

    with bed.backend.observed(note_reply):
        for source, target, *_ in flows:
            assert source.mac
            request = build_arp_request(
                source.mac, address_of(source), address_of(target), source.vlan
            )
            bed.backend.send(bed.wiring.port(source), request)
        bed.backend.wait_until_quiet(replies.__len__)
    return [
        flow
        for flow in flows
        if (bed.wiring.port(flow.source), flow.source.vlan, address_of(flow.target)) in replies
    ]


def _transfer_afresh(bed: Testbed, lanes: Sequence[Lane]) -> list[str | None]:
    if (trip := tcp.host_trip(bed, lanes)) is None:
        return []
    try:
        for flow in trip.there, trip.back:
            bed.backend.run_on_host(bed.wiring.port(flow.source), "ip", "neigh", "flush", "all")
    except UnsupportedError:
        return []
    greeting = b"routefw"
    if tcp.transfer(bed, trip, greeting) == greeting:
        return [None]
    return [f"{trip.lane.name}: its hosts could not connect after flushing their ARP caches"]
