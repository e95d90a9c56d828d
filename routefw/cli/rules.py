"""``routefw rules``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import routefw
from routefw.cli.output import Json, print_json

Encoding = Annotated[
    str, typer.Option(metavar="mpls|flow", help="flow is for switches without MPLS.")
]
InventoryFile = Annotated[
    Path | None,
    typer.Option("--inventory", metavar="FILE", help="Datapath ids, ports and edge prefixes."),
]


class Kind(StrEnum):
    groups = "groups"
    flows = "flows"


def with_inventory(plan: "routefw.Plan", file: Path | None) -> "routefw.Plan":
    """The plan, for the switches that an inventory file describes."""
    from dataclasses import replace

    from routefw.formats import load_inventory

    if file is None:
        return plan
    inventory = load_inventory(file, plan.scenario.network)
    return replace(plan, scenario=replace(plan.scenario, inventory=inventory))


def rules(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A file from `routefw plan`.")],
    encoding: Encoding = "mpls",
    inventory: InventoryFile = None,
    switch: Annotated[str | None, typer.Option(metavar="NAME", help="Only this switch.")] = None,
    only: Annotated[Kind | None, typer.Option(help="Only this kind of rule.")] = None,
    as_json: Json = False,
) -> None:
    """Print a plan's rules as `ovs-ofctl add-groups` and `add-flows` take them."""
    loaded = with_inventory(routefw.load_plan(plan), inventory)
    compiled = routefw.rules(loaded, encoding, switch=switch)
    if as_json:
        print_json(compiled.to_json())
    else:
        for line in compiled.lines((only,) if only else tuple(Kind)):
            print(line)
