"""The bandwidth held on each link, in whole bit/s so that it cannot drift."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routefw.model import LinkState, Network, Path, to_bps

Booking = tuple[Path, int | dict[int, int], int, bool]
"""What a connection holds: its links, the bit/s reserved on each (by link, if they differ), its
mean bit/s, and whether it is best effort. A plain tuple, because one is made for every call."""


class Ledger:
    """Owns the arrays that methods see, read-only, as ``state``."""

    def __init__(self, network: Network) -> None:
        self._limits = [to_bps(link.capacity_mbps) for link in network.links]
        """Each link's capacity, or -1 while it is down, so that nothing fits."""
        self.capacity_bps = np.array(self._limits, np.int64)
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

    def set_links(self, links: Iterable[int], *, up: bool) -> None:
        self.up[list(links)] = up
        self._limits = np.where(self.up, self.capacity_bps, -1).tolist()

    def free_bps(self, link: int) -> int:
        """Room on a link; below zero if it is down."""
        return self._limits[link] - self._reserved[link]

    def book(self, booking: Booking) -> int | None:
        """Book on every link, come what may. Returns a link that is down or now overfull."""
        links, bps, mean_bps, best_effort = booking
        reserved, mean, limits, short = self._reserved, self._mean, self._limits, None
        for link in links:
            reserved[link] = total = reserved[link] + (bps if isinstance(bps, int) else bps[link])
            mean[link] += mean_bps
            if total > limits[link]:
                short = link
        if best_effort:
            for link in links:
                self._best_effort[link] += mean_bps
        return short

    def release(self, booking: Booking) -> None:
        links, bps, mean_bps, best_effort = booking
        reserved, mean = self._reserved, self._mean
        for link in links:
            reserved[link] -= bps if isinstance(bps, int) else bps[link]
            mean[link] -= mean_bps
        if best_effort:
            for link in links:
                self._best_effort[link] -= mean_bps


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    # A view's flag could be set back to writable; a read-only buffer's cannot.
    return np.asarray(array.data.toreadonly())
