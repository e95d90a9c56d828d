"""The process that delays frames where the kernel has no netem.

It reads one line of JSON: a tap, an interface and a delay for each link. What comes out of a tap
is held for the delay, and then sent on the interface. It prints a line when it is ready, and ends
with its input.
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

from routefw_emulation.pacing import CLOCK_PRIORITY, real_time

_TUNSETIFF, _BARE_TAP = 0x400454CA, 0x1002
_SOL_PACKET, _PACKET_QDISC_BYPASS = 263, 20


class DelayLine:
    """Holds the frames of every link in one heap, by the time at which each is due."""

    def __init__(self, links: list[tuple[str, str, float]]) -> None:
        self._links = {_tap(tap): (interface, delay_s) for tap, interface, delay_s in links}
        self._out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        # The interface's own way out leads back to the tap.
        self._out.setsockopt(_SOL_PACKET, _PACKET_QDISC_BYPASS, 1)
        self._held: list[tuple[float, str, bytes]] = []

    def run(self, until: int) -> None:
        """Pass frames on, until the descriptor ``until`` can be read."""
        sources = select.epoll()
        for source in (until, *self._links):
            sources.register(source, select.EPOLLIN)
        while True:
            wait_s = max(self._held[0][0] - time.monotonic(), 0) if self._held else None
            # epoll's own timeout is in whole milliseconds.
            if select.select([sources], [], [], wait_s)[0]:
                for source, _ in sources.poll(0):
                    if source == until:
                        return
                    self._take(source)
            self._release()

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


def main() -> None:
    line = DelayLine(json.loads(sys.stdin.readline()))
    print(flush=True)
    with real_time(CLOCK_PRIORITY):
        line.run(sys.stdin.fileno())


if __name__ == "__main__":
    main()
