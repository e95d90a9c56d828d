"""``routefw ctl`` for connections."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import routefw
from routefw.cli.ctl.remote import Remote, RequestId, as_plain, printable
from routefw.cli.groups import OptionGroup
from routefw.cli.output import print_json

if TYPE_CHECKING:
    from routefw.api.v1.controller_pb2 import Connection, SignalRequest


def _port(text: str) -> Any:
    return typer.Option(min=0, max=65535, metavar="PORT", show_default=False, help=text)


@dataclass(frozen=True)
class Packets(OptionGroup):
    protocol: Annotated[str, typer.Option(metavar="udp|tcp", help="Match this protocol.")] = ""
    source_port: Annotated[int, _port("Match this source port.")] = 0
    target_port: Annotated[int, _port("With no match at all, a UDP port is picked.")] = 0
    source_address: Annotated[str, typer.Option(metavar="PREFIX", help="Match the sender.")] = ""
    target_address: Annotated[str, typer.Option(metavar="PREFIX", help="Match the receiver.")] = ""


def admit(
    source: Annotated[str, typer.Argument(metavar="SOURCE")],
    target: Annotated[str, typer.Argument(metavar="TARGET")],
    packets: Packets,
    remote: Remote,
    rate: Annotated[
        str | None, typer.Option("--rate", metavar="RATE", help="Default: the service's.")
    ] = None,
    mean: Annotated[str | None, typer.Option(metavar="RATE", help="Default: the rate.")] = None,
    service: Annotated[str, typer.Option(metavar="NAME", help="Default: the first.")] = "",
    vpn: Annotated[str | None, typer.Option(metavar="NAME", help="The VPN that it is in.")] = None,
    duplex: Annotated[bool, typer.Option("--duplex", help="Reserve the way back too.")] = False,
    name: Annotated[str, typer.Option("--id", metavar="ID", help="Default: a new one.")] = "",
    request_id: RequestId = "",
) -> None:
    """Ask for a connection. Exits with 1 if the method refuses it."""
    from routefw.api.v1.controller_pb2 import AdmitRequest, Match
    from routefw.formats import parse_rate

    request = AdmitRequest(
        request_id=request_id,
        connection_id=name,
        source=source,
        target=target,
        service=service,
        vpn=vpn,
        effective_mbps=None if rate is None else parse_rate(rate),
        mean_mbps=None if mean is None else parse_rate(mean),
        duplex=duplex,
        match=Match(**asdict(packets)),
    )
    with remote.connect() as client:
        reply = client.admit_message(request)
    if remote.as_json:
        print_json({"ok": reply.admitted, **as_plain(reply)})
    elif reply.admitted:
        print(printable(f"admitted {reply.connection.id}: {steering(reply.connection)}"))
    else:
        print(printable(f"refused: {reply.reason}"))
    raise typer.Exit(0 if reply.admitted else 1)


def steering(connection: "Connection") -> str:
    """What sends packets into a connection."""
    if connection.color or not (match := connection.match).ListFields():
        return f"colour {connection.color}" if connection.color else "the router's own policy"
    source = f"{match.source_address or '*'}:{match.source_port or '*'}"
    target = f"{match.target_address or '*'}:{match.target_port or '*'}"
    return f"{match.protocol or 'ip'} {source} → {target}"


def release(
    name: Annotated[str, typer.Argument(metavar="ID")], remote: Remote, request_id: RequestId = ""
) -> None:
    """End a connection, and free its bandwidth."""
    from routefw.api.v1.controller_pb2 import Released

    with remote.connect() as client:
        client.release(name, request_id=request_id)
    remote.show(Released(connection_id=name), f"released {name}")


def heal(
    remote: Remote,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="For a manual clock.")] = "0",
    request_id: RequestId = "",
) -> None:
    """Try now to move the connections on failed and drained links."""
    from routefw.formats import parse_duration

    with remote.connect() as client:
        change = client.heal(parse_duration(time), request_id=request_id)
    remote.show_change(change, "some connections stay" if change.warnings else "none is left cut")


def signal(remote: Remote) -> None:
    """Admit and release from standard input, over one stream.

    Each line is a SignalRequest in JSON, such as {"admit": {"source": "A", "target": "B"}}, and
    gets one line of JSON in reply.
    """
    faults: list[str] = []
    with remote.connect() as client:
        for reply in client.signal(_read_signals(faults)):
            kind = reply.WhichOneof("kind") or "failure"
            print(json.dumps({kind: as_plain(getattr(reply, kind))}), flush=True)
    if faults:
        raise routefw.InputError(faults[0])


def _read_signals(faults: list[str]) -> Iterator["SignalRequest"]:
    """gRPC reads this in a thread of its own, so a fault ends the stream and is noted."""
    from google.protobuf.json_format import Parse, ParseError

    from routefw.api.v1.controller_pb2 import SignalRequest

    for number, line in enumerate(sys.stdin.buffer, start=1):
        try:
            if line.strip():
                yield Parse(line.decode("utf-8-sig"), SignalRequest())
        except (ParseError, UnicodeDecodeError) as error:
            faults.append(f"standard input, line {number}: {str(error).splitlines()[0]}")
            return
