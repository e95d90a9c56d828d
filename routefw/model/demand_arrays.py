"""A scenario's demands, as columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from routefw.model.arrays import Floats, Ints, Mask, column
from routefw.model.series import Series
from routefw.model.traffic import Demand, DemandKey, Sinusoid

Profile = Sinusoid | Series | None


@dataclass(frozen=True, eq=False, init=False)
class DemandArrays:
    """Demands as read-only columns, which ``Scenario`` takes in place of ``Demand`` objects.

    ``sources`` and ``targets`` are positions in ``network.nodes``, and ``services`` in
    ``scenario.services``. ``vpns`` are positions in ``vpn_names``, or -1 for none. ``profiles``
    is empty, or has an entry for each demand. One value may stand for a whole column.
    """

    sources: Ints
    targets: Ints
    mbps: Floats
    services: Ints
    vpns: Ints
    duplex: Mask
    vpn_names: tuple[str, ...]
    profiles: tuple[Profile, ...]

    def __init__(
        self,
        sources: ArrayLike,
        targets: ArrayLike,
        mbps: ArrayLike,
        services: ArrayLike | None = None,
        vpns: ArrayLike | None = None,
        duplex: ArrayLike | None = None,
        vpn_names: Sequence[str] = (),
        profiles: Sequence[Profile] = (),
    ) -> None:
        sources = column("sources", sources, np.int64)
        size = len(sources)
        vars(self).update(
            sources=sources,
            targets=column("targets", targets, np.int64, size),
            mbps=column("mbps", mbps, np.float64, size),
            services=column("services", 0 if services is None else services, np.int64, size),
            vpns=column("vpns", -1 if vpns is None else vpns, np.int64, size),
            duplex=column("duplex", False if duplex is None else duplex, np.bool_, size),
            vpn_names=tuple(vpn_names),
            profiles=tuple(profiles) if any(profiles) else (),
        )
        if len(self.profiles) not in (0, size):
            raise ValueError(f"profiles must have {size:,} values, not {len(self.profiles):,}")
        if len(set(self.vpn_names)) < len(self.vpn_names):
            raise ValueError("vpn_names lists a name twice")

    def __len__(self) -> int:
        return len(self.sources)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would restore the arrays as writable ones.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def take(self, positions: NDArray[np.integer]) -> Self:
        """The demands at some positions, in that order."""
        columns = self.sources, self.targets, self.mbps, self.services, self.vpns, self.duplex
        sources, targets, mbps, services, vpns, duplex = (c[positions] for c in columns)
        profiles = [self.profiles[at] for at in positions.tolist()] if self.profiles else ()
        return type(self)(sources, targets, mbps, services, vpns, duplex, self.vpn_names, profiles)


def from_objects(
    demands: Sequence[Demand], nodes: Mapping[str, int], services: Mapping[str, int]
) -> DemandArrays:
    """An unknown node or service becomes -1."""
    vpns: dict[str, int] = {}
    return DemandArrays(
        [nodes.get(demand.source, -1) for demand in demands],
        [nodes.get(demand.target, -1) for demand in demands],
        np.array([demand.mbps for demand in demands], np.float64),
        [services.get(demand.service, -1) for demand in demands],
        [-1 if d.vpn is None else vpns.setdefault(d.vpn, len(vpns)) for d in demands],
        np.array([demand.duplex for demand in demands], np.bool_),
        tuple(vpns),
        [demand.profile for demand in demands],
    )


def keys(arrays: DemandArrays, nodes: list[str], services: list[str]) -> Iterator[DemandKey]:
    return zip(
        map(nodes.__getitem__, arrays.sources.tolist()),
        map(nodes.__getitem__, arrays.targets.tolist()),
        map(services.__getitem__, arrays.services.tolist()),
        map([*arrays.vpn_names, None].__getitem__, arrays.vpns.tolist()),
        strict=True,
    )


def to_objects(arrays: DemandArrays, nodes: list[str], services: list[str]) -> tuple[Demand, ...]:
    columns = arrays.mbps.tolist(), arrays.duplex.tolist(), arrays.profiles or [None] * len(arrays)
    return tuple(
        Demand(source, target, mbps, service, vpn, duplex, profile)
        for (source, target, service, vpn), mbps, duplex, profile in zip(
            keys(arrays, nodes, services), *columns, strict=True
        )
    )
