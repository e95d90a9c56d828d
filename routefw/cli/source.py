"""The argument and flags that name a command's input."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import routefw
from routefw.cli.groups import OptionGroup

if TYPE_CHECKING:
    from routefw.simulation import Trace

Charset = Annotated[
    str | None, typer.Option(metavar="NAME", help="The files' character set, such as cp1251.")
]
DecimalMark = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark in CSV files.")
]


def _unclear(help: str, metavar: str | None = None, flag: str | None = None) -> Any:
    """A flag that a warning names when it is needed, and that help therefore sets apart."""
    names = [flag] if flag else []
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="If a file is unclear")


@dataclass(frozen=True, kw_only=True)
class Traffic(OptionGroup):
    """Which demands to take, and how to read them."""

    demands: Annotated[
        str | None,
        typer.Option(metavar="FILE|gravity|uniform|none", help="The traffic to route."),
    ] = None
    load_factor: Annotated[
        float, typer.Option("--load", metavar="FACTOR", help="Multiply every demand.")
    ] = 1.0
    seed: Annotated[int, typer.Option(min=0, help="Seed of everything random.")] = 0
    charset: Charset = None
    decimal: DecimalMark = None
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="Of rates that name none. Default: Mbit/s."),
    ] = None
    matrix: Annotated[
        str | None,
        typer.Option(
            metavar="N|FIRST-LAST|mean|peak|max",
            help="Of a series: one matrix from 0, a range, the mean, the busiest, or each "
            "demand's own peak.",
        ),
    ] = None
    step: Annotated[str | None, _unclear("Between matrices that have no times.", "TIME")] = None
    hosts: Annotated[
        str | None, _unclear("The nodes or hosts of a matrix without names, one a line.", "FILE")
    ] = None
    dates: Annotated[str | None, _unclear("How to read 01/02/2024.", "day-first|month-first")] = (
        None
    )

    def arguments(self) -> dict[str, Any]:
        """The flags as ``load`` takes them."""
        return {
            "demands": self.demands,
            "load": self.load_factor,
            "seed": self.seed,
            "charset": self.charset,
            "decimal": self.decimal,
            "unit": self.unit,
            "matrix": self.matrix,
            "step": self.step,
            "hosts": self.hosts,
            "dates": self.dates,
        }


@dataclass(frozen=True, kw_only=True)
class Reading(Traffic):
    """How to read an input."""

    capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="For links without one, such as 10G.")
    ] = None
    input_format: Annotated[
        str | None,
        typer.Option("--from", metavar="FORMAT", help="The input's format, if not recognised."),
    ] = None
    two_way: Annotated[
        bool, typer.Option("--two-way", help="Give one-way links their other direction.")
    ] = False
    merge_names: Annotated[
        bool, _unclear("Make one node of names that differ only in case.", flag="--merge-names")
    ] = False
    numbers: Annotated[
        str | None,
        _unclear(
            "What bare numbers on links are: capacity, weight, length, delay or none.", "KIND"
        ),
    ] = None
    link_ends: Annotated[
        str | None, _unclear("How node-link JSON names a link's ends.", "id|position")
    ] = None
    routers: Annotated[
        str | None, _unclear("An inventory that names FRR's routers and interfaces.", "FILE")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {
            "capacity": self.capacity,
            "format": self.input_format,
            "two_way": self.two_way,
            "merge_names": self.merge_names,
            "numbers": self.numbers,
            "link_ends": self.link_ends,
            "routers": self.routers,
        }


@dataclass(frozen=True)
class Source(Reading):
    input: Annotated[
        str, typer.Argument(metavar="INPUT", help="A file, example:NAME or topohub:GROUP/NAME.")
    ]

    def load(self, steady: bool = False) -> "routefw.Scenario":
        """``--matrix mean`` keeps the series, to give a plan's peak over it, unless ``steady``."""
        arguments = self.arguments()
        if not steady and (self.matrix or "").lower() == "mean":
            arguments["matrix"] = None
        return routefw.load(self.input, **arguments)

    def read_trace(self, file: Path, subject: "routefw.Scenario | routefw.Plan") -> "Trace":
        from routefw.simulation import read_trace

        scenario = subject.scenario if isinstance(subject, routefw.Plan) else subject
        return read_trace(
            file, scenario, charset=self.charset, decimal=self.decimal, unit=self.unit
        )
