"""``routefw compare``."""

from typing import Annotated

import typer

import routefw
from routefw.cli.experiment_flags import ExperimentFlags
from routefw.cli.output import Output, progress
from routefw.cli.run_flags import RunFlags
from routefw.cli.source import Source


def compare(
    source: Source,
    experiment: ExperimentFlags,
    flags: RunFlags,
    output: Output,
    simulate: Annotated[bool, typer.Option(help="Simulate calls, or compare only plans.")] = True,
) -> None:
    """Compare methods on the same arrivals, over a sweep of load or options.

    Differences are from the first method.
    """
    arguments = experiment.arguments() | flags.arguments()
    if not arguments["methods"]:
        raise routefw.InputError("name the methods to compare, as --method A --method B")
    scenario = source.load(steady=simulate)
    with progress("comparing") as show:
        result = routefw.compare(
            scenario, simulate=simulate, seed=source.seed, progress=show, **arguments
        )
    output.show(result)
    if not result.ok:
        raise typer.Exit(1)
