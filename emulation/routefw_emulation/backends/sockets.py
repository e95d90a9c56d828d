"""Linux packet sockets that lose nothing while the machine is busy."""

import contextlib
import ctypes
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

_ETH_P_ALL, _ETH_P_8021Q = 3, 0x8100
_SOL_PACKET, _PACKET_AUXDATA, _PACKET_IGNORE_OUTGOING = 263, 8, 23
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO = 32, 33, 35, 55
_VLAN_VALID = 1 << 4
_SYS_PIDFD_GETFD = 438
_BUFFER_BYTES = 64 << 20  # A limit only: memory is taken as frames wait.
_FRAMES_A_READ = 4096


class Tap(socket.socket):
    """Sees every frame that arrives in the network namespace where it was made."""

    def __init__(self) -> None:
        super().__init__(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
        self.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        enlarge(self)

    def waiting_frames(self) -> Iterator[tuple[str, float, bytes]]:
        """The interface, the kernel's time of arrival, and the frame."""
        for _ in range(_FRAMES_A_READ):
            try:
                frame, notes, _, (interface, *_) = self.recvmsg(2048, 256, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            by_level = {level: data for level, _, data in notes}
            seconds, nanoseconds = struct.unpack("ll", by_level[socket.SOL_SOCKET])
            # The kernel takes the VLAN tag off, and reports it on the side.
            status, tag = struct.unpack_from("I12xH", by_level[_SOL_PACKET])
            if status & _VLAN_VALID:
                frame = frame[:12] + struct.pack("!HH", _ETH_P_8021Q, tag) + frame[12:]
            yield interface, seconds + nanoseconds / 1e9, frame

    def drops(self) -> int:
        return int(struct.unpack("9I", self.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])


def enlarge_buffers(pid: int) -> None:
    """Enlarge the buffers of our switch's packet sockets, if the kernel allows it.

    Open vSwitch has no setting for them, and the default holds only about 250 frames: too few for
    a port while the switch installs rules, or for all delayed links, which share one socket.
    """
    system_call = ctypes.CDLL(None).syscall
    with contextlib.suppress(OSError), open(os.pidfd_open(pid), "rb", buffering=0) as process:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if not entry.is_socket():
                continue
            if (copy := system_call(_SYS_PIDFD_GETFD, process.fileno(), int(entry.name), 0)) < 0:
                continue
            with socket.socket(fileno=copy) as theirs:
                if theirs.family == socket.AF_PACKET:
                    enlarge(theirs)


def enlarge(packets: socket.socket) -> None:
    try:
        packets.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        packets.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER_BYTES)
    except PermissionError:  # Root of a container only.
        packets.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
