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
from pathlib import Path
from typing import Any

from routefw_emulation.backends import sockets
from routefw_emulation.backends.kernel import KernelBackend
from routefw_emulation.backends.openvswitch import CORE_MTU, OpenVSwitch
from routefw_emulation.backends.switches import SwitchBackend
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import (
    EmulationError,
    MissingError,
    require_programs,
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


class MininetBackend(SwitchBackend, KernelBackend):
    """Mininet makes the interfaces, and Open vSwitch forwards between them."""

    name = "mininet"
    datapath = "netdev"

    def __init__(self, ovs: OpenVSwitch, wiring: Wiring) -> None:
        super().__init__(ovs, wiring)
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
        processes = Path(f"/proc/{self._process.pid}/root/proc")
        self._attach({p: processes / f"{pids[h.name]}/ns/net" for p, h in wiring.hosts.items()})
        self._ip(f"{port.interface} mtu {CORE_MTU} up" for port in [*wiring.peers, *wiring.hosts])
        self._enlarge_buffers()

    def _enlarge_buffers(self) -> None:
        """Queues need this again, because the switch opens its sending socket on first use."""
        sockets.enlarge_buffers(self.ovs.process.pid)

    def _start_process(self) -> None:
        self._channel, theirs = socket.socketpair()
        with theirs:
            # It stays in our process group, so that its prompt may read the terminal.
            self._process = self.sandbox.spawn(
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
        # When its sending socket is full, the switch only writes to its log.
        unsent = len(_UNSENT.findall((self.ovs.folder / "vswitchd.log").read_bytes()))
        return super().machine_drops() + unsent

    def shell(self) -> None:
        with contextlib.ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                # Ctrl-C at the prompt is meant for the command running there.
                before = signal.signal(signal.SIGINT, signal.SIG_IGN)
                restore.callback(signal.signal, signal.SIGINT, before)
            self._ask("shell")
