"""The bandwidth held on each link, in whole bit/s so that it cannot drift."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.model import LinkState, Network, Path, to_bps


@dataclass(slots=True)
class Booking:
    """What a connection holds: the reserved bit/s on each link, and on all of them its mean.

    Connections that are alike share one, so it must not be changed.
    """

    holds: tuple[tuple[int, int], ...]
    mean_bps: int
    best_effort: bool = False

    @property
    def links(self) -> Path:
        return tuple(link for link, _ in self.holds)


class Ledger:
    """Owns the arrays that methods see, read-only, as ``state``."""

    def __init__(self, network: Network) -> None:
        self._capacity = [to_bps(link.capacity_mbps) for link in network.links]
        self.capacity_bps = np.array(self._capacity, np.int64)
        self.reserved_bps = np.zeros_like(self.capacity_bps)
        self.mean_bps = np.zeros_like(self.capacity_bps)
        self.best_effort_bps = np.zeros_like(self.capacity_bps)
        self.up = np.ones(len(network.links), np.bool_)
        arrays = self.capacity_bps, self.reserved_bps, self.mean_bps, self.up, network.reverses
        self.state = LinkState(*map(_read_only, (*arrays, self.best_effort_bps)))
        # A memoryview reads and writes one element several times faster than its array.
        self._reserved, self._mean = self.reserved_bps.data, self.mean_bps.data
        self._best_effort, self._up = self.best_effort_bps.data, self.up.data

    @property
    def down(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(~self.up).tolist())

    def is_up(self, links: Iterable[int]) -> bool:
        return all(map(self._up.__getitem__, links))

    def free_bps(self, link: int) -> int:
        """Room on a link; -1 if it is down, so that nothing fits."""
        return self._capacity[link] - self._reserved[link] if self._up[link] else -1

    def book(self, booking: Booking, *, force: bool = False) -> int | None:
        """Book on every link; or on none, and return the first that is down or lacks room."""
        reserved, mean, mean_bps = self._reserved, self._mean, booking.mean_bps
        for link, bps in () if force else booking.holds:
            if reserved[link] + bps > self._capacity[link] or not self._up[link]:
                return link
        for link, bps in booking.holds:
            reserved[link] += bps
            mean[link] += mean_bps
            if booking.best_effort:
                self._best_effort[link] += mean_bps
        return None

    def release(self, booking: Booking) -> None:
        reserved, mean, mean_bps = self._reserved, self._mean, booking.mean_bps
        for link, bps in booking.holds:
            reserved[link] -= bps
            mean[link] -= mean_bps
            if booking.best_effort:
                self._best_effort[link] -= mean_bps


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    # A view's flag could be set back to writable; a read-only buffer's cannot.
    return np.asarray(array.data.toreadonly())
