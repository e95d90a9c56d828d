"""A transfer between the hosts' own TCP stacks, which small probes cannot vouch for."""

import contextlib
import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from random import Random
from typing import NamedTuple

from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.backends.wiring import Port, address_of
from routefw_emulation.checks.check import Check
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import Lane, lanes_of, round_trips
from routefw_emulation.traffic.probing import Flow

SILENCE_S = 15.0
"""The transfer has failed when nothing has moved for this long."""

_NAME = "TCP transfer"
_BYTES = 1 << 20
_FULL_FRAME = 1514


class Trip(NamedTuple):
    """A lane between two hosts' own addresses, with its flow and that of the way back."""

    lane: Lane
    there: Flow
    back: Flow


def check_tcp(bed: Testbed) -> Check:
    """Send a mebibyte in full-size packets along the longest trunk that has a way back."""
    if (trip := host_trip(bed, lanes_of(bed.plan))) is None:
        return Check.not_run(_NAME, "no two untagged sites have trunks in both directions")
    lane, there, _ = trip
    data, largest = Random(bed.plan.seed).randbytes(_BYTES), 0

    def note_size(port: Port, _: float, frame: bytes) -> None:
        nonlocal largest
        if port == bed.wiring.port(there.target):
            largest = max(largest, len(frame))

    try:
        with bed.backend.observed(note_size):
            received = transfer(bed, trip, data)
            bed.prober.finish()
    except UnsupportedError as error:
        return Check.not_run(_NAME, str(error))
    problems = []
    if received != data:
        problems.append(f"{lane.name}: {len(received):,} of {_BYTES:,} bytes arrived intact")
    elif largest < _FULL_FRAME:
        problems.append(f"{lane.name}: the largest frame had only {largest} bytes")
    what = f"bytes in full-size packets over {lane.name}"
    return Check.of(_NAME, what, _BYTES, len(received), problems)


def host_trip(bed: Testbed, lanes: Sequence[Lane]) -> Trip | None:
    """The longest of the lanes that has a way back among them, and a host at each end."""

    def is_host(flow: Flow) -> bool:
        host = bed.wiring.hosts[bed.wiring.port(flow.source)]
        return flow.source.vlan is None and f"{host.address}".startswith(
            f"{address_of(flow.source)}/"
        )

    for lane, reply in round_trips(lanes):
        there = bed.flow(*lane.key)
        back = there.mirror()._replace(dscp=bed.dscps[reply.trunk.service])
        if is_host(there) and is_host(back):
            return Trip(lane, there, back)
    return None


def transfer(bed: Testbed, trip: Trip, data: bytes) -> bytes:
    """What arrives before the connection ends, fails or falls silent."""
    received, (_, there, back) = bytearray(), trip
    with _open(bed, there) as client, _open(bed, back) as server, ThreadPoolExecutor(1) as sender:
        server.listen()

        def send() -> None:
            client.connect(server.getsockname())
            for start in range(0, len(data), 1 << 15):
                client.sendall(data[start : start + (1 << 15)])

        sender.submit(send)
        with contextlib.suppress(OSError), server.accept()[0] as connection:
            connection.settimeout(SILENCE_S)
            while len(received) < len(data) and (chunk := connection.recv(1 << 16)):
                received += chunk
    return bytes(received)


def _open(bed: Testbed, flow: Flow) -> socket.socket:
    end = bed.backend.host_socket(bed.wiring.port(flow.source))
    end.settimeout(SILENCE_S)
    end.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, flow.dscp << 2)
    end.bind((address_of(flow.source), 0))
    return end
