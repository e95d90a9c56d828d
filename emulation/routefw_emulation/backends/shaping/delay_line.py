"""The process that delays frames where the kernel has no netem.

Each line of its input is JSON: a tap, an interface and a delay for each link. What comes out of a
tap is held for the delay, and then sent on the interface. It answers each line with an empty one,
and ends with its input.
"""

import contextlib
import fcntl
import json
import os
import select
import socket
import struct
import sys
import time
from heapq import heappop, heappush
from typing import TextIO

from routefw_emulation.pacing import run_in_real_time

_TUNSETIFF, _BARE_TAP = 0x400454CA, 0x1002
_SOL_PACKET, _PACKET_QDISC_BYPASS = 263, 20


class DelayLine:
    """Holds the frames of every link in one heap, by the time at which each is due."""

    def __init__(self) -> None:
        self._sources = select.epoll()
        self._taps: dict[str, int] = {}
        self._links: dict[int, tuple[str, float]] = {}
        self._out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        # The interface's own way out leads back to the tap.
        self._out.setsockopt(_SOL_PACKET, _PACKET_QDISC_BYPASS, 1)
        self._held: list[tuple[float, str, bytes]] = []

    def run(self, orders: TextIO) -> None:
        sources = self._sources
        sources.register(orders, select.EPOLLIN)
        while True:
            wait_s = max(self._held[0][0] - time.monotonic(), 0) if self._held else None
            # epoll's own timeout is in whole milliseconds.
            if select.select([sources], [], [], wait_s)[0]:
                for source, _ in sources.poll(0):
                    if source in self._links:
                        self._take(source)
                    elif line := orders.readline():
                        self._set(json.loads(line))
                        print(flush=True)
                    else:
                        return
            self._release()

    def _set(self, links: list[tuple[str, str, float]]) -> None:
        for name, interface, delay_s in links:
            if name not in self._taps:
                self._taps[name] = _tap(name)
                self._sources.register(self._taps[name], select.EPOLLIN)
            self._links[self._taps[name]] = interface, delay_s

    def _take(self, tap: int) -> None:
        interface, delay_s = self._links[tap]
        heappush(self._held, (time.monotonic() + delay_s, interface, os.read(tap, 2048)))

    def _release(self) -> None:
        while self._held and self._held[0][0] <= time.monotonic():
            _, interface, frame = heappop(self._held)
            # A cable that is cut loses what is on it.
            with contextlib.suppress(OSError):
                self._out.sendto(frame, (interface, 0))


def _tap(name: str) -> int:
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _BARE_TAP))
    return tap


if __name__ == "__main__":
    run_in_real_time()
    DelayLine().run(sys.stdin)
