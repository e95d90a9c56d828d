"""``routefw plugin``."""

from pathlib import Path
from typing import Annotated

import typer

import routefw
from routefw.cli.choice import Plugins, Settings, chosen_method, method_names, parse_settings
from routefw.cli.output import Json, Output, print_json, progress

plugin = typer.Typer(help="Start a method of your own, and check it.", rich_markup_mode=None)


@plugin.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Of the method and its folder.")],
    as_json: Json = False,
) -> None:
    """Write an installable package with a working method, options and tests."""
    folder = routefw.new_plugin(name)
    if as_json:
        print_json({"method": name, "folder": str(folder)})
    else:
        print(f"Wrote {folder}/. Next:\n  pip install -e ./{folder}\n  routefw plugin check {name}")


@plugin.command()
def check(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME", autocompletion=method_names, help="A method, or a FILE.py."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    packets: Annotated[bool, typer.Option("--packets", help="Also emulate one case.")] = False,
    timeout: Annotated[float, typer.Option(min=1, help="Seconds before a hang fails.")] = 300,
    as_json: Json = False,
) -> None:
    """Run the conformance suite on a method."""
    if name and name.endswith(".py"):
        plugins, name = [Path(name), *(plugins or ())], None
    if not (name or plugins):
        raise routefw.InputError("name a method, or give --plugin FILE.py")
    name = chosen_method(name, plugins)
    with progress(f"checking {name}"):
        options = parse_settings(settings)
        result = routefw.check_plugin(name, options=options, packets=packets, timeout_s=timeout)
    Output(as_json).show(result)
    raise typer.Exit(0 if result.ok else 1)
