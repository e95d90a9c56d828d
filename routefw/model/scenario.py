"""A network with its traffic: everything that a method is given."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw.model import demand_arrays
from routefw.model.arrays import Floats, Ints, build_on_first_use, sums
from routefw.model.demand_arrays import DemandArrays
from routefw.model.demand_tables import TableReader, is_table
from routefw.model.errors import InputError, require_amount, unknown
from routefw.model.fault import Fault
from routefw.model.inventory import Inventory
from routefw.model.network import Network
from routefw.model.series import MatrixSeries, gathered
from routefw.model.traffic import DEFAULT_SERVICE, Calls, Demand, DemandKey, Service


@dataclass(frozen=True, init=False)
class Scenario:
    """A network, its demands, and their services from the highest priority down.

    The demands may be given as objects, as ``DemandArrays``, or in Mbit/s as an array, a stack of
    arrays, a DataFrame or a dict. ``demand_arrays`` holds them, and ``demands`` is built when it is
    first read. ``assumptions`` says what a reader had to supply because the file did not.
    """

    network: Network
    demands: tuple[Demand, ...]
    services: tuple[Service, ...]
    name: str
    inventory: Inventory | None
    faults: tuple[Fault, ...]
    assumptions: tuple[str, ...] = field(compare=False)

    def __init__(
        self,
        network: Network,
        demands: Any = (),
        services: Iterable[Service] = (DEFAULT_SERVICE,),
        name: str = "",
        inventory: Inventory | None = None,
        faults: Iterable[Fault] = (),
        assumptions: Iterable[str] = (),
    ) -> None:
        vars(self).update(
            network=network,
            services=tuple(services),
            name=name,
            inventory=inventory,
            faults=tuple(faults),
            assumptions=tuple(assumptions),
        )
        if not isinstance(network, Network):
            remedy = "routefw.load(graph, demands=…) takes a graph, a file or an example"
            raise InputError(f"expected a Network, not {network!r:.60}; {remedy}")
        demands = self._taken(demands)
        vars(self)["demand_arrays" if isinstance(demands, DemandArrays) else "demands"] = demands
        if len(self._services) < len(self.services):
            raise InputError("two services have the same name")
        self._check_demands()
        for fault in self.faults:
            fault.links(network)

    def _taken(
        self, demands: Any, present: DemandArrays | None = None
    ) -> DemandArrays | tuple[Demand, ...]:
        if isinstance(demands, DemandArrays):
            return demands
        if not is_table(demands):
            if isinstance(demands, str) or not isinstance(demands, Iterable):
                remedy = "routefw.load(network, demands=…) takes a file"
                raise InputError(f"expected demands, not {demands!r:.60}; {remedy}")
            demands = listed = tuple(demands)
            if not listed or isinstance(listed[0], Demand):
                return listed
        return TableReader(*self._names, present).read(demands)

    @cached_property
    def demand_arrays(self) -> DemandArrays:
        """The demands as columns."""
        positions = {name: position for position, name in enumerate(self._services)}
        return demand_arrays.from_objects(self.demands, self.network.index, positions)

    def _check_demands(self) -> None:
        arrays, nodes = self.demand_arrays, len(self.network.nodes)
        sound = (arrays.sources != arrays.targets) & (arrays.mbps >= 0) & (arrays.mbps < math.inf)
        for name, least, count in (
            ("sources", 0, nodes),
            ("targets", 0, nodes),
            ("services", 0, len(self.services)),
            ("vpns", -1, len(arrays.vpn_names)),
        ):
            known = (getattr(arrays, name) >= least) & (getattr(arrays, name) < count)
            if not known.all() and "demands" not in vars(self):
                value = f"{name}[{known.argmin()}] is {getattr(arrays, name)[known.argmin()]}"
                raise InputError(f"demands: {value}, but must be from {least} to {count - 1}")
            sound &= known
        if not sound.all():
            self._refuse(self.demand(int(sound.argmin())))
        codes = self._codes(arrays.sources, arrays.targets, arrays.services, arrays.vpns)
        ordered = np.sort(codes)
        if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
            self._refuse(self.demand(int(np.isin(codes, twice).argmax())))

    def _codes(self, sources: Ints, targets: Ints, services: Ints, vpns: Ints) -> Ints:
        """A number for each demand's key."""
        nodes = len(self.network.nodes)
        return (((vpns + 1) * len(self.services) + services) * nodes + sources) * nodes + targets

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
        return f"<Scenario {self.name!r}: {self.network!r}, {len(self.demand_arrays)} demands>"

    @cached_property
    def _services(self) -> Mapping[str, Service]:
        return {service.name: service for service in self.services}

    @cached_property
    def demand_index(self) -> Mapping[DemandKey, int]:
        """Each demand's position in ``demands``, by key."""
        keys = demand_arrays.keys(self.demand_arrays, *self._names)
        return {key: position for position, key in enumerate(keys)}

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        return list(self.network.index), list(self._services)

    def _build_demands(self) -> tuple[Demand, ...]:
        return demand_arrays.to_objects(self.demand_arrays, *self._names)

    def demand(self, position: int) -> Demand:
        """``demands[position]``, without building the others."""
        if "demands" in vars(self):
            return self.demands[position]
        one = self.demand_arrays.take(np.array([position]))
        return demand_arrays.to_objects(one, *self._names)[0]

    def positions_of(self, other: "Scenario") -> Ints:
        """For each demand of another scenario, the position here of its key, or -1."""
        ours, theirs = self.demand_arrays, other.demand_arrays
        if self._has_keys_of(other):
            return np.arange(len(ours))
        nodes, services = map(_renumbering, other._names, self._names)
        vpns = np.append(_renumbering(theirs.vpn_names, ours.vpn_names), -1)
        columns = nodes[theirs.sources], nodes[theirs.targets], services[theirs.services]
        vpn = vpns[theirs.vpns]
        known = (np.min(columns, axis=0) >= 0) & ((vpn >= 0) | (theirs.vpns < 0))
        # The sentinel gives every search somewhere to end.
        codes = self._codes(ours.sources, ours.targets, ours.services, ours.vpns)
        codes, wanted = np.append(codes, np.iinfo(np.int64).max), self._codes(*columns, vpn)
        order = np.argsort(codes)
        found = order[np.searchsorted(codes, wanted, sorter=order)]
        return np.where(known & (codes[found] == wanted), found, -1)

    def _has_keys_of(self, other: "Scenario") -> bool:
        ours, theirs = self.demand_arrays, other.demand_arrays
        return (self._names, ours.vpn_names) == (other._names, theirs.vpn_names) and all(
            np.array_equal(getattr(ours, name), getattr(theirs, name))
            for name in ("sources", "targets", "services", "vpns")
        )

    def _has_demands_of(self, other: "Scenario") -> bool:
        ours, theirs = self.demand_arrays, other.demand_arrays
        return self is other or (
            self._has_keys_of(other)
            and np.array_equal(ours.mbps, theirs.mbps)
            and np.array_equal(ours.duplex, theirs.duplex)
            and ours.profiles == theirs.profiles
        )

    def service_numbers(self) -> NDArray[np.int64]:
        """Each demand's service, as a position in ``services``."""
        return self.demand_arrays.services.copy()

    def matrix_mbps(self) -> Floats:
        """The traffic by [source, target], over all services. A duplex demand counts both ways."""
        arrays, size = self.demand_arrays, len(self.network.nodes)
        there = sums(arrays.sources * size + arrays.targets, arrays.mbps, size**2)
        back = sums(arrays.targets * size + arrays.sources, arrays.mbps * arrays.duplex, size**2)
        return (there + back).reshape(size, size)

    @cached_property
    def series(self) -> MatrixSeries | None:
        """The demands' ``Series`` profiles as one array, if they have any and all step together."""
        return gathered(self.demand_arrays.profiles)

    def matrices(self) -> Floats:
        """Mbit/s by [matrix, demand]. Without a series there is one matrix."""
        return self.demand_arrays.mbps * (self.series.factors if self.series else np.ones((1, 1)))

    def at_matrix(self, matrix: int) -> Self:
        """The same demands, in the same order, held at the loads of one matrix of the series."""
        factors, arrays = self.series.factors if self.series else [1.0], self.demand_arrays
        if not 0 <= matrix < len(factors):
            raise InputError(f"there is no matrix {matrix}; they are 0 to {len(factors) - 1}")
        steady = replace(arrays, mbps=arrays.mbps * factors[matrix], profiles=())
        return self.replace(demands=steady) if self.series else self

    @property
    def total_demand_mbps(self) -> float:
        return math.fsum(self.demand_arrays.mbps.tolist())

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
        with np.errstate(over="ignore"):
            return self if load == 1 else self.with_loads(self.demand_arrays.mbps * load)

    def with_loads(self, mbps: ArrayLike) -> Self:
        """The same demands, with a new load for each."""
        if np.ndim(mbps) > 1 or isinstance(mbps, Mapping):
            raise InputError("with_loads takes a load for each demand; use replace(demands=…)")
        return self.replace(demands=replace(self.demand_arrays, mbps=np.asarray(mbps)))

    def replace(self, **changes: Any) -> Self:
        """Like ``dataclasses.replace``, but without building ``demands``."""
        values = self._values() | changes
        if "demands" in changes and changes.keys().isdisjoint(("network", "services")):
            values["demands"] = self._taken(changes["demands"], self.demand_arrays)
        names = list(values["network"].index), [service.name for service in values["services"]]
        if "demands" not in changes and names != self._names:
            values["demands"] = self.demands
        return type(self)(**values)

    def _values(self) -> dict[str, Any]:
        return {
            f.name: self.demand_arrays if f.name == "demands" else getattr(self, f.name)
            for f in fields(self)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._values().values())


build_on_first_use(Scenario, "demands", Scenario._build_demands)


def _renumbering(old: Iterable[str], new: Iterable[str]) -> Ints:
    """Each old name's position among the new ones, or -1."""
    positions = {name: position for position, name in enumerate(new)}
    return np.array([positions.get(name, -1) for name in old], np.int64)
