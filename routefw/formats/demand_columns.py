"""Demands under construction: as columns, or as the matrices of a series."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from routefw.model import Demand, DemandArrays, InputError, Scenario
from routefw.model.arrays import Floats, Ints, distinct, sums
from routefw.model.demand_arrays import Profile

MAX_NODES = 100_000

Kind = tuple[str, str | None]
"""A demand's service and VPN."""


def key_of(kind: Any, source: Any, target: Any) -> Any:
    """One number for what tells a demand from all others; or, given arrays, an array of them."""
    return (kind * MAX_NODES + source) * MAX_NODES + target


def ends_of(keys: Ints) -> tuple[Ints, Ints]:
    return keys // MAX_NODES % MAX_NODES, keys % MAX_NODES


@dataclass
class Matrices:
    """A series as it was read: a row of Mbit/s for each time, and a column for each key.

    NaN is a load that was not measured. ``name`` says where a row came from, for messages.
    """

    keys: Ints
    mbps: Floats
    name: Callable[[int], str]
    times_s: Floats | None = None
    step_s: float | None = None


class DemandColumns:
    """Demands as they are listed. Those that repeat are added up at the end."""

    def __init__(self) -> None:
        self.kinds: dict[Kind, int] = {}
        self._keys, self._mbps = array("q"), array("d")
        self._duplex: list[int] = []
        self._duplex_keys: set[int] = set()
        self._profiles: dict[int, Profile] = {}

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        columns = cls()
        columns.adopt(scenario, np.arange(len(scenario.network.nodes)))
        return columns

    def adopt(self, scenario: Scenario, nodes: Ints) -> None:
        """Add a scenario's demands. ``nodes`` is the position here of each of its nodes."""
        given, start = scenario.demand_arrays, len(self)
        vpns = [None, *given.vpn_names]
        codes, ranks = np.unique(given.services * len(vpns) + given.vpns + 1, return_inverse=True)
        kinds = [
            self.kind(scenario.services[code // len(vpns)].name, vpns[code % len(vpns)])
            for code in codes.tolist()
        ]
        keys = key_of(np.array(kinds, np.int64)[ranks], nodes[given.sources], nodes[given.targets])
        self.extend(keys, given.mbps, given.profiles)
        self._duplex += (start + np.flatnonzero(given.duplex)).tolist()

    def __len__(self) -> int:
        return len(self._keys)

    def kind(self, service: str, vpn: str | None = None) -> int:
        return self.kinds.setdefault((service, vpn), len(self.kinds))

    def append(self, key: int, mbps: float, duplex: bool = False, profile: Profile = None) -> None:
        if duplex:
            self._duplex.append(len(self))
        if profile:
            self._profiles[len(self)] = profile
        self._keys.append(key)
        self._mbps.append(mbps)

    def extend(self, keys: Ints, mbps: Floats, profiles: Sequence[Profile] = ()) -> None:
        self._profiles.update(enumerate(profiles, start=len(self)))
        self._keys.frombytes(keys.astype(np.int64).tobytes())
        self._mbps.frombytes(mbps.astype(np.float64).tobytes())

    def repeats(self) -> int:
        """How many will be added to an earlier one."""
        return int(np.count_nonzero(np.diff(np.sort(self._keys)) == 0))

    def take_all(self) -> tuple[Ints, Floats]:
        """The keys and loads so far, which are then forgotten, save which keys are duplex."""
        keys, mbps = np.array(self._keys, np.int64), np.array(self._mbps, np.float64)
        self._duplex_keys.update(keys[self._duplex].tolist())
        self._keys, self._mbps, self._duplex, self._profiles = array("q"), array("d"), [], {}
        return keys, mbps

    def arrays(self, nodes: Sequence[str], services: Sequence[str]) -> DemandArrays:
        keys, mbps = np.frombuffer(self._keys, np.int64), np.array(self._mbps, np.float64)
        duplex = np.isin(keys, list(self._duplex_keys))
        duplex[self._duplex] = True
        profiles = list(map(self._profiles.get, range(len(keys)))) if self._profiles else []
        ordered = np.sort(keys)
        if (ordered[1:] == ordered[:-1]).any():
            first, ranks = distinct(keys)
            differs = duplex != duplex[first][ranks]
            if profiles:
                differs |= [a != profiles[b] for a, b in zip(profiles, first[ranks], strict=True)]
                profiles = [profiles[at] for at in first]
            if differs.any():
                name = self._name(int(keys[differs.argmax()]), nodes)
                raise InputError(f"demand {name} repeats, with another profile or duplex")
            keys, mbps, duplex = keys[first], sums(ranks, mbps, len(first)), duplex[first]
        vpns = list(dict.fromkeys(vpn for _, vpn in self.kinds if vpn is not None))
        numbers = {name: number for number, name in enumerate(vpns)}
        service_of = np.array([services.index(service) for service, _ in self.kinds], np.int64)
        vpn_of = np.array([-1 if vpn is None else numbers[vpn] for _, vpn in self.kinds], np.int64)
        kinds = keys // MAX_NODES**2
        return DemandArrays(
            *ends_of(keys), mbps, service_of[kinds], vpn_of[kinds], duplex, vpns, profiles
        )

    def _name(self, key: int, nodes: Sequence[str]) -> str:
        source, target = map(int, ends_of(np.array(key)))
        return Demand(nodes[source], nodes[target], 0, *list(self.kinds)[key // MAX_NODES**2]).name
