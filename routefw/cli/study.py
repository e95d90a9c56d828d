"""``routefw study``."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

import routefw
from routefw.cli.experiment_flags import ExperimentFlags
from routefw.cli.output import Output, progress
from routefw.cli.source import Reading


@dataclass(frozen=True, kw_only=True)
class _Reading(Reading):
    """Without defaults, so that a flag overrides a study file only if it is given."""

    load_factor: Annotated[
        float | None, typer.Option("--load", metavar="FACTOR", help="Multiply every demand.")
    ] = None  # type: ignore[assignment]
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of everything random. Default: 0.")
    ] = None  # type: ignore[assignment]


def study(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Networks, folders of them, or one study file."),
    ],
    reading: _Reading,
    experiment: ExperimentFlags,
    output: Output,
    failures: Annotated[
        Literal["links", "nodes", "srlgs", "pairs"] | None,
        typer.Option(help="Also fail each of these in turn."),
    ] = None,
    reaction: Annotated[
        Literal["none", "local", "replan"] | None,
        typer.Option(help="What a failure sets off. Default: local."),
    ] = None,
    lag: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Plan on the matrix of N steps before.")
    ] = None,
    every: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Plan only at every Nth matrix.")
    ] = None,
    optimum: Annotated[
        bool | None,
        typer.Option("--optimum/--no-optimum", help="Prove each row's optimum (the default)."),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="How closely to prove the optimum. Default: 1e-7."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Processes; 0 for none. Default: one for each core."),
    ] = None,
) -> None:
    """Evaluate methods on networks, matrices and failures, against the optimum."""
    with progress("studying") as show:
        result = routefw.study(
            inputs,
            failures=failures,
            reaction=reaction,
            lag=lag,
            every=every,
            optimum=optimum,
            gap=gap,
            workers=workers,
            progress=show,
            **experiment.arguments(),
            **{name: value for name, value in reading.arguments().items() if value is not False},
        )
    output.show(result)
    if not result.ok:
        raise typer.Exit(1)
