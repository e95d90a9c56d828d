"""Where new paths come from: a search over all paths, or a fixed list of candidates."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from routefw.optimize.multipath.mix import Floats, Paths, least_of_each
from routefw.paths.search import Search


class Offers(Protocol):
    def __call__(self, prices: Floats, below: Floats) -> tuple[Floats, Paths]:
        """Each commodity's least price for a path, and that path if it costs under ``below``.

        An infinite price excludes a link.
        """


class AllPaths:
    """Every path within the limits of a commodity's class."""

    def __init__(self, searches: Sequence[Search]) -> None:
        self._searches = searches

    def __call__(self, prices: Floats, below: Floats) -> tuple[Floats, Paths]:
        least, parts = np.empty(len(below)), []
        for search in self._searches:
            members, reverses, own = search.members, search.network.reverses, below[search.members]
            weights = prices + prices[reverses] if search.duplex else prices
            offsets, links, lightest = search.lightest(weights, own)
            least[members] = lightest
            if len(links):
                found = np.flatnonzero(lightest < own)
                offsets, origins = np.append(offsets[found], len(links)), np.full(len(found), -1)
                paths = Paths(members[found], offsets, links, origins)
                parts.append(paths.there_and_back(np.full(len(found), search.duplex), reverses))
        return least, Paths.join(parts)


class Candidates:
    """Only the paths given."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths

    def __call__(self, prices: Floats, below: Floats) -> tuple[Floats, Paths]:
        least, rows = least_of_each(self._paths.owners, self._paths.sums(prices), len(below))
        return least, self._paths.take(rows[least < below])
