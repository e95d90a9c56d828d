"""``routefw diff``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import routefw
from routefw.cli.output import Output, progress


def diff(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="A saved plan.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The plan that replaces it.")],
    output: Output,
    rows: Annotated[Literal["links", "trunks"], typer.Option(help="What --csv lists.")] = "links",
) -> None:
    """Show which trunks move between two plans, and what each link sees."""
    plans = routefw.load_plan(before), routefw.load_plan(after)
    with progress("comparing"):
        result = routefw.diff(*plans)
    output.show(result, result.rows(rows))
