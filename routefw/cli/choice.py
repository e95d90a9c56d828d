"""The flags that choose a method and its settings."""

import contextlib
import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import routefw
from routefw._default import DEFAULT_METHOD
from routefw.cli.groups import OptionGroup
from routefw.cli.output import progress

if TYPE_CHECKING:
    from routefw.cli.source import Source
    from routefw.model import Plan, Scenario
    from routefw.routing import Method


def method_names(incomplete: str) -> list[str]:
    """Shell completion for a method's name."""
    from importlib.metadata import entry_points

    return sorted(
        n for n in entry_points(group="routefw.methods").names if n.startswith(incomplete)
    )


Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Run a method from a file, or wrap one."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="OPTION=VALUE", help="Set an option of the method; repeatable."),
]


def use_plugins(files: list[Path] | None) -> "list[Method]":
    from routefw.routing import use_plugin

    return [use_plugin(file) for file in files or ()]


def chosen_methods(named: list[str], files: list[Path] | None) -> list[str]:
    """Load the files. Each is one more method, or wraps the others, unless a name mentions it."""
    from routefw.routing.discovery import with_plugins

    return with_plugins(named, use_plugins(files))


def chosen_method(name: str | None, files: list[Path] | None) -> str:
    return (chosen_methods([name] if name else [], files) or [DEFAULT_METHOD])[0]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Values stay text for the method's ``Options`` to convert, except JSON lists and maps."""
    options: dict[str, Any] = {}
    for setting in settings or ():
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise routefw.InputError(f'--set "{setting}": write OPTION=VALUE')
        options[name] = value
        if value.startswith(("[", "{")) or value == "null":
            with contextlib.suppress(ValueError):
                options[name] = json.loads(value)
    return options


@dataclass(frozen=True)
class MethodChoice(OptionGroup):
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            autocompletion=method_names,
            help=f"A name from `routefw methods`. Default: the --plugin, else {DEFAULT_METHOD}.",
        ),
    ] = None
    settings: Settings = None
    plugins: Plugins = None

    def resolve(self) -> tuple[str, dict[str, Any]]:
        """The method's name and options, checked before any input is read."""
        from routefw.routing import find_method

        name = chosen_method(self.method, self.plugins)
        options = parse_settings(self.settings)
        find_method(name).parse_options(options)
        return name, options

    def subject(
        self, source: "Source", steady: bool = False
    ) -> "tuple[Scenario | Plan, str, dict[str, Any]]":
        """What to run, by which method.

        Without ``--method``, a saved plan stands as it is; or, given other options, wrappers or
        demands, its own method plans again.
        """
        from routefw.formats import is_plan_file

        if self.method or not is_plan_file(source.input):
            name, options = self.resolve()
            return source.load(steady), name, options
        plan = routefw.load_plan(source.input)
        own = plan.method or DEFAULT_METHOD
        name = chosen_method(own, self.plugins)
        if name != own or self.settings or source.demands or source.matrix or source.two_way:
            return source.load(steady), name, {**plan.options, **parse_settings(self.settings)}
        if source.load_factor != 1:
            plan = plan.carried_over(plan.scenario.scaled(source.load_factor))
        return plan, name, {}


def planned(scenario: "Scenario", method: str, options: dict[str, Any], seed: int) -> "Plan":
    """Have a method plan, and show its progress."""
    with progress(f"planning with {method}") as show:
        plan = routefw.plan(scenario, method, options=options, seed=seed, progress=show)
    warn_of_peak(plan)
    return plan


def warn_of_peak(plan: "Plan") -> None:
    """A plan for the mean of a series says how full its links get."""
    if plan.scenario.series:
        from routefw.analysis import Evaluation, link_loads

        if peak := (result := Evaluation(plan, link_loads(plan))).peak:
            logging.getLogger(__name__).warning("%s", peak.sentence(plan, result.max_utilization))
