"""Puts a plan on a lab's routers by configuration, and leaves failures to their IGP."""

import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from routefw.controller.frr import Configurations, frr_rules
from routefw.hookspecs import Progress
from routefw.model import Demand, DemandKey, Fault, Inventory, Plan, SegmentArrays
from routefw.model.routers import FIRST_LABEL, Igp
from routefw.routing import RoutesInForce, routes_in_force
from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.backends.frr import forwarding
from routefw_emulation.backends.frr.addressing import lab_inventory
from routefw_emulation.backends.frr.backend import FrrBackend
from routefw_emulation.backends.frr.database import differences
from routefw_emulation.backends.frr.lab import Lab
from routefw_emulation.sandbox import EmulationError, wait_until

STALL_S = 15.0
"""Routers whose routes have not changed for this long have settled, right or wrong."""

_ON_SWITCHES = "use --backend mininet"


def lacking(what: str) -> UnsupportedError:
    return UnsupportedError(f"backend frr has no controller, and so no {what}; {_ON_SWITCHES}")


def require_routable(
    configured: Configurations, faults: Iterable[Fault], *, traffic: bool = False
) -> None:
    """Refuse the faults that routers cannot have, and a load that they cannot forward."""
    if any(fault.kind == "controller" for fault in faults):
        raise lacking("controller fault")
    if traffic and has_policies(configured):
        raise _needs_labels("the plan", "--traffic")


def require_replannable(routers: "RouterControl", plan: Plan) -> None:
    """Packets that follow the IGP can be watched through a replan only if they go on doing so."""
    following = rehearse(plan, routers.configured.encoding, routers.lab.igp)
    if has_policies(following) and not has_policies(routers.configured):
        raise _needs_labels(f"the plan of {plan.method}", "a replan to it")


def _needs_labels(plan: str, asked: str) -> UnsupportedError:
    return UnsupportedError(
        f"{plan} needs labels, which backend frr does not forward; for {asked}, {_ON_SWITCHES}"
    )


def rehearse(plan: Plan, encoding: str, igp: Igp | None) -> Configurations:
    """Refuse what routers cannot be given, before any is built."""
    inventory = lab_inventory(plan.scenario, igp)
    interfaces = (replace(each, adjacency_sid=FIRST_LABEL) for each in inventory.interfaces)
    return _configured(plan, encoding, replace(inventory, interfaces=tuple(interfaces)))[0]


