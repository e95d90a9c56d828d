"""Reads the kernel's queue counters. Starting ``tc`` ten times a second would disturb a run."""

import socket
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from routefw.model.arrays import Ints

PASSED, DROPPED, WAITING = range(3)

_RTM_NEWQDISC, _RTM_GETQDISC, _DUMP_REQUEST = 36, 38, 0x301
_TCA_STATS, _UNDER_HTB = 3, 1
_HEADER, _TCMSG = struct.Struct("IHHII"), struct.Struct("4xiIII")
_STATS = struct.Struct("8xII12xI")


class QueueCounters(socket.socket):
    """For some interfaces of the network namespace in which it is made."""

    def __init__(self, interfaces: Sequence[str]) -> None:
        super().__init__(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._rows = {socket.if_nametoindex(name): row for row, name in enumerate(interfaces)}

    def read(self) -> Ints:
        """Frames by [interface, ``PASSED`` | ``DROPPED`` | ``WAITING``], over all its classes."""
        counts = np.zeros((len(self._rows), 3), np.int64)
        for message in self._dump():
            interface, _, parent, _ = _TCMSG.unpack_from(message)
            if parent >> 16 == _UNDER_HTB and interface in self._rows:
                counts[self._rows[interface]] += _statistics(message)
        return counts

    def _dump(self) -> Iterator[bytes]:
        size = _HEADER.size + _TCMSG.size
        self.send(_HEADER.pack(size, _RTM_GETQDISC, _DUMP_REQUEST, 0, 0).ljust(size, b"\0"))
        while True:
            data, at = self.recv(1 << 16), 0
            while at < len(data):
                size, kind, *_ = _HEADER.unpack_from(data, at)
                if kind != _RTM_NEWQDISC:
                    return
                yield data[at + _HEADER.size : at + size]
                at += _aligned(size)


def _statistics(message: bytes) -> tuple[int, ...]:
    at = _TCMSG.size
    while True:
        size, kind = struct.unpack_from("HH", message, at)
        if kind == _TCA_STATS:
            return _STATS.unpack_from(message, at + 4)
        at += _aligned(size)


def _aligned(size: int) -> int:
    return (size + 3) & ~3
