"""The flags that name a controller, and how its replies are shown."""

import logging
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from routefw.cli.output import Json, print_json
from routefw.cli.serve import TlsFiles, parse_timeout

if TYPE_CHECKING:
    from google.protobuf.message import Message

    from routefw.api import Client
    from routefw.api.v1.controller_pb2 import Change, Event, Revision, Status

_log = logging.getLogger(__name__)

RequestId = Annotated[
    str, typer.Option(metavar="ID", help="A retry with the same id takes effect once.")
]
Wait = Annotated[
    str, typer.Option(metavar="TIME", help="For switches or routers that are not connected.")
]


@dataclass(frozen=True)
class Remote(TlsFiles):
    controller: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT|unix:PATH", envvar="ROUTEFW_CONTROLLER", help="Its gRPC address."
        ),
    ] = "127.0.0.1:50051"
    timeout: Annotated[str, typer.Option(metavar="TIME", help="The deadline, or inf.")] = "10min"
    as_json: Json = False

    def connect(self) -> "Client":
        from routefw.api import Client

        return Client(self.controller, self.resolve(), parse_timeout(self.timeout))

    def show(self, reply: "Message", text: str) -> None:
        if self.as_json:
            print_json({"ok": True, **as_plain(reply)})
        else:
            print(printable(text))

    def show_change(self, change: "Change", what: str) -> None:
        for warning in change.warnings:
            _log.warning("%s", warning)
        counts = f"{change.added} added, {change.changed} changed, {change.removed} removed"
        self.show(change, f"{what}: {counts if change.messages_sent else 'no rule changes'}")


def as_plain(value: Any) -> Any:
    """A reply as JSON values. protobuf's own converter would write 64-bit numbers as text."""
    if hasattr(value, "DESCRIPTOR"):
        return {
            field.name: as_plain(getattr(value, field.name))
            if not field.has_presence or value.HasField(field.name)
            else None
            for field in value.DESCRIPTOR.fields
        }
    return value if isinstance(value, str | int | float) else list(map(as_plain, value))


def adapting_text(reply: "Status | Revision") -> str:
    if not reply.adapt_s:
        return ""
    return f", adapting every {reply.adapt_s:g} s by a margin of {reply.margin * 100:g}%"


def event_text(event: "Event", time_format: str) -> str:
    when = format(datetime.fromtimestamp(event.time_s), time_format)
    return printable(f"{when} {event.kind} {event.subject} {event.detail}".rstrip())


def printable(text: str) -> str:
    """Names come from files and from other clients, so none may control the terminal."""
    from routefw.report.terminal import cell_text

    return cell_text(text)
