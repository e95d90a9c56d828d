"""Cables and hosts that are kernel interfaces, whatever forwards between them."""

import contextlib
import re
import socket
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path

from routefw_emulation.backends import sockets
from routefw_emulation.backends.base import Backend, UnsupportedError
from routefw_emulation.backends.shaping import queues
from routefw_emulation.backends.shaping.links import ShapedLinks
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import (
    Argument,
    EmulationError,
    Sandbox,
    disable_ipv6,
    in_network_of,
)

_BATCH_S = 0.01


class KernelBackend(Backend):
    """Sends from a packet socket on each host, and watches the receiving end of every cable.

    A cable is a veth pair in the sandbox's network namespace. Each host has its own namespace.
    """

    has_queues = True

    def __init__(self, sandbox: Sandbox, wiring: Wiring) -> None:
        super().__init__(sandbox, wiring)
        self._namespaces: dict[Port, Path] = {}
        self._host_taps: dict[Port, sockets.Tap] = {}
        self._has_netem = False

    def _attach(self, namespaces: Mapping[Port, Path]) -> None:
        """Start to watch the cables, and the host in each of these namespaces."""
        self._namespaces = dict(namespaces)
        for port, namespace in namespaces.items():
            in_network_of(namespace, disable_ipv6)
            interface = f"{self.wiring.hosts[port].name}-eth0"
            self._host_taps[port] = self._tap(namespace, {interface: port})
        far_ends = {far.interface: near for near, far in self.wiring.peers.items()}
        self._tap(self.sandbox.namespace, far_ends)

    def _enlarge_buffers(self) -> None:
        """Let what forwards fill deep queues, and drop nothing on other ports for it."""

    def _tap(self, namespace: Path, senders: Mapping[str, Port]) -> sockets.Tap:
        """Watch what arrives on some interfaces. ``senders`` gives the port facing each."""
        tap = in_network_of(namespace, sockets.Tap)
        self._listen(tap, partial(self._read, tap, senders))
        return tap

    def _read(self, tap: sockets.Tap, senders: Mapping[str, Port]) -> None:
        for interface, time_s, frame in tap.waiting_frames():
            if port := senders.get(interface):
                self._observe(port, time_s, frame)

    def _ip(self, settings: Iterator[str]) -> None:
        self.sandbox.run("ip", "-batch", "-", lines=[f"link set dev {each}" for each in settings])

    def send(self, port: Port, frame: bytes) -> None:
        self._host_taps[port].sendto(frame, (f"{self.wiring.hosts[port].name}-eth0", 0))

    def set_ports(self, ports: Collection[Port], *, up: bool) -> None:
        self._ip(f"{port.interface} {'up' if up else 'down'}" for port in sorted(ports))

    def machine_drops(self) -> int:
        # This covers a switch's own sockets, and the one that watches the cables.
        listing = self.sandbox.run("ss", "--packet", "--memory", "--all")
        in_core = sum(map(int, re.findall(r"skmem:\(.*?,d(\d+)", listing)))
        return in_core + sum(tap.drops() for tap in self._host_taps.values())

    def host_socket(self, port: Port) -> socket.socket:
        return in_network_of(self._namespaces[port], socket.socket)

    def host_sender(self, port: Port) -> socket.socket:
        def open_sender() -> socket.socket:
            sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            sender.bind((f"{self.wiring.hosts[port].name}-eth0", 0))
            sockets.enlarge(sender)
            return sender

        return in_network_of(self._namespaces[port], open_sender)

    def run_on_host(self, port: Port, *command: Argument) -> str:
        return self.sandbox.run("nsenter", f"--net={self._namespaces[port]}", *command)

    def emulate_delays(self) -> None:
        delays_s = {link.id: link.delay_s for link in self.wiring.network.links if link.delay_s}
        try:
            self._tc([queues.delay(self._interface(link), s) for link, s in delays_s.items()])
        except EmulationError:
            raise UnsupportedError("this kernel has no netem") from None
        self._enlarge_buffers()
        self._has_netem = True
        self.delay_s = 2 * max(delays_s.values(), default=0.0)

    @contextlib.contextmanager
    def shaped(
        self, shapes: Mapping[int, queues.Shape], priority: Collection[int]
    ) -> Iterator[ShapedLinks]:
        shaped = ShapedLinks(self.sandbox, self.wiring, shapes, priority, netem=self._has_netem)
        self._enlarge_buffers()
        with shaped:
            self._pause_s = _BATCH_S
            try:
                yield shaped
                shaped.drain()
            finally:
                self._pause_s = 0.0

    def _interface(self, link: int) -> str:
        return self.wiring.ends[link][0].interface

    def _tc(self, commands: list[str]) -> None:
        if commands:
            self.sandbox.run("tc", "-batch", "-", lines=commands)
