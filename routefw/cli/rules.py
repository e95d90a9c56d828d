"""``routefw rules``."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import routefw
from routefw.cli.output import Json, print_json
from routefw.cli.source import Charset, DecimalMark

Encoding = Annotated[
    str, typer.Option(metavar="mpls|sr|flow", help="sr is segment routing; flow does without MPLS.")
]
InventoryFile = Annotated[
    Path | None,
    typer.Option(
        "--inventory", metavar="FILE", help="Switches or routers, their ports, and sites."
    ),
]


class Kind(StrEnum):
    meters = "meters"
    groups = "groups"
    flows = "flows"


def with_inventory(
    scenario: "routefw.Scenario", file: Path | None, charset: str | None, decimal: str | None
) -> "routefw.Scenario":
    """The scenario, on the switches or routers that an inventory file describes."""
    from routefw.formats import load_inventory

    if file is None:
        return scenario
    inventory = load_inventory(
        file, scenario.network, charset=charset, decimal=decimal, known=scenario.inventory
    )
    return replace(scenario, inventory=inventory)


def rules(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A file from `routefw plan`.")],
    encoding: Encoding = "mpls",
    inventory: InventoryFile = None,
    switch: Annotated[str | None, typer.Option(metavar="NAME", help="Only this switch.")] = None,
    only: Annotated[Kind | None, typer.Option(help="Only this kind of rule.")] = None,
    charset: Charset = None,
    decimal: DecimalMark = None,
    as_json: Json = False,
) -> None:
    """Print a plan's rules as `ovs-ofctl add-meter`, `add-groups` and `add-flows` take them."""
    loaded = routefw.load_plan(plan)
    wired = with_inventory(loaded.scenario, inventory, charset, decimal)
    compiled = routefw.rules(replace(loaded, scenario=wired), encoding, switch=switch)
    if as_json:
        print_json(compiled.to_json())
    else:
        for line in compiled.lines((only,) if only else tuple(Kind)):
            print(line)
