"""Asks the one rule for failure which routes should be in force on a testbed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from routefw.model import DemandKey, InputError, Path, Plan, RouteArrays
from routefw.routing import Router, RoutesInForce, find_method, routes_in_force
from routefw_emulation.testbed import Testbed
from routefw_emulation.traffic.lanes import lanes_of


class Expectation:
    """``force`` is the answer of ``replan`` once a controller has settled, and else of ``none``.

    On routers it is that of ``local``.
    """

    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._applied = bed.plan
        self.installed = routes_in_force(bed.plan)
        """What the controller says that it last put on the switches."""
        self.problems: list[str] = []
        """What is wrong with a plan of the controller's that had to be taken on trust."""
        self.trusted = False
        if bed.controller_running and bed.down:
            self.installed = routes_in_force(bed.controller.plan(), bed.down)
        self._before = self.installed
        self.force = self.installed if bed.controller_running else self._unattended()

    def read_controller(self) -> RoutesInForce:
        """What the switches should be doing by the controller's own account. This is quick."""
        bed = self._bed
        if not bed.controller_running:
            return self._unattended()
        self._before, self.installed = (
            self.installed,
            routes_in_force(bed.controller.plan(), bed.down),
        )
        return self.installed

    def update(self) -> None:
        """After ``read_controller``, work the answer out independently. This may run a solver."""
        self.problems, self.trusted = [], False
        if not self._bed.controller_running:
            self.force = self._unattended()
            return
        self.force = self._replanned()
        if _shares(self.force) != _shares(self.installed) and not self._is_repeatable():
            self.problems, self.trusted = list(self._abandoned()), True
            self.force = self.installed
        self._applied = self._bed.plan

    @property
    def reaction(self) -> str:
        return "replan" if self._bed.controller_running else self.force.reaction

    def _unattended(self) -> RoutesInForce:
        if self._bed.routers:
            return self._bed.routers.in_force
        return routes_in_force(_as_plan(self.installed), self._bed.down, "none")

    def _replanned(self) -> RoutesInForce:
        bed, same_plan = self._bed, self._applied is self._bed.plan
        if not bed.down and not (same_plan and self._before.down):
            return routes_in_force(self._before.plan if same_plan else bed.plan)
        if not _is_installed(bed.plan.method):
            return routes_in_force(bed.plan, bed.down)
        router = Router(bed.plan)
        if same_plan:
            router.install(self._before.plan)
        router.set_links(bed.down, up=False)
        router.update(0.0, topology_changed=True)
        return router.in_force

    def _is_repeatable(self) -> bool:
        """A method may be stopped by the clock, or remember what it has seen."""
        plan = self._bed.plan
        if not _is_installed(plan.method):
            return True
        method = find_method(plan.method)
        if "update_paths" in method.hooks:
            return False
        if getattr(method.parse_options(plan.options), "time_limit", None):
            return False
        return _shares(self._replanned()) == _shares(self.force)

    def _abandoned(self) -> Iterator[str]:
        arrays = self.force.plan.arrays
        if (arrays.admitted[arrays.trunks] < 1).any():
            return  # Where not all fits, it is the method's choice who is left out.
        carried = {lane.key for lane in lanes_of(self.installed) if lane.routes}
        for lane in lanes_of(self.force):
            if lane.routes and lane.key not in carried:
                yield f"{lane.name} is left down, though its method has a route"


def _is_installed(method: str) -> bool:
    """The controller follows any other plan as it is written."""
    try:
        return bool(method and find_method(method))
    except InputError:
        return False


def _shares(force: RoutesInForce) -> dict[DemandKey, tuple[float, dict[Path, float]]]:
    return {
        lane.key: (lane.trunk.admitted, {path: round(x, 9) for path, x in lane.shares.items()})
        for lane in lanes_of(force)
        if lane.routes
    }


def _as_plan(force: RoutesInForce) -> Plan:
    """What the switches hold: the routes in force with their backups, or else those planned."""
    plan = force.plan
    if not force.down:
        return plan
    carrying, dark = force.routes(), np.flatnonzero(force.carried == 0)
    parts = [
        replace(carrying, roles=np.zeros_like(carrying.roles)),
        force.planned.take(np.unique(force.standby[force.standby >= 0])),
        force.planned.of(dark),
        plan.steering.routes(dark),
    ]
    routes = RouteArrays.join(parts).by_demand()
    return Plan.from_arrays(plan.scenario, routes, admitted=plan.arrays.admitted)
