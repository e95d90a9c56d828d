"""``routefw evaluate``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import routefw
from routefw.cli.choice import Plugins, chosen_method
from routefw.cli.output import Output, progress
from routefw.cli.source import Traffic


def _failing(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Failures")


def evaluate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="From `routefw plan --output`.")],
    output: Output,
    traffic: Traffic,
    link: Annotated[
        str | None, typer.Option(metavar="A,B", help="List the trunks on the link from A to B.")
    ] = None,
    failures: Annotated[
        Literal["links", "nodes", "srlgs", "pairs"] | None, _failing("Fail each of these in turn.")
    ] = None,
    fail: Annotated[
        list[str] | None,
        _failing("Fail a link, node or group. Repeat it for more at once.", metavar="A,B|NAME"),
    ] = None,
    reaction: Annotated[
        Literal["none", "local", "replan"] | None,
        _failing(
            "After a failure: backups only (none, the default), any live route and the IGP "
            "(local), or the method's new plan (replan)."
        ),
    ] = None,
    reroute: Annotated[bool, _failing("Means --reaction replan.", "--reroute")] = False,
    availability: Annotated[
        bool, _failing("Bound the part of the time that trunks have a route.", "--availability")
    ] = False,
    probability: Annotated[
        float | None, _failing("That a link or group is down. Default: 0.001.", metavar="P")
    ] = None,
    probabilities: Annotated[
        Path | None, _failing("The same by link and shared-risk group.", metavar="FILE.csv")
    ] = None,
    max_states: Annotated[
        int | None, _failing("How many states --availability goes through.", metavar="N")
    ] = None,
    rows: Annotated[
        Literal["links", "failures", "crossing", "availability", "violations"] | None,
        typer.Option(help="What --csv lists. Default: the answer to what was asked."),
    ] = None,
    blocking: Annotated[
        bool, typer.Option(help="Solve the loss model, where services have calls.")
    ] = True,
    plugins: Plugins = None,
) -> None:
    """Ask a saved plan about loads, other traffic, failures and availability."""
    if rows and not output.csv:
        raise routefw.InputError("--rows says what --csv lists; give --csv FILE too")
    loaded = routefw.load_plan(plan)
    method = chosen_method(loaded.method, plugins)
    loaded = loaded.replace(method=loaded.method and method)
    scenario = routefw.load(loaded.scenario, **traffic.arguments())
    with progress("evaluating") as show:
        result = routefw.evaluate(
            loaded,
            demands=None if scenario is loaded.scenario else scenario,
            link=link,
            failures=failures,
            fail=fail or (),
            reaction=reaction,
            reroute=reroute,
            availability=availability,
            probability=probability,
            probabilities=probabilities,
            max_states=max_states,
            blocking=blocking,
            progress=show,
        )
    output.show(result, result.rows(rows))
