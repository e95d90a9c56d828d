"""The argument and flags that name a command's input."""

from dataclasses import dataclass
from typing import Annotated

import typer

import routefw
from routefw.cli.groups import OptionGroup


@dataclass(frozen=True)
class Source(OptionGroup):
    input: Annotated[
        str, typer.Argument(metavar="INPUT", help="A file, example:NAME or topohub:GROUP/NAME.")
    ]
    demands: Annotated[
        str | None, typer.Option(metavar="FILE|gravity|uniform", help="The traffic to route.")
    ] = None
    load_factor: Annotated[
        float, typer.Option("--load", metavar="FACTOR", help="Multiply every demand.")
    ] = 1.0
    capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="For links without one, such as 10G.")
    ] = None
    seed: Annotated[int, typer.Option(min=0, help="Seed of everything random.")] = 0

    def load(self) -> "routefw.Scenario":
        return routefw.load(
            self.input,
            demands=self.demands,
            load=self.load_factor,
            capacity=self.capacity,
            seed=self.seed,
        )
