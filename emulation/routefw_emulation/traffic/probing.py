"""Sends numbered probes from hosts, and records where each one is seen."""

import socket
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from heapq import heapify, heapreplace
from typing import NamedTuple

from routefw.model import Path, Site
from routefw_emulation.backends.base import Backend
from routefw_emulation.backends.wiring import Port, address_of
from routefw_emulation.traffic.frames import (
    SMALLEST_BYTES,
    Label,
    build_probe,
    read_headers,
    serial_of,
)

WINDOW = 80
"""Probes in flight during a burst: fewer than any buffer on the way can hold."""

_LONGEST_STREAM_S = 900.0
_LONGEST_WALK = 256
_STALL_S = 0.002
_CATCH_UP_S = 0.02


class Flow(NamedTuple):
    """Packets with the same headers, which therefore take the same route."""

    source: Site
    target: Site
    dscp: int
    ports: tuple[int, int]

    @property
    def addresses(self) -> bytes:
        """As they stand in the IP header."""
        return _packed_address(self.source) + _packed_address(self.target)

    def mirror(self) -> "Flow":
        return Flow(self.target, self.source, self.dscp, self.ports[::-1])


@dataclass(slots=True, eq=False)
class Journey:
    """What became of one probe.

    ``links`` are the links that it was seen to cross, and ``labels`` its stack on each.
    ``strays`` describes each arrival at the wrong host or VLAN, damaged, or for a second time.
    """

    flow: Flow
    sent_s: float
    links: Path = ()
    labels: tuple[tuple[Label, ...], ...] = ()
    arrived_s: float | None = None
    strays: tuple[str, ...] = ()
    content: bytes = field(default=b"", repr=False)

    @property
    def delivered(self) -> bool:
        return self.arrived_s is not None


class Stream(NamedTuple):
    """A flow at a steady rate. ``journeys`` grows as it is sent."""

    flow: Flow
    packets_per_s: float
    size: int
    journeys: list[Journey]


class Prober:
    """The harness's only source of packets, and the only reader of what the backend sees."""

    def __init__(self, backend: Backend) -> None:
        self.sent = 0
        self.received = 0
        self.slipped_s = 0.0
        """How much time the latest streams lost to stalls of the sender."""
        self._backend = backend
        self._wiring = backend.wiring
        self._journeys: dict[int, Journey] = {}
        self._in_flight: set[int] = set()
        self._sightings = 0
        self._progress = threading.Event()
        backend.observers.append(self._observe)

    def burst(self, flows: Iterable[Flow]) -> list[Journey]:
        """Send one probe on each flow, as fast as the switches take them, and see them all out."""
        self._backend.flush_cache()
        self._journeys.clear()
        journeys = []
        for flow in flows:
            if len(self._in_flight) >= WINDOW:
                self._wait_for_fewer_than(WINDOW // 2)
            journeys.append(self._send(flow, SMALLEST_BYTES))
        self.finish()
        return journeys

    @contextmanager
    def streaming(self, streams: Sequence[Stream]) -> Iterator[None]:
        """Send streams for as long as the block runs, whatever becomes of their packets."""
        stop = threading.Event()
        with ThreadPoolExecutor(1, "routefw-sender") as sender:
            sending = sender.submit(self._pace, streams, stop)
            try:
                yield
            finally:
                stop.set()
            sending.result()
        self.finish()

    def _pace(self, streams: Sequence[Stream], stop: threading.Event) -> None:
        self.slipped_s, start = 0.0, time.monotonic()
        due = [((n + 0.5) / len(streams) / s.packets_per_s, n) for n, s in enumerate(streams)]
        heapify(due)
        while due and due[0][0] < _LONGEST_STREAM_S and not stop.is_set():
            due_s, number = due[0]
            early_s = start + self.slipped_s + due_s - time.monotonic()
            if early_s > 0 or not self._backend.has_room():
                stop.wait(early_s if early_s > 0 else _STALL_S)
                continue
            # Making up for a long stall at once would be a burst that the flow never asked for.
            self.slipped_s += max(-early_s - _CATCH_UP_S, 0)
            stream = streams[number]
            stream.journeys.append(self._send(stream.flow, stream.size))
            heapreplace(due, (due_s + 1 / stream.packets_per_s, number))

    def _send(self, flow: Flow, size: int) -> Journey:
        self.sent += 1
        frame = build_probe(
            self.sent, flow.addresses, flow.ports, flow.dscp, flow.source.vlan, size
        )
        journey = Journey(flow, time.time(), content=read_headers(frame).content)
        self._journeys[self.sent] = journey
        self._in_flight.add(self.sent)
        self._backend.send(self._wiring.port(flow.source), frame)
        return journey

    def _observe(self, port: Port, time_s: float, frame: bytes) -> None:
        serial = serial_of(frame)
        if serial is None or (journey := self._journeys.get(serial)) is None:
            return
        if len(journey.links) + len(journey.strays) > _LONGEST_WALK:
            return  # It is in a loop, and may never leave.
        self._sightings += 1
        headers = read_headers(frame)
        if (host := self._wiring.hosts.get(port)) is None:
            journey.links += (self._wiring.link_from.get(port, -1),)
            journey.labels += (headers.labels,)
            return
        target = journey.flow.target
        if (port, headers.vlan) != (self._wiring.port(target), target.vlan):
            tag = "" if headers.vlan is None else f", VLAN {headers.vlan}"
            journey.strays += (f"arrived at host {host.name}{tag}",)
        elif headers.labels or headers.content != journey.content:
            journey.strays += ("arrived damaged or still labelled",)
        elif journey.delivered:
            journey.strays += ("arrived twice",)
        else:
            journey.arrived_s = time_s
            self.received += 1
        self._in_flight.discard(serial)
        if len(self._in_flight) in (0, WINDOW // 2 - 1):
            self._progress.set()

    def _wait_for_fewer_than(self, count: int) -> None:
        """Wait for arrivals. Once the network is empty, whatever has not arrived is lost."""
        while len(self._in_flight) >= count:
            before = self._sightings
            if self._progress.wait(_STALL_S + self._backend.delay_s):
                self._progress.clear()
            elif before == self._sightings and self._backend.is_quiet(lambda: self._sightings):
                self._in_flight.clear()

    def finish(self) -> None:
        """Wait until no probe is left in the network."""
        self._wait_for_fewer_than(1)
        # A probe's arrival may be read before its last hop, or before a copy of it.
        self._backend.wait_until_quiet(lambda: self._sightings)


@cache
def _packed_address(site: Site) -> bytes:
    return socket.inet_aton(address_of(site))
