"""The flags that ``compare`` and ``study`` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import routefw
from routefw.cli.choice import Plugins, chosen_methods, method_names, parse_settings
from routefw.cli.groups import OptionGroup


@dataclass(frozen=True)
class ExperimentFlags(OptionGroup):
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", metavar="NAME", autocompletion=method_names, help="A method; repeatable."
        ),
    ] = None
    plugins: Plugins = None
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="OPTION=VALUE",
            help="Set an option of every method that has it, or METHOD.OPTION; repeatable.",
        ),
    ] = None
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="NAME=VALUES",
            help="Vary load or an option, as load=1,1.1 or load=0.8:1.2:0.1; repeatable.",
        ),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None
    keep: Annotated[Path, typer.Option(metavar="FOLDER", help="Where finished runs are kept.")] = (
        Path(".routefw-runs")
    )
    resume: Annotated[bool, typer.Option(help="Use the kept runs, or run all again.")] = True

    def arguments(self) -> dict[str, Any]:
        """The flags as the Python functions take them. This runs the plugins' files."""
        return {
            "methods": chosen_methods(self.methods or [], self.plugins),
            "sweep": parse_sweeps(self.sweeps or []),
            "options": parse_settings(self.settings),
            "scheduler": self.scheduler,
            "keep": self.keep,
            "resume": self.resume,
        }


def parse_sweeps(sweeps: list[str]) -> dict[str, list[Any]]:
    from routefw.experiments.grid import parse_values

    parsed = {}
    for sweep in sweeps:
        name, _, text = (part.strip() for part in sweep.partition("="))
        if name in parsed:
            raise routefw.InputError(f'--sweep names "{name}" twice; list its values together')
        try:
            if not (name and text):
                raise ValueError("write NAME=A,B,C or NAME=FIRST:LAST:STEP")
            parsed[name] = parse_values(text)
        except ValueError as error:
            raise routefw.InputError(f'--sweep "{sweep}": {error}') from None
    return parsed
