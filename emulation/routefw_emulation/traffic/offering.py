"""Has a load sent, and records where and when each of its packets is seen."""

import contextlib
import pickle
import subprocess
import sys
import time
from array import array
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from routefw.model.arrays import Floats, Ints
from routefw_emulation.backends.base import Backend
from routefw_emulation.backends.wiring import Port
from routefw_emulation.traffic import sender
from routefw_emulation.traffic.frames import build_load, load_serial_of
from routefw_emulation.traffic.probing import Flow

FRAME_BYTES = 1000
"""Large enough for labels to add little, and small enough for the least meter to hold a few."""

FRAME_MBIT = FRAME_BYTES * 8 / 1e6

_LOG = "sender.log"
_UNQUEUED = 4  # A hop that takes so many times longer than a switch has waited in a queue.


class Hops(NamedTuple):
    """Each sighting of a packet at the far end of a link, by packet and then by time."""

    packets: Ints
    links: Ints
    times_s: Floats


class Record(NamedTuple):
    """By packet, in the order of sending. One that never reached its host arrived at ``nan``."""

    flows: Ints
    due_s: Floats
    sent_s: Floats
    arrived_s: Floats
    hops: Hops

    def hop_starts_s(self) -> Floats:
        """For each hop, when its packet was last seen before it, or sent."""
        packets, _, times_s = self.hops
        is_first = np.diff(packets, prepend=-1) > 0
        return np.where(is_first, self.sent_s[packets], np.roll(times_s, 1))

    def hop_overhead_s(self, delays_s: Floats) -> float:
        """The mean time that a hop takes beyond its link's delay, where no queue adds to it."""
        if not ((switching_s := self.switching_s()) >= 0).any():
            return 0.0
        extra_s = self.hops.times_s - self.hop_starts_s() - delays_s[self.hops.links]
        unqueued_s = extra_s[extra_s < _UNQUEUED * np.nanmedian(switching_s)]
        return max(float(unqueued_s.mean()), 0.0) if len(unqueued_s) else 0.0

    def switching_s(self) -> Floats:
        """By packet, how long its last switch took: the one time that no queue is part of."""
        last_seen_s = np.full(len(self.sent_s), np.nan)
        last_seen_s[self.hops.packets] = self.hops.times_s
        return np.asarray(self.arrived_s - last_seen_s)


class Offering:
    """A context manager that sends a packet of ``flows[chosen[n]]`` at each ``due_s[n]``.

    Sending starts with the block, at the first of those times, and goes on until ``stop``.
    """

    def __init__(
        self, backend: Backend, flows: Sequence[Flow], chosen: Ints, due_s: Floats
    ) -> None:
        self._backend, self._flows, self._chosen, self._due_s = backend, flows, chosen, due_s
        wiring = backend.wiring
        self._places = wiring.link_from | {port: ~n for n, port in enumerate(wiring.hosts)}
        self._serials, self._seen_at, self._seen_s = array("q"), array("q"), array("d")
        self._sent_file = backend.sandbox.folder / "sent"
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as resources:
            resources.enter_context(self._backend.observed(self._observe))
            self._process = resources.enter_context(self._start_sender())
            resources.callback(self._process.kill)
            assert self._process.stdout
            if not (answer := self._process.stdout.readline()):
                self._process.wait()
                self._backend.sandbox.require_alive(self._process, "the sender", _LOG)
            self.zero_s = float(answer)
            """The time of day from which all other times count."""
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def now_s(self) -> float:
        return time.time() - self.zero_s

    @property
    def sending(self) -> bool:
        """False once all is sent, or the sender has fallen too far behind."""
        if self._process.poll():
            self._backend.sandbox.require_alive(self._process, "the sender", _LOG)
        return self._process.returncode is None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def finish(self) -> Record:
        """After ``stop``, and once the queues have drained: what became of each packet."""
        self._backend.wait_until_quiet(self._serials.__len__)
        return self.record()

    def record(self) -> Record:
        """What has been seen so far."""
        seen = len(self._seen_s)  # The watcher may be adding more.
        packets, places = np.array(self._serials[:seen]), np.array(self._seen_at[:seen])
        sent_s = np.fromfile(self._sent_file)
        count = np.count_nonzero(sent_s)
        times_s, flows = np.array(self._seen_s[:seen]) - self.zero_s, self._chosen[:count]
        homes = np.array([self._places[self._backend.wiring.port(f.target)] for f in self._flows])
        home = places == homes[flows[packets]]
        arrived_s = np.full(count, np.nan)
        arrived_s[packets[home]] = times_s[home]
        order = np.lexsort((times_s, packets))
        order = order[places[order] >= 0]
        hops = Hops(packets[order], places[order], times_s[order])
        return Record(flows, self._due_s[:count], sent_s[:count] - self.zero_s, arrived_s, hops)

    def _start_sender(self) -> "subprocess.Popen[bytes]":
        backend, flows = self._backend, self._flows
        order_file = backend.sandbox.folder / "order"
        ports = [backend.wiring.port(flow.source) for flow in flows]
        with contextlib.ExitStack() as ours:
            sockets = {p: ours.enter_context(backend.host_sender(p)).fileno() for p in set(ports)}
            order = sender.Order(
                [sockets[port] for port in ports],
                [
                    build_load(f.addresses, f.ports, f.dscp, f.source.vlan, FRAME_BYTES)
                    for f in flows
                ],
                array("d", self._due_s.tobytes()),
                array("q", self._chosen.tobytes()),
            )
            order_file.write_bytes(pickle.dumps(tuple(order)))
            np.zeros(len(self._due_s)).tofile(self._sent_file)
            command = sys.executable, "-P", "-m", sender.__name__, order_file, self._sent_file
            return backend.sandbox.spawn(
                *command, log=_LOG, stdout=subprocess.PIPE, pass_fds=list(sockets.values())
            )

    def _observe(self, port: Port, time_s: float, frame: bytes) -> None:
        if (serial := load_serial_of(frame)) is not None and port in self._places:
            self._serials.append(serial)
            self._seen_at.append(self._places[port])
            self._seen_s.append(time_s)
