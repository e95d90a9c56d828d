"""A plan's rules and labels, without any switch."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from routefw.controller.intent.layout import Layout
from routefw.controller.openflow.compiler.entries import Flow, Group, Meter
from routefw.controller.openflow.compiler.legs import explicit_legs
from routefw.controller.openflow.compiler.mpls import Marking, MplsEncoding
from routefw.controller.openflow.compiler.ofctl import as_text
from routefw.controller.openflow.compiler.pipeline import compile_plan, encoding_named
from routefw.controller.openflow.compiler.update import edits
from routefw.formats.subjects import plan_of
from routefw.model import DemandKey, InputError, Plan, Table, Trunk, unknown
from routefw.routing import routes_in_force

_KINDS = "meters", "groups", "flows"


@dataclass(frozen=True)
class SwitchRules:
    """Lines for ``ovs-ofctl -O OpenFlow13 add-groups``, and then for ``add-flows``."""

    name: str
    dpid: int
    groups: tuple[str, ...]
    flows: tuple[str, ...]
    meters: tuple[str, ...] = ()
    """For ``add-meter``, one at a time and before the rest."""


@dataclass(frozen=True)
class Rules:
    """What a new controller would install."""

    encoding: str
    switches: tuple[SwitchRules, ...]

    def lines(self, kinds: tuple[str, ...] = _KINDS) -> Iterator[str]:
        """The rules, under comments that name their switch."""
        for switch in self.switches:
            name = json.dumps(switch.name, ensure_ascii=False)
            for kind in kinds:
                if entries := getattr(switch, kind):
                    yield f"# {kind} of switch {name}, datapath id {switch.dpid:016x}"
                    yield from entries

    def to_json(self) -> dict[str, Any]:
        switches = [
            {"name": s.name, "dpid": s.dpid, **{kind: list(getattr(s, kind)) for kind in _KINDS}}
            for s in self.switches
        ]
        return {"encoding": self.encoding, "switches": switches}

    def tables(self) -> list[Table]:
        rows = [(s.name, f"{s.dpid:016x}", len(s.groups), len(s.flows)) for s in self.switches]
        return [Table("", ("Switch", "Datapath id", "Groups", "Flows"), rows)]

    def rows(self) -> Iterator[dict[str, Any]]:
        for switch in self.switches:
            for rule in (*switch.meters, *switch.groups, *switch.flows):
                yield {"switch": switch.name, "rule": rule}


def rules(plan: Any, encoding: str = "mpls", *, switch: str | None = None) -> Rules:
    """Compile a plan for all of its switches, or for one. It is given as ``evaluate`` takes it.

    Raises ``InputError`` for a faulty inventory, or a trunk that the encoding cannot express.
    """
    plan = plan_of(plan)
    layout = Layout(plan.scenario)
    if switch is not None and switch not in layout.dpids:
        raise InputError(unknown("switch", switch, layout.dpids))
    encoding_named(encoding).check(plan, layout)
    compiled = compile_plan(routes_in_force(plan), layout, encoding)

    def listed(name: str, dpid: int) -> SwitchRules:
        wanted = compiled.on(dpid)
        ordered = [edit.entry for edit in edits({}, wanted, wanted)]
        groups = tuple(as_text(entry) for entry in ordered if isinstance(entry, Group))
        flows = sorted((e for e in ordered if isinstance(e, Flow)), key=lambda flow: flow.table)
        meters = tuple(as_text(entry) for entry in ordered if isinstance(entry, Meter))
        return SwitchRules(name, dpid, groups, tuple(map(as_text, flows)), meters)

    chosen = [(name, dpid) for name, dpid in layout.dpids.items() if switch in (None, name)]
    return Rules(encoding, tuple(listed(name, dpid) for name, dpid in chosen))


def route_labels(plan: Plan) -> dict[DemandKey, list[tuple[int | None, ...]]]:
    """For each route of each trunk, its LSP's label on each link, as ``rules`` numbers them.

    The last link has ``None``. So has every link of an alternate, which gets labels only when a
    connection takes it.
    """
    layout, force = Layout(plan.scenario), routes_in_force(plan)
    mpls = MplsEncoding(layout, compile_plan(force, layout))
    legs, positions = explicit_legs(force, plan.arrays.trunks), plan.scenario.demand_index

    def labels(trunk: Trunk) -> Iterator[tuple[int | None, ...]]:
        backups = {leg.links: leg.backup for leg in reversed(legs[positions[trunk.demand.key]])}
        marking = Marking(layout.dscps[trunk.service] >> 3, bottom=trunk.demand.vpn is None)
        for route in trunk.routes:
            if route.role == "alternate":
                yield (None,) * len(route.links)
            else:
                backup = backups.get(route.links, ()) if route.role == "primary" else ()
                yield mpls.labels(route.links, backup, marking)

    return {trunk.demand.key: list(labels(trunk)) for trunk in plan.trunks}
