"""The bandwidth held on each link, in whole bit/s so that it cannot drift."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw.model import LinkState, Network, Path, to_bps


class Booking(NamedTuple):
    """What one connection holds: on each link its reserved bandwidth, and on all its mean."""

    links: Path
    reserved_bps: tuple[int, ...]
    mean_bps: int
    best_effort: bool = False


class Ledger:
    """Owns the arrays that methods see, read-only, as ``state``.

    The loops below run for every call, and are written for speed: a memoryview reads one element
    several times faster than its array, and ``enumerate`` starts faster than a strict ``zip``.
    """

    def __init__(self, network: Network) -> None:
        self._capacity = [to_bps(link.capacity_mbps) for link in network.links]
        self.capacity_bps = np.array(self._capacity, np.int64)
        self.reserved_bps = np.zeros_like(self.capacity_bps)
        self.mean_bps = np.zeros_like(self.capacity_bps)
        self.best_effort_bps = np.zeros_like(self.capacity_bps)
        self.up = np.ones(len(network.links), np.bool_)
        arrays = self.capacity_bps, self.reserved_bps, self.mean_bps, self.up, network.reverses
        self.state = LinkState(*map(_read_only, (*arrays, self.best_effort_bps)))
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

    def short_link(self, booking: Booking) -> int | None:
        """The first link that is down or lacks room for a booking."""
        capacity, reserved, up, needed = self._capacity, self._reserved, self._up, booking[1]
        for hop, link in enumerate(booking[0]):
            if reserved[link] + needed[hop] > capacity[link] or not up[link]:
                return link
        return None

    def book(self, booking: Booking) -> None:
        links, reserved_bps, mean_bps, best_effort = booking
        reserved, mean = self._reserved, self._mean
        for hop, link in enumerate(links):
            reserved[link] += reserved_bps[hop]
            mean[link] += mean_bps
            if best_effort:
                self._best_effort[link] += mean_bps

    def release(self, booking: Booking) -> None:
        links, reserved_bps, mean_bps, best_effort = booking
        reserved, mean = self._reserved, self._mean
        for hop, link in enumerate(links):
            reserved[link] -= reserved_bps[hop]
            mean[link] -= mean_bps
            if best_effort:
                self._best_effort[link] -= mean_bps


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    # A view's flag could be set back to writable; a read-only buffer's cannot.
    return np.asarray(array.data.toreadonly())
