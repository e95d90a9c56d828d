"""``routefw ctl`` for scenarios and plans."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import routefw
from routefw._default import DEFAULT_METHOD
from routefw.cli.choice import (
    MethodChoice,
    Settings,
    method_names,
    parse_settings,
    planned,
    warn_of_peak,
)
from routefw.cli.ctl.remote import Remote, RequestId, Wait, adapting_text, printable
from routefw.cli.groups import OptionGroup
from routefw.cli.output import print_json, progress, require_writable
from routefw.cli.rules import Encoding, InventoryFile, with_inventory
from routefw.cli.serve import parse_timeout
from routefw.cli.source import Source

if TYPE_CHECKING:
    from routefw.api import Client

PlanOutput = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the plan.")]


@dataclass(frozen=True)
class PlanSource(Source):
    input: Annotated[
        str,
        typer.Argument(
            metavar="[PLAN|INPUT]",
            show_default=False,
            help="A plan file, or an input to plan here. Default: the result of `ctl compute`.",
        ),
    ] = ""

    def plan(self, choice: MethodChoice, inventory: Path | None) -> "routefw.Plan | None":
        if not self.input:
            if choice != MethodChoice() or self != PlanSource():
                raise routefw.InputError("name the INPUT to plan")
            return None
        plan, method, options = choice.subject(self)
        if not isinstance(plan, routefw.Plan):
            plan = planned(plan, method, options, self.seed)
        wired = with_inventory(plan.scenario, inventory, self.charset, self.decimal)
        return replace(plan, scenario=wired)


@dataclass(frozen=True)
class Installation(OptionGroup):
    encoding: Encoding = "mpls"
    inventory: InventoryFile = None
    discover: Annotated[bool, typer.Option("--discover", help="Find the inventory by LLDP.")] = (
        False
    )
    admitted_only: Annotated[
        bool, typer.Option("--admitted-only", help="Carry only admitted connections.")
    ] = False
    wait: Wait = "10s"

    @property
    def wait_s(self) -> float:
        return parse_timeout(self.wait)

    def wired(self, plan: "routefw.Plan | None", client: "Client") -> "routefw.Plan | None":
        if plan is None:
            if self.inventory or self.discover:
                raise routefw.InputError("name the plan that the inventory is for")
            return None
        if not self.discover:
            return plan
        found = client.discover(plan.scenario, wait_s=self.wait_s)
        return replace(plan, scenario=replace(plan.scenario, inventory=found))


def apply(
    source: PlanSource,
    choice: MethodChoice,
    how: Installation,
    remote: Remote,
    adapt: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Run the method on the measured traffic this often."),
    ] = None,
    margin: Annotated[
        str | None,
        typer.Option(metavar="PART", help="By how much its plan must be better. Default: 5%."),
    ] = None,
    request_id: RequestId = "",
) -> None:
    """Install a plan without losing packets, or change nothing."""
    from routefw.formats import parse_duration

    adapt_s, part = parse_duration(adapt or 0), None if margin is None else _parse_margin(margin)
    plan = source.plan(choice, how.inventory)
    with remote.connect() as client, progress("applying"):
        change = client.apply(
            how.wired(plan, client),
            how.encoding,
            admitted_only=how.admitted_only,
            wait_s=how.wait_s,
            adapt_s=adapt_s,
            margin=part,
            request_id=request_id,
        )
        adapting = adapting_text(client.status(brief=True)) if adapt_s else ""
    remote.show_change(change, f"revision {change.revision} is in force{adapting}")


def _parse_margin(text: str) -> float:
    number, percent, rest = text.partition("%")
    try:
        part = float(number) / (100 if percent else 1)
    except ValueError:
        part = -1.0
    if rest.strip() or not 0 <= part < 1:
        raise routefw.InputError(
            f'--margin: write a part under 1, such as 5% or 0.05, not "{text}"'
        )
    return part


def preview(source: PlanSource, choice: MethodChoice, how: Installation, remote: Remote) -> None:
    """Say what `apply` would change."""
    plan = source.plan(choice, how.inventory)
    with remote.connect() as client:
        wired = how.wired(plan, client)
        change = client.preview(wired, how.encoding, admitted_only=how.admitted_only)
    remote.show_change(change, "an apply would mean")


def _revision(text: str) -> Any:
    return typer.Option(min=1, max=2**32 - 1, metavar="N", help=text)


def rollback(
    remote: Remote,
    to: Annotated[int | None, _revision("A revision in `ctl history`.")] = None,
    request_id: RequestId = "",
) -> None:
    """Return to an earlier plan: by default, the one before the last `apply` or `rollback`."""
    with remote.connect() as client, progress("rolling back"):
        change = client.roll_back(to=to, request_id=request_id)
    remote.show_change(change, f"revision {change.revision} is in force")


def load(
    source: Source, remote: Remote, inventory: InventoryFile = None, request_id: RequestId = ""
) -> None:
    """Give the controller a scenario for `compute`."""
    scenario = with_inventory(source.load(), inventory, source.charset, source.decimal)
    with remote.connect() as client:
        got = client.load_scenario(scenario, request_id=request_id)
    remote.show(got, f"loaded {got.nodes} nodes, {got.links} links and {got.demands} demands")


def compute(
    remote: Remote,
    method: Annotated[
        str, typer.Option(metavar="NAME", autocompletion=method_names, help="One that it offers.")
    ] = DEFAULT_METHOD,
    settings: Settings = None,
    seed: Annotated[int, typer.Option(min=0, max=2**64 - 1, help="The method's seed.")] = 0,
    output: PlanOutput = None,
    request_id: RequestId = "",
) -> None:
    """Have the controller plan its loaded scenario. `apply` then installs the result."""
    require_writable(output)
    with remote.connect() as client, progress(f"planning with {method}"):
        computed = client.compute_plan(
            method, parse_settings(settings), seed, request_id=request_id
        )
    warn_of_peak(computed)
    _show_plan(computed, output, remote)


def plan(
    remote: Remote,
    output: PlanOutput = None,
    revision: Annotated[int | None, _revision("Fetch this one of `ctl history` instead.")] = None,
) -> None:
    """Fetch the plan in force, with the method's updates and reroutes."""
    require_writable(output)
    with remote.connect() as client:
        _show_plan(client.plan(revision), output, remote)


def _show_plan(fetched: "routefw.Plan", output: Path | None, remote: Remote) -> None:
    if output:
        routefw.save_plan(fetched, output)
    metrics = routefw.evaluate(fetched).metrics()
    if remote.as_json:
        print_json({**metrics, "ok": True, "method": fetched.method})
    else:
        counts = f"{len(fetched.trunks)} trunks, {len(fetched.unrouted)} unrouted"
        worst = f"maximum utilization {metrics['max_utilization']:.4g}"
        print(printable(f"{fetched.method or 'plan'}: {counts}, {worst}"))


def update(
    remote: Remote,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="For a manual clock.")] = "0",
    topology_changed: Annotated[
        bool, typer.Option("--topology-changed", help="Answer the links' present state.")
    ] = False,
    request_id: RequestId = "",
) -> None:
    """Run the method's `update_paths` now."""
    from routefw.formats import parse_duration

    with remote.connect() as client, progress("updating"):
        change = client.update_paths(
            parse_duration(time), topology_changed=topology_changed, request_id=request_id
        )
    remote.show_change(change, "a new plan" if change.replanned else "the plan is kept")
