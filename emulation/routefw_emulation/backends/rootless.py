"""Open vSwitch's dummy datapath, which needs no privilege. This process is its cables and hosts."""

import fcntl
import re
import socket
import sys
import termios
import time
from collections import Counter
from collections.abc import Collection
from functools import partial

from routefw_emulation.backends.openvswitch import CORE_MTU, OpenVSwitch
from routefw_emulation.backends.switches import SwitchBackend
from routefw_emulation.backends.wiring import Port, Wiring
from routefw_emulation.sandbox import EmulationError, wait_until

_BRIDGES_A_CALL = 50
_CROWDED_BYTES = 24_000  # About 30 small frames, as the kernel counts them.
_SENT = re.compile(r"port \d+: (\S+-eth\d+) .*?TX packets:(\d+)", re.DOTALL)


class RootlessBackend(SwitchBackend):
    """Each port is a socket that carries frames, each after its length in two bytes."""

    name = "rootless"
    datapath = "dummy"

    def __init__(self, ovs: OpenVSwitch, wiring: Wiring) -> None:
        super().__init__(ovs, wiring)
        self._sockets: dict[Port, socket.socket] = {}
        self._unplugged: frozenset[Port] = frozenset()
        self._peers = dict(wiring.peers)
        self._plugs = {port: port for port in [*wiring.peers, *wiring.hosts]}
        """Where each end of a cable is plugged in now, by where it belongs."""
        self._crowded: set[Port] = set()
        self._frames_read: Counter[Port] = Counter()

    def _build(self) -> None:
        ports = [*self.wiring.peers, *self.wiring.hosts]
        self._add_bridges(ports)
        for port in ports:
            self._sockets[port] = stream = socket.socket(socket.AF_UNIX)
            self._listen(stream, partial(self._read, port, bytearray()))
            stream.connect(str(self.ovs.folder / port.interface))

    def _add_bridges(self, ports: list[Port]) -> None:
        columns: dict[str, dict[int, dict[str, str]]] = {name: {} for name in self.wiring.dpids}
        for port in ports:
            columns[port.bridge][port.number] = {
                "type": "dummy",
                "mtu_request": str(CORE_MTU),
                "options:pstream": f"punix:{port.interface}",
            }
        bridges = [self.ovs.bridge(b, dpid, columns[b]) for b, dpid in self.wiring.dpids.items()]
        for first in range(0, len(bridges), _BRIDGES_A_CALL):
            batch = bridges[first : first + _BRIDGES_A_CALL]
            self.ovs.vsctl(*(argument for bridge in batch for argument in bridge))

    def _read(self, port: Port, pending: bytearray) -> None:
        try:
            data = self._sockets[port].recv(1 << 18, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        if not data:
            raise EmulationError(f"ovs-vswitchd closed port {port.interface}")
        pending += data
        while len(pending) >= (end := 2 + int.from_bytes(pending[:2])):
            frame = bytes(pending[2:end])
            del pending[:end]
            self._frames_read[port] += 1
            # A dummy port goes on sending while it is down, so the cable must drop the frame.
            if port not in self._unplugged:
                self._observe(port, time.time(), frame)
                if peer := self._peers.get(port):
                    self.send(peer, frame)

    def send(self, port: Port, frame: bytes) -> None:
        try:
            self._sockets[port].sendall(len(frame).to_bytes(2) + frame)
        except OSError as error:
            raise EmulationError(f"ovs-vswitchd closed port {port.interface}") from error
        if self._is_crowded(port):
            self._crowded.add(port)

    def has_room(self) -> bool:
        # A dummy port takes at most one frame a turn, which a busy machine makes very slow.
        self._crowded -= {port for port in list(self._crowded) if not self._is_crowded(port)}
        return not self._crowded

    def _is_crowded(self, port: Port) -> bool:
        unread = fcntl.ioctl(self._sockets[port], termios.TIOCOUTQ, bytes(4))
        return int.from_bytes(unread, sys.byteorder) > _CROWDED_BYTES

    def set_ports(self, ports: Collection[Port], *, up: bool) -> None:
        ports = [self._plugs[port] for port in ports]
        self._unplugged = self._unplugged - set(ports) if up else self._unplugged | set(ports)
        for port in sorted(ports):
            self.ovs.appctl("netdev-dummy/set-admin-state", port.interface, "up" if up else "down")

    def swap(self, one: Port, other: Port) -> None:
        far, other_far = self._peers[one], self._peers[other]
        self._peers |= {one: other_far, other_far: one, other: far, far: other}
        self._plugs[one], self._plugs[other] = self._plugs[other], self._plugs[one]

    def machine_drops(self) -> int:
        sent = dict(_SENT.findall(self.ovs.appctl("dpctl/show", "-s")))

        def unread() -> int:
            return sum(max(int(sent[p.interface]) - self._frames_read[p], 0) for p in self._sockets)

        wait_until(lambda: not unread() or self.is_quiet(unread), "frames to be read")
        return unread()
