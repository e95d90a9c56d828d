"""Mininet's hosts and veth cables, round the userspace datapath. Needs root."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from routefw_emulation.backends import queues, sockets
from routefw_emulation.backends.base import Backend, UnsupportedError
from routefw_emulation.backends.openvswitch import CORE_MTU, OpenVSwitch
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import (
    Argument,
    EmulationError,
    MissingError,
    disable_ipv6,
    in_network_of,
    require_programs,
    wait_until,
)

_EXIT_S = 60.0
_UNSENT = re.compile(rb"error sending .*: Resource temporarily unavailable")


def require_mininet() -> None:
    """Refuse now what Mininet would fail at later, or silently."""
    if os.geteuid() != 0:
        raise MissingError("backend mininet needs root; use sudo, or --backend rootless")
    require_programs("mnexec", "ifconfig", "ethtool", "ip", "tc", "ss")
    if not Path("/dev/net/tun").exists():
        raise MissingError("backend mininet needs /dev/net/tun; try --backend rootless")


class MininetBackend(Backend):
    """Sends from a packet socket on each host, and watches the receiving end of every cable."""

    name = "mininet"
    datapath = "netdev"
    has_queues = True

    def __init__(self, ovs: OpenVSwitch, wiring: Wiring) -> None:
        super().__init__(ovs, wiring)
        self._sandbox = ovs.sandbox
        self._namespaces: dict[Port, Path] = {}
        self._host_taps: dict[Port, sockets.Tap] = {}
        self._delays_s: dict[int, float] = {}
        self._numbers = {port: port.number for port in wiring.peers}

    def _build(self) -> None:
        wiring = self.wiring
        self._start_process()
        layout = {
            "bridges": wiring.dpids,
            "cables": wiring.cables,
            "hosts": [*wiring.hosts.items()],
        }
        pids = self._ask(layout)["pids"]
        for port, host in wiring.hosts.items():
            namespace = Path(f"/proc/{self._process.pid}/root/proc/{pids[host.name]}/ns/net")
            self._namespaces[port] = namespace
            in_network_of(namespace, disable_ipv6)
            self._host_taps[port] = self._tap(namespace, {f"{host.name}-eth0": port})
        far_ends = {far.interface: near for near, far in wiring.peers.items()}
        self._tap(self._sandbox.namespace, far_ends)
        self._ip(f"{port.interface} mtu {CORE_MTU} up" for port in [*wiring.peers, *wiring.hosts])
        self._enlarge_buffers()

    def _enlarge_buffers(self) -> bool:
        """Queues need this again, because the switch opens its sending socket on first use."""
        return sockets.enlarge_buffers(self.ovs.process.pid)

    def _start_process(self) -> None:
        self._channel, theirs = socket.socketpair()
        with theirs:
            # It stays in our process group, so that its prompt may read the terminal.
            self._process = self._sandbox.spawn(
                *("unshare", "--pid", "--fork", "--mount-proc", "--kill-child"),
                *(sys.executable, "-P", "-m", f"{__name__}_process", theirs.fileno()),
                stdin=None,
                stdout=sys.__stderr__,
                pass_fds=[theirs.fileno()],
                process_group=None,
            )
        self._resources.callback(self._stop_process)

    def _stop_process(self) -> None:
        self._channel.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S)

    def _ask(self, request: Any) -> Any:
        reply = {"error": "its process ended"}
        with contextlib.suppress(OSError, ValueError), self._channel.makefile() as replies:
            self._channel.sendall(json.dumps(request).encode() + b"\n")
            reply = json.loads(replies.readline())
        if "error" in reply:
            raise EmulationError(f"Mininet failed: {reply['error']}; try --backend rootless")
        return reply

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
        self._sandbox.run("ip", "-batch", "-", lines=[f"link set dev {each}" for each in settings])

    def send(self, port: Port, frame: bytes) -> None:
        self._host_taps[port].sendto(frame, (f"{self.wiring.hosts[port].name}-eth0", 0))

    def set_ports(self, ports: Collection[Port], *, up: bool) -> None:
        self._ip(f"{port.interface} {'up' if up else 'down'}" for port in sorted(ports))

    def swap(self, one: Port, other: Port) -> None:
        # A veth pair cannot be parted, so the two interfaces exchange their port numbers instead.
        numbers = self._numbers
        numbers[one], numbers[other] = numbers[other], numbers[one]
        self.ovs.vsctl(
            *("set", "Interface", one.interface, f"ofport_request={numbers[one]}", "--"),
            *("set", "Interface", other.interface, f"ofport_request={numbers[other]}"),
        )
        self._enlarge_buffers()

    def machine_drops(self) -> int:
        # This covers the switch's own sockets, and the one that watches the cables.
        listing = self._sandbox.run("ss", "--packet", "--memory", "--all")
        in_core = sum(map(int, re.findall(r"skmem:\(.*?,d(\d+)", listing)))
        # When its sending socket is full, the switch only writes to its log.
        unsent = len(_UNSENT.findall((self.ovs.folder / "vswitchd.log").read_bytes()))
        return in_core + unsent + sum(tap.drops() for tap in self._host_taps.values())

    def host_socket(self, port: Port) -> socket.socket:
        return in_network_of(self._namespaces[port], socket.socket)

    def run_on_host(self, port: Port, *command: Argument) -> str:
        return self._sandbox.run("nsenter", f"--net={self._namespaces[port]}", *command)

    def emulate_delays(self) -> None:
        delays_s = {link.id: link.delay_s for link in self.wiring.network.links if link.delay_s}
        try:
            self._tc([queues.delay(self._interface(link), s) for link, s in delays_s.items()])
        except EmulationError:
            raise UnsupportedError("this kernel has no netem") from None
        self._enlarge_buffers()
        self._delays_s = delays_s
        self.delay_s = 2 * max(delays_s.values(), default=0.0)

    @contextlib.contextmanager
    def shaped(self, link: int, mbps: float, priority: Collection[int]) -> Iterator[None]:
        interface, delay_s = self._interface(link), self._delays_s.get(link)
        self._tc(queues.class_queues(interface, mbps, priority, deep=self._enlarge_buffers()))
        try:
            yield
            wait_until(lambda: queues.are_empty(self._queues(interface)), "the queues to empty")
        finally:
            self._tc([queues.delay(interface, delay_s) if delay_s else queues.remove(interface)])

    def _queues(self, interface: str) -> str:
        return self._sandbox.run("tc", "-s", "qdisc", "show", "dev", interface)

    def _interface(self, link: int) -> str:
        return self.wiring.ends[link][0].interface

    def _tc(self, commands: list[str]) -> None:
        if commands:
            self._sandbox.run("tc", "-batch", "-", lines=commands)

    def shell(self) -> None:
        with contextlib.ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                # Ctrl-C at the prompt is meant for the command running there.
                before = signal.signal(signal.SIGINT, signal.SIG_IGN)
                restore.callback(signal.signal, signal.SIGINT, before)
            self._ask("shell")
