"""Paths in use, and the share of its commodity that each one carries."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from routefw._compiling import announce_compilation, kernel
from routefw.model.arrays import offsets_of, sums

announce_compilation("routefw.optimize", "the optimiser's inner loops")

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Links = NDArray[np.int32]


@dataclass(frozen=True)
class Paths:
    """Path ``p`` serves commodity ``owners[p]``, and holds ``links[offsets[p]:offsets[p + 1]]``.

    A duplex path lists its links, and then the reverse of each. An empty path stands for traffic
    that is turned away. ``origins`` numbers a path among the fixed candidates, or is -1.
    """

    owners: Indices
    offsets: Indices
    links: Links
    origins: Indices
    _spare: list[Links] = field(default_factory=list)
    """The longer array that ``links`` is the start of, until ``followed_by`` hands it on."""

    @classmethod
    def empty(cls, owners: Indices) -> "Paths":
        offsets = np.zeros(len(owners) + 1, np.int64)
        return cls(owners, offsets, np.zeros(0, np.int32), np.full(len(owners), -1))

    @classmethod
    def join(cls, parts: Sequence["Paths"]) -> "Paths":
        filled = [part for part in parts if len(part)]
        return reduce(Paths.followed_by, filled) if filled else cls.empty(np.zeros(0, np.int64))

    def followed_by(self, more: "Paths") -> "Paths":
        """Each round adds a few paths to very many, so the links are not copied while they fit."""
        start, end = len(self.links), len(self.links) + len(more.links)
        links = self._spare.pop() if self._spare else self.links
        if len(links) < end:
            links = np.empty(2 * end, np.int32)
            links[:start] = self.links
        if end > start:
            links[start:end] = more.links
        owners, origins = np.append(self.owners, more.owners), np.append(self.origins, more.origins)
        offsets = np.append(self.offsets, start + more.offsets[1:])
        return Paths(owners, offsets, links[:end], origins, [links])

    def __len__(self) -> int:
        return len(self.owners)

    @cached_property
    def sizes(self) -> Indices:
        return self.offsets[1:] - self.offsets[:-1]

    def take(self, rows: Indices, sizes: Indices | None = None) -> "Paths":
        """Some of the paths; with ``sizes``, only that many links of each."""
        offsets = offsets_of(self.sizes[rows] if sizes is None else sizes)
        links = np.empty(2 * offsets[-1], np.int32)
        _gather(self.links, self.offsets[rows], offsets, links)
        return Paths(self.owners[rows], offsets, links[: offsets[-1]], self.origins[rows], [links])

    def there_and_back(self, duplex: NDArray[np.bool_], reverses: Indices) -> "Paths":
        """The same paths, with the links of the way back added to those that are ``duplex``."""
        if not duplex.any():
            return self
        rows = np.repeat(np.arange(len(self)), 1 + duplex)
        twice = self.take(rows)
        back = np.repeat(np.append(False, rows[1:] == rows[:-1]), twice.sizes)
        twice.links[back] = reverses[twice.links[back]]
        return Paths(self.owners, offsets_of(self.sizes * (1 + duplex)), twice.links, self.origins)

    def one_way(self, duplex: NDArray[np.bool_]) -> "Paths":
        """The opposite of ``there_and_back``."""
        return self.take(np.arange(len(self)), self.sizes >> duplex) if duplex.any() else self

    def sums(self, per_link: Floats) -> Floats:
        """Each path's total of a value."""
        totals = np.empty(len(self))
        _add_along(self.offsets, self.links, per_link, totals)
        return totals

    def loads(self, per_path: Floats, links: int) -> Floats:
        """Each link's total of what its paths carry."""
        totals = np.zeros(links)
        _spread(self.offsets, self.links, per_path, totals)
        return totals

    def incidence(self, links: int) -> Any:
        entries = np.ones(len(self.links)), self.links.copy(), self.offsets.copy()
        return sparse.csr_array(entries, (len(self), links))


@dataclass(frozen=True)
class Mix:
    """A routing. A commodity's shares add up to 1, counting that of its empty path."""

    paths: Paths
    shares: Floats

    def take(self, rows: Indices) -> "Mix":
        return Mix(self.paths.take(rows), self.shares[rows])

    def in_use(self) -> "Mix":
        """Without the paths that carry nothing, and sorted by commodity."""
        rows = np.flatnonzero(self.shares > 0)
        return self.take(rows[np.argsort(self.paths.owners[rows], kind="stable")])

    def plus(self, paths: Paths, shares: Floats | None = None) -> "Mix":
        added = np.zeros(len(paths)) if shares is None else shares
        return Mix(Paths.join([self.paths, paths]), np.concatenate([self.shares, added]))

    def merged(self) -> "Mix":
        """The paths in use, with the shares of one that is listed twice added up."""
        rows, links = np.flatnonzero(self.shares > 0), int(self.paths.links.max(initial=0)) + 1
        # Sums of whole numbers below 2⁴⁰ are exact, so equal paths get equal fingerprints.
        marks = np.random.default_rng(0).integers(2**40, size=links).astype(float)
        keys = np.stack([self.paths.sums(marks)[rows], self.paths.owners[rows]])
        order = np.lexsort(keys)
        firsts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        rows = rows[order]
        return Mix(self.paths.take(rows[firsts]), np.add.reduceat(self.shares[rows], firsts))

    def completed(self, commodities: int) -> "Mix":
        """With an empty path for whatever part of a commodity has no share."""
        missing = 1 - sums(self.paths.owners, self.shares, commodities)
        short = np.flatnonzero(missing > 1e-12)
        return self.plus(Paths.empty(short), missing[short])

    def loads_mbps(self, mbps: Floats, links: int) -> Floats:
        return self.paths.loads(self.shares * mbps[self.paths.owners], links)

    def admitted(self, commodities: int) -> Floats:
        """The part of each commodity that is on real paths."""
        carried = self.shares * (self.paths.sizes > 0)
        return sums(self.paths.owners, carried, commodities)


def least_of_each(owners: Indices, values: Floats, count: int) -> tuple[Floats, Indices]:
    """Each owner's least value and the first row that has it; infinity and -1 without rows."""
    least, rows = np.full(count, np.inf), np.full(count, -1)
    _least_of_each(owners, values, least, rows)
    return least, rows


@kernel(allocates=False)
def _gather(links: Links, starts: Indices, offsets: Indices, gathered: Links) -> None:
    for row in range(len(starts)):
        source, target = links[starts[row] :], gathered[offsets[row] : offsets[row + 1]]
        for hop in range(len(target)):
            target[hop] = source[hop]


@kernel(allocates=False)
def _add_along(offsets: Indices, links: Links, per_link: Floats, totals: Floats) -> None:
    for path in range(len(totals)):
        total = 0.0
        for link in links[offsets[path] : offsets[path + 1]]:
            total += per_link[np.uint32(link)]
        totals[path] = total


@kernel(allocates=False)
def _spread(offsets: Indices, links: Links, per_path: Floats, totals: Floats) -> None:
    for path in range(len(per_path)):
        amount = per_path[path]
        if amount != 0:
            for link in links[offsets[path] : offsets[path + 1]]:
                totals[np.uint32(link)] += amount


@kernel(allocates=False)
def _least_of_each(owners: Indices, values: Floats, least: Floats, rows: Indices) -> None:
    for row in range(len(owners)):
        if values[row] < least[owners[row]]:
            least[owners[row]], rows[owners[row]] = values[row], row
