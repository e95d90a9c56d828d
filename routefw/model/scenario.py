"""A network with its traffic: everything that a method is given."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from routefw.model.errors import InputError, require_amount, unknown
from routefw.model.fault import Fault
from routefw.model.inventory import Inventory
from routefw.model.network import Network
from routefw.model.traffic import DEFAULT_SERVICE, Calls, Demand, DemandKey, Service


@dataclass(frozen=True)
class Scenario:
    """A network, its demands, and their services from the highest priority down.

    ``assumptions`` says what a reader had to supply because the file did not.
    """

    network: Network
    demands: tuple[Demand, ...] = ()
    services: tuple[Service, ...] = (DEFAULT_SERVICE,)
    name: str = ""
    inventory: Inventory | None = None
    faults: tuple[Fault, ...] = ()
    assumptions: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        for name in ("demands", "services", "faults", "assumptions"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if len(self._services) < len(self.services):
            raise InputError("two services have the same name")
        nodes, services, positions = self.network.index, self._services, self.demand_index
        for position, demand in enumerate(self.demands):
            # One quick test per demand; the slower one that finds the cause runs only on a fault.
            if not (
                demand.source in nodes
                and demand.target in nodes
                and demand.source != demand.target
                and demand.service in services
                and 0 <= demand.mbps < math.inf
                and (len(positions) == len(self.demands) or positions[demand.key] == position)
            ):
                self._refuse(demand)
        for fault in self.faults:
            fault.links(self.network)

    def _refuse(self, demand: Demand) -> None:
        where = f"demand {demand.name}"
        for end in (demand.source, demand.target):
            if end not in self.network.index:
                raise InputError(f"{where}: {unknown('node', end, self.network.index)}")
        if demand.service not in self._services:
            raise InputError(f"{where}: {unknown('service', demand.service, self._services)}")
        if demand.source == demand.target:
            raise InputError(f"{where} starts and ends at the same node")
        require_amount(demand.mbps, f"{where}: the load")
        raise InputError(f"{where} is listed twice; add the two together")

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.network!r}, {len(self.demands)} demands>"

    @cached_property
    def _services(self) -> Mapping[str, Service]:
        return {service.name: service for service in self.services}

    @cached_property
    def demand_index(self) -> Mapping[DemandKey, int]:
        """Each demand's position in ``demands``, by key."""
        return {demand.key: position for position, demand in enumerate(self.demands)}

    def service_numbers(self) -> NDArray[np.int64]:
        """Each demand's service, as a position in ``services``."""
        positions = {service.name: position for position, service in enumerate(self.services)}
        return np.array([positions[demand.service] for demand in self.demands], np.int64)

    @property
    def total_demand_mbps(self) -> float:
        return math.fsum(demand.mbps for demand in self.demands)

    def service(self, name: str) -> Service:
        try:
            return self._services[name]
        except KeyError:
            raise InputError(unknown("service", name, self._services)) from None

    def calls(self, service: str) -> Calls:
        """A service's calls: its own, or else the default, so that any method runs on any input.

        The default call lasts three minutes. Its bandwidth is the largest power of ten that fits
        the thinnest link 100 times, raised until no link holds over a million calls.
        """
        return self.service(service).calls or self._default_calls

    @cached_property
    def _default_calls(self) -> Calls:
        capacities = [link.capacity_mbps for link in self.network.links] or [100.0]
        fits_thinnest = math.floor(math.log10(min(capacities))) - 2
        bounds_widest = math.ceil(math.log10(max(capacities))) - 6
        return Calls(10.0 ** max(fits_thinnest, bounds_widest, -6))

    def offered_erlangs(self, demand: Demand) -> float:
        """The mean number of calls that a demand would have in progress if none were refused."""
        return demand.mbps / self.calls(demand.service).effective_mbps

    def scaled(self, load: float) -> "Scenario":
        """The same scenario with every demand multiplied by ``load``."""
        require_amount(load, "the load factor", positive=True)
        if load == 1:
            return self
        return replace(self, demands=tuple(replace(d, mbps=d.mbps * load) for d in self.demands))
