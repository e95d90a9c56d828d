"""``routefw simulate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import routefw
from routefw.cli.choice import MethodChoice
from routefw.cli.output import Output, progress, require_writable
from routefw.cli.run_flags import RunFlags
from routefw.cli.source import Source


def simulate(
    source: Source,
    choice: MethodChoice,
    flags: RunFlags,
    output: Output,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Play recorded calls, not random ones.")
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(
            "--write-trace", metavar="FILE.csv", help="Write the first replication's calls."
        ),
    ] = None,
    restore: Annotated[
        bool, typer.Option("--restore", help="Route cut calls again, as the controller does.")
    ] = False,
) -> None:
    """Offer calls to a method, and report blocking and best-effort delay.

    INPUT may be a saved plan: without --method, the run starts from that plan.
    """
    from routefw.simulation import write_trace

    require_writable(record)
    arguments: dict[str, Any] = flags.arguments() | {"restore": restore}
    start, method, options = choice.subject(source, steady=True)
    if trace:
        arguments["trace"] = source.read_trace(trace, start)
    with progress(f"simulating {method}") as show:
        result = routefw.simulate(
            start, method, options=options, seed=source.seed, progress=show, **arguments
        )
    if record:
        write_trace(result.trace(), record)
    output.show(result)
