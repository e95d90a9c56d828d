"""``routefw serve``."""

import gc
import json
import logging
import math
import os
import signal
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import routefw
from routefw.cli.choice import Plugins, use_plugins
from routefw.cli.groups import OptionGroup

if TYPE_CHECKING:
    from routefw.api import Tls


def _pem(flag: str, text: str) -> Any:
    variable = "ROUTEFW_" + flag[2:].replace("-", "_").upper()
    return typer.Option(flag, metavar="FILE", envvar=variable, help=text)


@dataclass(frozen=True)
class TlsFiles(OptionGroup):
    certificate: Annotated[Path | None, _pem("--tls-cert", "Our certificate.")] = None
    key: Annotated[Path | None, _pem("--tls-key", "Its private key.")] = None
    authority: Annotated[Path | None, _pem("--tls-ca", "Signs the other end's certificate.")] = None

    def resolve(self) -> "Tls | None":
        from routefw.api import Tls

        if self.certificate and self.key and self.authority:
            return Tls(self.certificate, self.key, self.authority)
        if self.certificate or self.key or self.authority:
            raise routefw.InputError("TLS needs all of --tls-cert, --tls-key and --tls-ca")
        return None


def _address(text: str) -> Any:
    return typer.Option(metavar="HOST:PORT|unix:PATH", help=text)


def _time(text: str) -> Any:
    return typer.Option(metavar="TIME", help=text)


def parse_timeout(text: str) -> float:
    """A duration in seconds, or ``inf`` to wait for ever."""
    from routefw.formats import parse_duration

    return math.inf if text.strip().lower() in ("inf", "infinity") else parse_duration(text)


def serve(
    tls: TlsFiles,
    listen: Annotated[str, _address("For the gRPC API.")] = "127.0.0.1:50051",
    openflow: Annotated[str, _address("For switches.")] = "127.0.0.1:6653",
    pcep: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For routers; their usual port is 4189.")
    ] = None,
    metrics: Annotated[str | None, _address("For Prometheus.")] = None,
    web: Annotated[str | None, _address("For a live page, in a browser.")] = None,
    web_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name for the live page.")
    ] = None,
    database: Annotated[
        Path, typer.Option(metavar="FILE", help="Keeps the intent across restarts.")
    ] = Path("routefw.db"),
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow listening beyond loopback without TLS.")
    ] = False,
    plugins: Plugins = None,
    audit_interval: Annotated[str, _time("Between audits of the tables; 0 for none.")] = "30s",
    settle: Annotated[str, _time("How long a route stays after the ingress left it.")] = "0.5s",
    switch_timeout: Annotated[str, _time("Disconnect a switch that is silent.")] = "15s",
    admit_timeout: Annotated[str, _time("Stop admit_request.")] = "10s",
    plan_timeout: Annotated[str, _time("Stop compute_plan and update_paths.")] = "10min",
    max_message: Annotated[int, typer.Option(metavar="MB", help="The largest request.")] = 64,
    max_pending: Annotated[int, typer.Option(metavar="N", help="Requests in progress.")] = 128,
    keepalive: Annotated[str, _time("Between pings that find dead clients.")] = "10s",
    manual_clock: Annotated[
        bool, typer.Option("--manual-clock", help="Take the time, and updates, from requests.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log each connection too.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="When ready, print the addresses as one line of JSON.")
    ] = False,
) -> None:
    """Run the controller until SIGTERM or Ctrl-C. The switches then keep forwarding."""
    from routefw.controller import Settings
    from routefw.formats import parse_duration

    settings = Settings(
        listen=listen,
        openflow=openflow,
        metrics=metrics,
        web=web,
        pcep=pcep,
        web_hosts=tuple(web_host or ()),
        database=database,
        tls=tls.resolve(),
        insecure=insecure,
        manual_clock=manual_clock,
        audit_interval_s=parse_duration(audit_interval),
        settle_s=parse_duration(settle),
        switch_timeout_s=parse_timeout(switch_timeout),
        admit_timeout_s=parse_timeout(admit_timeout),
        plan_timeout_s=parse_timeout(plan_timeout),
        max_message_mb=max_message,
        max_pending=max_pending,
        keepalive_s=parse_duration(keepalive),
    )
    use_plugins(plugins)
    log = _log_with_times(verbose)
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with routefw.serve(settings) as server:
        # Rules are many small tuples. Each full collection that they set off would walk the
        # libraries' objects too, and hold up every thread meanwhile.
        gc.freeze()
        gc.set_threshold(10_000)
        addresses = {
            "grpc": server.grpc_address,
            "openflow": server.openflow_address,
            "metrics": server.metrics_address,
            "web": server.web_address,
            "pcep": server.pcep_address,
        }
        log.info("serving %s", ", ".join(f"{k} on {v}" for k, v in addresses.items() if v))
        if as_json:
            print(json.dumps({**addresses, "pid": os.getpid()}), flush=True)
        # A signal that lands on another thread is handled only when this one next wakes.
        while not stop.wait(0.2):
            pass
    log.info("stopped; the switches keep their rules")


def _log_with_times(verbose: bool) -> logging.Logger:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s"))
    log = logging.getLogger("routefw")
    log.handlers = [handler]
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    return log
