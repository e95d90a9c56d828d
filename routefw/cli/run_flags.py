"""The flags that ``simulate`` and ``compare`` share."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

import routefw
from routefw.cli.groups import OptionGroup


@dataclass(frozen=True)
class RunFlags(OptionGroup):
    duration: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="How long to count calls after the warm-up, such as 400min. "
            "Default: what takes a few seconds.",
        ),
    ] = None
    requests: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Count this many calls instead.")
    ] = None
    warmup: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Not counted. Default: five mean holding times."),
    ] = None
    replications: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Independent runs of that length.")
    ] = None
    interval: Annotated[
        str, typer.Option(metavar="TIME", help="The step of the results over time.")
    ] = "15min"
    faults: Annotated[
        list[str] | None,
        typer.Option(
            "--fault",
            metavar="FAULT",
            help="link:A,B or switch:A, then @TIME and +TIME to repair; repeatable.",
        ),
    ] = None
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. Default: one for each core.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The flags as the Python functions take them."""
        from routefw.formats import parse_fault

        return {
            "duration_s": _seconds("--duration", self.duration),
            "requests": self.requests,
            "warmup_s": _seconds("--warmup", self.warmup),
            "replications": self.replications,
            "interval_s": _seconds("--interval", self.interval),
            "faults": [parse_fault(fault) for fault in self.faults or ()],
            "workers": self.workers,
        }


def _seconds(flag: str, text: str | None) -> float | None:
    from routefw.formats import parse_duration

    try:
        return None if text is None else parse_duration(text)
    except routefw.InputError as error:
        raise routefw.InputError(f"{flag}: {error}") from None