class RouterControl:
    """``plan`` is the last one as the routers carry it out. ``configured`` is what they hold."""

    def __init__(
        self, plan: Plan, encoding: str, igp: Igp | None, resources: ExitStack, progress: Progress
    ) -> None:
        progress(f"starting {len(plan.scenario.network.nodes)} routers")
        self.lab = resources.enter_context(Lab(plan.scenario, igp=igp, weights=plan.igp_weights))
        self.backend = FrrBackend(self.lab)
        self.plan, self.faults = plan, list[Fault]()
        self.configured = Configurations(self.lab.igp, encoding, ())
        self.had_faults = False

    @property
    def encoding(self) -> str:
        return self.configured.encoding if has_policies(self.configured) else "igp"

    @property
    def down(self) -> frozenset[int]:
        return frozenset(link for fault in self.faults for link in fault.links(self.lab.network))

    @property
    def in_force(self) -> RoutesInForce:
        return routes_in_force(self.plan, self.down, "local")

    def apply(self, plan: Plan) -> Plan:
        lab, earlier = self.lab, self.configured
        self.configured, self.plan = _configured(plan, earlier.encoding, lab.inventory)
        if has_policies(self.configured):
            lab.start_pathd()
        for wanted in self.configured.replacing(earlier).routers:
            lab.routers[wanted.name].configure(lab.igp_daemon, list(wanted.igp_lines()))
            if lines := list(wanted.policy_lines()):
                lab.routers[wanted.name].configure("pathd", lines)
        self.settle()
        if not self.had_faults:
            with suppress(EmulationError):  # It is for the checks to say what is missing.
                wait_until(lambda: not any(self.database_verdicts()), "costs to spread", STALL_S)
        return self.plan

    def database_verdicts(self) -> list[str | None]:
        lab = self.lab
        return differences(lab.routers, lab.network, lab.inventory, self.plan.igp_weights)

    def set_faults(self, faults: list[Fault]) -> None:
        """A router that is off is one whose every cable is cut."""
        require_routable(self.configured, faults)
        wiring, was_down = self.lab.wiring, self.down
        for fault in faults:
            fault.links(wiring.network)
        self.faults, self.had_faults = faults, True
        for links, up in ((self.down - was_down, False), (was_down - self.down, True)):
            if links:
                self.backend.set_ports(wiring.ports_of(links), up=up)

    def settle(self, timeout_s: float = STALL_S) -> None:
        """Wait until each router has the model's routes and metrics, or has stopped changing.

        With the metrics right, no cost that is still on its way can change a route.
        """
        self.lab.await_neighbours(self.down)
        changed_s, patience_s = time.monotonic(), min(timeout_s, STALL_S)
        for node, wanted in forwarding.modelled(self.lab, self.plan.igp_weights, self.down).items():
            seen = forwarding.installed(self.lab, node)
            while seen != wanted and time.monotonic() < changed_s + patience_s:
                time.sleep(0.02)
                if seen != (seen := forwarding.installed(self.lab, node)):
                    changed_s = time.monotonic()


def has_policies(configured: Configurations) -> bool:
    return any(router.policies for router in configured.routers)


def _configured(plan: Plan, encoding: str, inventory: Inventory) -> tuple[Configurations, Plan]:
    wired = plan.replace(scenario=plan.scenario.replace(inventory=inventory))
    configured = frr_rules(wired, encoding)
    return configured, plan if has_policies(configured) else _as_igp(plan)


def _as_igp(plan: Plan) -> Plan:
    """A plan that needs no policy, as plain ECMP. Routers route each direction on its own."""
    scenario, arrays = plan.scenario, plan.arrays
    for trunks, what, why in (
        (scenario.demand_arrays.vpns[arrays.trunks] >= 0, "is in a VPN", "has no VRFs"),
        (arrays.admitted[arrays.trunks] < 1, "is admitted in part", "polices nothing"),
    ):
        if trunks.any():
            name = plan.trunks[trunks.argmax()].name
            raise UnsupportedError(f"trunk {name} {what}, but backend frr {why}; {_ON_SWITCHES}")
    routed = np.sort(arrays.trunks)
    if scenario.demand_arrays.duplex.any():
        carried = _one_way(map(scenario.demand, routed.tolist()))
        left = (each.demand for each in plan.unrouted if each.demand.key not in carried)
        scenario = scenario.replace(demands=(*carried.values(), *left))
        routed = np.arange(len(carried))
    lists = SegmentArrays(
        routed, np.arange(len(routed) + 1), scenario.demand_arrays.targets[routed]
    )
    kept = ("weights", "method", "options", "seed", "metrics")
    return Plan.from_arrays(scenario, None, lists, **{name: getattr(plan, name) for name in kept})


def _one_way(demands: Iterable[Demand]) -> dict[DemandKey, Demand]:
    merged: dict[DemandKey, Demand] = {}
    for demand in demands:
        there = replace(demand, duplex=False)
        back = replace(there, source=demand.target, target=demand.source)
        for each in (there, back) if demand.duplex else (there,):
            other = merged.get(each.key, replace(each, mbps=0.0))
            if other.profile != each.profile:
                raise UnsupportedError(
                    f"demand {each.name} and the way back of another vary differently, but are "
                    f"one flow to a router; {_ON_SWITCHES}"
                )
            merged[each.key] = replace(each, mbps=each.mbps + other.mbps)
    return merged
