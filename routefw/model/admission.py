"""What passes between the Router and a method while the network runs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model.network import Path
from routefw.model.traffic import DEFAULT_SERVICE, DemandKey


def to_bps(mbps: float) -> int:
    """Mbit/s as the ledger's whole bits a second, in which sums cannot drift."""
    return round(mbps * 1e6)


class Request(NamedTuple):
    """A connection that asks to be admitted."""

    source: str
    target: str
    effective_mbps: float
    mean_mbps: float
    service: str = DEFAULT_SERVICE.name
    vpn: str | None = None
    duplex: bool = False
    time_s: float = 0.0

    @property
    def key(self) -> DemandKey:
        """The key of the demand that this request belongs to."""
        return self.source, self.target, self.service, self.vpn


class Decision(NamedTuple):
    """The answer to a request. Build it with ``accept`` or ``refuse``."""

    links: Path = ()
    reason: str = ""
    reserved_mbps: tuple[float, ...] = ()

    @classmethod
    def accept(cls, links: Path, reserved_mbps: tuple[float, ...] = ()) -> "Decision":
        """Admit on ``links``. Give ``reserved_mbps`` if effective bandwidth differs by link."""
        # Twice as fast as calling the class, and this runs for every call.
        return tuple.__new__(cls, (tuple(links), "", tuple(reserved_mbps)))

    @classmethod
    def refuse(cls, reason: str) -> "Decision":
        return cls((), reason)

    @property
    def admitted(self) -> bool:
        return bool(self.links)


@dataclass(frozen=True, slots=True, eq=False)
class LinkState:
    """A live, read-only view of the ledger: arrays indexed by link id, in whole bit/s.

    ``reserved_bps`` and ``mean_bps`` add up the effective and the mean bandwidth of the calls in
    progress. ``best_effort_bps`` is the part of ``mean_bps`` that best-effort calls hold.
    """

    capacity_bps: NDArray[np.int64]
    reserved_bps: NDArray[np.int64]
    mean_bps: NDArray[np.int64]
    up: NDArray[np.bool_]
    reverses: NDArray[np.int64]
    best_effort_bps: NDArray[np.int64]

    def free_mbps(self, *, duplex: bool = False) -> NDArray[np.float64]:
        """Room on each link, 0 where it is down. With ``duplex``, room in both directions."""
        free = (self.capacity_bps - self.reserved_bps) * self.up / 1e6
        if duplex:
            return np.where(self.reverses < 0, 0.0, np.minimum(free, free[self.reverses]))
        return free

    def room_for(self, request: Request) -> NDArray[np.bool_]:
        """Which links could take a request now."""
        fits = self.up & (self.capacity_bps - self.reserved_bps >= to_bps(request.effective_mbps))
        return fits & fits[self.reverses] & (self.reverses >= 0) if request.duplex else fits


@dataclass(frozen=True, slots=True, eq=False)
class Measurements:
    """What the network saw in the ``interval_s`` before ``time_s``.

    The arrays are indexed like ``scenario.demands``. ``offered_erlangs`` is the arrival rate
    counted, times the service's mean holding time. When a change of topology causes the call,
    ``interval_s`` is 0, the counts are 0, and ``offered_erlangs`` repeats its last value.
    ``down`` holds the ids of the failed and drained links. ``occupancy`` gives, by link id, the
    part of the capacity that is reserved at ``time_s``.
    """

    time_s: float
    interval_s: float
    offered_erlangs: NDArray[np.float64]
    arrivals: NDArray[np.int64]
    refusals: NDArray[np.int64]
    down: frozenset[int] = frozenset()
    occupancy: NDArray[np.float64] | None = None
