"""``routefw evaluate``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import routefw
from routefw.cli.choice import Plugins, use_plugins
from routefw.cli.output import Output, progress


def evaluate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="From `routefw plan --output`.")],
    output: Output,
    failures: Annotated[
        Literal["links", "nodes", "srlgs"] | None, typer.Option(help="Fail each of these in turn.")
    ] = None,
    reaction: Annotated[
        Literal["none", "local", "replan"] | None,
        typer.Option(
            help="After a failure: backups only (none, the default), any live route and the IGP "
            "(local), or the method's new plan (replan)."
        ),
    ] = None,
    reroute: Annotated[bool, typer.Option("--reroute", help="Means --reaction replan.")] = False,
    blocking: Annotated[
        bool, typer.Option(help="Solve the loss model, where services have calls.")
    ] = True,
    plugins: Plugins = None,
) -> None:
    """Predict a saved plan's loads, blocking and losses under failure."""
    use_plugins(plugins)
    loaded = routefw.load_plan(plan)
    with progress("evaluating") as show:
        result = routefw.evaluate(
            loaded,
            failures=failures,
            reaction=reaction,
            reroute=reroute,
            blocking=blocking,
            progress=show,
        )
    output.show(result)
