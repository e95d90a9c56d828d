"""``routefw ctl`` for the traffic that the switches count."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from routefw.cli.ctl.remote import Remote, as_plain
from routefw.cli.groups import OptionGroup
from routefw.cli.output import print_json, require_writable

if TYPE_CHECKING:
    from google.protobuf.message import Message

    from routefw.api import Client
    from routefw.api.v1.controller_pb2 import LinkStatistics, Traffic
    from routefw.model import Table

_log = logging.getLogger(__name__)

Reply = TypeVar("Reply")
Interval = Annotated[str, typer.Option(metavar="TIME", help="To measure rates over.")]

_LISTED = 40
_CLEAR = "\x1b[H\x1b[2J"


@dataclass(frozen=True)
class Repetition(OptionGroup):
    watch: Annotated[bool, typer.Option("--watch", help="Go on until Ctrl-C.")] = False
    count: Annotated[
        int | None, typer.Option(min=1, max=2**31, metavar="N", help="Measure N intervals.")
    ] = None

    @property
    def repeats(self) -> bool:
        return self.watch or self.count is not None

    def follow(self, client: "Client", stream: Callable[[], Iterable[Reply]]) -> Iterator[Reply]:
        """A controller that restarts meanwhile is waited for, as long as a request would be."""
        from routefw.api import ControllerError

        def replies() -> Iterator[Reply]:
            begun = False
            while True:
                try:
                    for reply in stream():
                        begun = True
                        yield reply
                except ControllerError as error:
                    if not begun or error.code not in ("UNAVAILABLE", "CANCELLED"):
                        raise
                _log.warning("the controller has gone; waiting for it to return")
                client.wait_until_serving(client.timeout_s)

        return islice(replies(), self.count)

    def show(self, reply: "Message", table: "Table", remote: Remote) -> None:
        """When it repeats, a terminal is redrawn, and JSON is one object a line."""
        from routefw.report import print_tables

        if remote.as_json and self.repeats:
            print(json.dumps(as_plain(reply)))
        elif remote.as_json:
            print_json(as_plain(reply))
        else:
            if self.repeats:
                print(_CLEAR * sys.stdout.isatty() + f"{datetime.now():%X}")
            print_tables([table])
        sys.stdout.flush()


def stats(remote: Remote, repetition: Repetition, interval: Interval = "1s") -> None:
    """Show what each link carries, beside what the plan expects."""
    from routefw.formats import parse_duration
    from routefw.model.errors import require_amount

    interval_s = parse_duration(interval)
    require_amount(interval_s, "the interval", positive=repetition.repeats)
    with remote.connect() as client:
        measure = partial(client.link_statistics, interval_s)
        if not repetition.repeats:
            repetition.show(reply := measure(), _links(reply), remote)
            return
        with suppress(KeyboardInterrupt):
            for reply in repetition.follow(client, lambda: iter(measure, None)):
                repetition.show(reply, _links(reply), remote)


def _links(reply: "LinkStatistics") -> "Table":
    from routefw.model import Table

    rows = [
        (k.name, k.mbps, k.utilization, k.planned_utilization, k.packets, k.bytes, k.dropped)
        for k in reply.links
    ]
    columns = "Link", "Mbit/s", "Utilization", "Planned", "Packets", "Bytes", "Dropped"
    return Table("", columns, rows)


def matrix(
    remote: Remote,
    repetition: Repetition,
    interval: Interval = "2s",
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save the demands (.csv), or a scenario with them (.yaml, .json). "
            "With --watch or --count, record a series (.csv).",
        ),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every trunk.")] = False,
) -> None:
    """Measure the traffic that each trunk is offered, before policing."""
    from routefw.cli.ctl.recording import Recording
    from routefw.formats import parse_duration
    from routefw.model.errors import require_amount

    interval_s = parse_duration(interval)
    require_amount(interval_s, "the interval", positive=repetition.repeats or bool(output))
    require_writable(output)
    recording = output and Recording(output, series=repetition.repeats)

    def take(reply: "Traffic") -> None:
        if interval_s and (silent := {d.source for d in reply.demands if not d.HasField("mbps")}):
            _log.warning("no counts came from %s", ", ".join(map(json.dumps, sorted(silent))))
        if recording:
            recording.add(reply, lambda: client.plan().scenario)
        repetition.show(reply, _trunks(reply, everything), remote)

    with remote.connect() as client:
        if not repetition.repeats:
            take(client.traffic(interval_s))
            return
        with suppress(KeyboardInterrupt):
            for reply in repetition.follow(client, partial(client.watch_traffic, interval_s)):
                take(reply)


def _trunks(reply: "Traffic", everything: bool) -> "Table":
    from routefw.model import Table

    busiest = sorted(reply.demands, key=lambda d: (-d.mbps, -d.bytes))
    shown = busiest if everything else busiest[:_LISTED]
    columns: dict[str, list[Any]] = {
        "Source": [d.source for d in shown],
        "Target": [d.target for d in shown],
        "Service": [d.service for d in shown],
        "VPN": [d.vpn if d.HasField("vpn") else None for d in shown],
        "Mbit/s": [d.mbps if d.HasField("mbps") else None for d in shown],
        "In connections": [d.connection_mbps or None for d in shown],
        "Planned": [d.planned_mbps for d in shown],
        "Packets": [d.packets for d in shown],
    }
    used = {name: cells for name, cells in columns.items() if set(cells) != {None}}
    total = sum(d.mbps for d in busiest)
    title = (
        f"{total:,.4g} Mbit/s offered, over {reply.interval_s:.1f} s" if reply.interval_s else ""
    )
    note = f"--all lists the other {len(busiest) - len(shown):,}." if shown != busiest else ""
    return Table(title, tuple(used), list(zip(*used.values(), strict=True)), note)
