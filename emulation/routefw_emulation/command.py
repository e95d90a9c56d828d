"""``routefw emulate``."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

import routefw
from routefw.cli.choice import MethodChoice, warn_of_peak
from routefw.cli.output import Output, progress
from routefw.cli.rules import IgpChoice
from routefw.cli.source import Source

_PROBLEMS_SHOWN = 3


def emulate(
    source: Source,
    choice: MethodChoice,
    output: Output,
    backend: Annotated[
        Literal["mininet", "rootless", "frr"] | None,
        typer.Option(help="Default: mininet for root, else rootless. frr has real routers."),
    ] = None,
    encoding: Annotated[
        Literal["mpls", "flow", "sr", "sr-te", "sr-te-fit"],
        typer.Option(
            metavar="mpls|flow|sr",
            help="Swapped labels, plain per-hop rules, or segment routing. Routers take sr-te, "
            "or sr-te-fit for the nearest that they can express.",
        ),
    ] = "mpls",
    igp: IgpChoice = None,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault",
            metavar="FAULT",
            help="link:A,B, switch:A, controller or replan:METHOD, "
            "then optionally @TIME+DURATION; repeatable.",
        ),
    ] = None,
    packets: Annotated[
        int, typer.Option(min=1, help="About how many probes stand for the traffic matrix.")
    ] = 10_000,
    traffic: Annotated[
        bool,
        typer.Option("--traffic", help="Also shape every link, and send the matrix at its rates."),
    ] = False,
    rate: Annotated[
        int | None,
        typer.Option(metavar="N", help="Packets a second under load. Default: up to 4000."),
    ] = None,
    adapt: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Under load, adapt the plan to the traffic so often."),
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Also play calls through the controller.")
    ] = False,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Replay these calls, unscaled.")
    ] = None,
    requests: Annotated[
        int | None, typer.Option(min=1, help="About how many calls to replay. Default: 2000.")
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long the load lasts, or the trace time to replay."),
    ] = None,
    restore: Annotated[
        bool, typer.Option("--restore", help="In a replay, route cut calls again.")
    ] = False,
    pcap: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a capture of every link and host.")
    ] = None,
    shell: Annotated[
        bool, typer.Option("--shell", help="Open the Mininet prompt before the checks.")
    ] = False,
    web: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Show the live page here meanwhile.")
    ] = None,
) -> None:
    """Install a plan on Open vSwitch or FRR, send packets, and check where they go.

    INPUT may also be a plan file. Exits with 1 if a check fails or is inconclusive.
    """
    from routefw.formats import parse_duration

    subject, method, options = choice.subject(source)
    saved = isinstance(subject, routefw.Plan)
    # A spinner would draw over the prompt.
    with nullcontext() if shell else progress("emulating") as show:
        result = routefw.emulate(
            subject,
            None if saved else method,
            options=None if saved else options,
            seed=None if saved else source.seed,
            backend=backend,
            encoding=encoding,
            faults=faults or (),
            packets=packets,
            replay=replay,
            trace=source.read_trace(trace, subject) if trace else None,
            requests=requests,
            duration_s=parse_duration(duration) if duration else None,
            restore=restore,
            traffic=traffic,
            packets_per_s=rate,
            adapt_s=parse_duration(adapt) if adapt else None,
            pcap=pcap,
            shell=shell,
            web=web,
            igp=igp,
            progress=show,
        )
    warn_of_peak(result.plan)
    output.show(result)
    if not result.ok:
        for problem in result.problems[:_PROBLEMS_SHOWN]:
            print(f"error: {problem}", file=sys.stderr)
        raise typer.Exit(1)
