"""The cables and hosts of a lab of routers, as the checks use them."""

import time
from pathlib import Path

from routefw_emulation.backends.frr.lab import Lab
from routefw_emulation.backends.kernel import KernelBackend
from routefw_emulation.backends.wiring import Port
from routefw_emulation.sandbox import wait_until

_IPV4, _ICMP = b"\x08\x00", b"\x01"
_BACKLOG_COLUMN = 11
_TURN_S = 0.001


class FrrBackend(KernelBackend):
    """Each router's own kernel forwards, by the routes that FRR gave it."""

    name = "frr"

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab.sandbox, lab.wiring)
        self._hosts = lab.hosts

    def _build(self) -> None:
        self._attach({port: host.network for port, host in self._hosts.items()})

    def flush_cache(self) -> None:
        """The kernel keeps nothing of a route that has changed."""

    def await_turn(self) -> None:
        def backlog() -> int:
            processors = Path("/proc/net/softnet_stat").read_text().splitlines()
            return sum(int(line.split()[_BACKLOG_COLUMN], 16) for line in processors)

        time.sleep(_TURN_S)
        wait_until(lambda: not backlog(), "the kernel to forward what waits")

    def _observe(self, port: Port, time_s: float, frame: bytes) -> None:
        # A router that cannot deliver a probe sends a copy back, which must not pass for the probe.
        if (frame[12:14], frame[23:24]) != (_IPV4, _ICMP):
            super()._observe(port, time_s, frame)
