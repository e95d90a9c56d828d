"""``routefw rules``."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import routefw
from routefw.cli.output import Json, print_json
from routefw.cli.source import Charset, DecimalMark

Encoding = Annotated[
    str,
    typer.Option(
        metavar="mpls|sr|flow",
        help="sr is segment routing; flow does without MPLS. Routers take sr-te, "
        "or sr-te-fit for the nearest that they can express.",
    ),
]
IgpChoice = Annotated[
    Literal["ospf", "isis"] | None,
    typer.Option(help="What routers run. Default: the inventory's, else ospf."),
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
    target: Annotated[
        Literal["openflow", "frr"], typer.Option("--for", help="Switches, or FRR routers.")
    ] = "openflow",
    encoding: Encoding = "mpls",
    inventory: InventoryFile = None,
    switch: Annotated[
        str | None,
        typer.Option("--switch", "--router", metavar="NAME", help="Only this switch or router."),
    ] = None,
    only: Annotated[Kind | None, typer.Option(help="Only this kind of rule.")] = None,
    igp: IgpChoice = None,
    replacing: Annotated[
        Path | None,
        typer.Option(
            metavar="PLAN", help="Also remove the routers' policies of this earlier plan."
        ),
    ] = None,
    charset: Charset = None,
    decimal: DecimalMark = None,
    as_json: Json = False,
) -> None:
    """Print a plan's rules as `ovs-ofctl` takes them, or its routers' as `vtysh -f` does."""

    def wired(file: Path) -> "routefw.Plan":
        loaded = routefw.load_plan(file)
        return loaded.replace(scenario=with_inventory(loaded.scenario, inventory, charset, decimal))

    if target == "openflow":
        if igp or replacing:
            raise routefw.InputError(f"--{'igp' if igp else 'replacing'} needs --for frr")
        compiled = routefw.rules(wired(plan), encoding, switch=switch)
        _show(compiled.to_json, compiled.lines((only,) if only else tuple(Kind)), as_json)
        return
    from routefw.controller import frr_rules
    from routefw.routing.policies import FIT

    if only:
        raise routefw.InputError("--only picks among OpenFlow's rules; for routers, use --json")
    configured = frr_rules(wired(plan), encoding, igp=igp, router=switch)
    if replacing:
        # Whichever way the earlier plan was encoded, this finds the policies that it had.
        configured = configured.replacing(frr_rules(wired(replacing), FIT, igp=configured.igp))
    for warning in configured.warnings:
        logging.getLogger("routefw").warning("%s", warning)
    _show(configured.to_json, configured.lines(), as_json)


def _show(to_json: Callable[[], dict[str, Any]], lines: Iterable[str], as_json: bool) -> None:
    if as_json:
        print_json(to_json())
    else:
        for line in lines:
            print(line)
