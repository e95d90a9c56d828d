"""How a controller is set up."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from routefw.model import InputError
from routefw.model.errors import require_amount

if TYPE_CHECKING:
    from routefw.api import Tls


@dataclass(frozen=True)
class Settings:
    """An address is ``HOST:PORT`` or ``unix:PATH``. Port 0 takes any free one."""

    listen: str = "127.0.0.1:50051"
    """The gRPC API."""
    openflow: str = "127.0.0.1:6653"
    metrics: str | None = None
    """Prometheus metrics, over HTTP."""
    database: str | os.PathLike[str] = "routefw.db"
    tls: "Tls | None" = None
    """With it, every client, switch and scraper must show a certificate."""
    insecure: bool = False
    """Allow listening beyond loopback without TLS."""
    manual_clock: bool = False
    """Take the time from requests, and run periodic updates only when asked."""
    audit_interval_s: float = 30.0
    """0 turns the periodic audit off."""
    settle_s: float = 0.5
    """How long an old route stays after the ingress has left it."""
    switch_timeout_s: float = 15.0
    """A switch that is silent for this long is disconnected. A router has as long to confirm."""
    admit_timeout_s: float = 10.0
    plan_timeout_s: float = 600.0
    max_message_mb: int = 64
    max_pending: int = 128
    """Requests in progress, open streams included."""
    keepalive_s: float = 10.0
    """A client with a request open is pinged this often, and has as long to answer."""
    web: str | None = None
    """The live page, over HTTP."""
    web_hosts: tuple[str, ...] = ()
    """Names that the page answers to, besides its address and this machine's name."""
    pcep: str | None = None
    """For routers, which are known by their addresses. PCEP's own port is 4189."""

    def __post_init__(self) -> None:
        require_amount(self.audit_interval_s, "the audit interval")
        require_amount(self.settle_s, "the settling time")
        timeouts = self.switch_timeout_s, self.admit_timeout_s, self.plan_timeout_s
        for what, seconds in zip(("switch", "admission", "planning"), timeouts, strict=True):
            if seconds != math.inf:
                require_amount(seconds, f"the {what} timeout", positive=True)
        require_amount(self.keepalive_s, "the keepalive interval", positive=True)
        require_amount(self.max_pending, "the limit on pending requests", positive=True)
        if self.pcep and self.pcep.startswith("unix:"):
            raise InputError(f'PCEP address "{self.pcep}": routers need HOST:PORT')
        if not 1 <= self.max_message_mb < 2048:
            raise InputError(f"the message limit is from 1 to 2047 MB, not {self.max_message_mb}")
