"""``routefw convert``."""

from pathlib import Path
from typing import Annotated

import typer

import routefw
from routefw.cli.output import Json, print_json, progress, require_writable
from routefw.cli.source import Source


def convert(
    source: Source,
    file: Annotated[
        Path | None, typer.Argument(metavar="[OUTPUT]", help="The same as --output.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
    ] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FORMAT",
            help="yaml, json, graphml, node-link, dot, csv or mininet. Default: by the extension.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write an input as a scenario, GraphML, node-link JSON, DOT, CSV or a Mininet topology."""
    from routefw.formats.conversion import find_writer

    if not (path := output or file) or (output and file):
        raise routefw.InputError("name one file to write: routefw convert INPUT --output FILE")
    require_writable(path)
    find_writer(path, to)
    with progress("converting"):
        files = [str(written) for written in routefw.convert(source.load(steady=True), path, to=to)]
    if as_json:
        print_json({"files": files})
    else:
        print(f"wrote {', '.join(files)}")
