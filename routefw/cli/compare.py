"""``routefw compare``."""

import json
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

import routefw
from routefw.cli.choice import Plugins, method_names, parse_settings, use_plugins
from routefw.cli.output import Output, progress
from routefw.cli.run_flags import RunFlags
from routefw.cli.source import Source

_MOST_STEPS = 10_000


def compare(
    source: Source,
    flags: RunFlags,
    output: Output,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            metavar="NAME",
            autocompletion=method_names,
            help="A method to compare; repeatable. Differences are from the first.",
        ),
    ] = None,
    plugins: Plugins = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="OPTION=VALUE",
            help="Set an option of every method that has it, or METHOD.OPTION; repeatable.",
        ),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="NAME=VALUES",
            help="Vary load or an option, as load=1,1.1 or load=0.8:1.2:0.1; repeatable.",
        ),
    ] = None,
    simulate: Annotated[bool, typer.Option(help="Simulate calls, or compare only plans.")] = True,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    keep: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where finished runs are kept.")
    ] = Path(".routefw-runs"),
    resume: Annotated[bool, typer.Option(help="Use the kept runs, or run all again.")] = True,
) -> None:
    """Compare methods on the same arrivals, over a sweep of load or options."""
    names = methods or []
    names += [name for name in use_plugins(plugins) if name not in names]
    if not names:
        raise routefw.InputError("name the methods to compare, as --method A --method B")
    sweep, options, arguments = (
        _parse_sweeps(sweeps or []),
        parse_settings(settings),
        flags.arguments(),
    )
    scenario = source.load()
    with progress("comparing") as show:
        result = routefw.compare(
            scenario,
            names,
            sweep=sweep,
            options=options,
            simulate=simulate,
            seed=source.seed,
            scheduler=scheduler,
            keep=keep,
            resume=resume,
            progress=show,
            **arguments,
        )
    output.show(result)
    if not result.ok:
        raise typer.Exit(1)


def _parse_sweeps(sweeps: list[str]) -> dict[str, list[Any]]:
    parsed = {}
    for sweep in sweeps:
        name, _, text = (part.strip() for part in sweep.partition("="))
        if name in parsed:
            raise routefw.InputError(f'--sweep names "{name}" twice; list its values together')
        try:
            if not (name and text):
                raise ValueError("write NAME=A,B,C or NAME=FIRST:LAST:STEP")
            parsed[name] = _values(text)
        except ValueError as error:
            raise routefw.InputError(f'--sweep "{sweep}": {error}') from None
    return parsed


def _values(text: str) -> list[Any]:
    """A JSON list, a range, or values between commas."""
    if text.startswith("["):
        return list(json.loads(text))
    if ":" in text and "," not in text:
        return _steps(text)
    values = [value.strip() for value in text.split(",")]
    return [None if value == "null" else value for value in values if value]


def _steps(text: str) -> list[str]:
    """In decimal, so that 0.8:1.2:0.1 ends at 1.2."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = int((last - first) / step + 1)
    except (ValueError, ArithmeticError):
        raise ValueError("write a range as FIRST:LAST:STEP") from None
    if not 0 < count <= _MOST_STEPS:
        raise ValueError(f"a range must have from 1 to {_MOST_STEPS:,} values")
    return [f"{first + number * step:f}" for number in range(count)]
