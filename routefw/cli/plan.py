"""``routefw plan``."""

from pathlib import Path
from typing import Annotated

import typer

import routefw
from routefw.cli.choice import MethodChoice, planned
from routefw.cli.output import Output, require_writable
from routefw.cli.source import Source


def plan(
    source: Source,
    choice: MethodChoice,
    output: Output,
    file: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the plan.")
    ] = None,
) -> None:
    """Compute a plan with a method, and show its metrics."""
    from routefw.analysis import Evaluation, link_loads

    require_writable(file)
    method, options = choice.resolve()
    computed = planned(source.load(), method, options, source.seed)
    if file:
        routefw.save_plan(computed, file)
    output.show(Evaluation(computed, link_loads(computed)))
