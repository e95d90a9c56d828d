"""Commodities shared among paths, and how to do so with the fewest paths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from routefw.optimize.commodities import Commodities, PathSet
from routefw.optimize.program import Floats, Indices, Program

_TOLERANCE = 1e-9
_NEGLIGIBLE_SHARE = 3e-7


@dataclass(frozen=True)
class Split:
    """Paths, each with the commodity that owns it and its share of that commodity."""

    owners: Indices
    paths: PathSet
    shares: Floats

    def loads_mbps(self, commodities: Commodities) -> Floats:
        """The load on each link."""
        return np.asarray((self.shares * commodities.mbps[self.owners]) @ self.paths.incidence)


def vertex(split: Split, commodities: Commodities, background_mbps: Floats) -> Split:
    """Share the same paths anew, at no more cost and no higher peak, so that the fewest are used.

    A basic solution of this program uses one path per commodity, and at most one more for each
    link at the peak. The result is sorted by commodity.
    """
    split, network = _merged(split), commodities.network
    loads_mbps = background_mbps + split.loads_mbps(commodities)
    limits_mbps = network.capacities_mbps * ((loads_mbps / network.capacities_mbps).max() or 1.0)
    firsts = np.searchsorted(split.owners, split.owners)
    others = np.flatnonzero(firsts != np.arange(len(firsts)))
    if not len(others):
        return split
    # A variable is the share moved from a commodity's first path to another of its paths.
    detours = split.paths.select(others).incidence - split.paths.select(firsts[others]).incidence
    changes_mbps = sparse.diags_array(commodities.mbps[split.owners[others]]) @ detours
    room_mbps = limits_mbps - loads_mbps + split.shares[others] @ changes_mbps
    costs = changes_mbps @ network.costs
    _, rivals = np.unique(firsts[others], return_inverse=True)

    program = Program()
    program.set_option("primal_feasibility_tolerance", _TOLERANCE)
    program.add_columns(costs / (abs(costs).mean() or 1.0), upper=1)
    program.add_rows(
        -math.inf, 1, sparse.csr_array((np.ones(len(others)), (rivals, np.arange(len(others)))))
    )
    program.add_rows(
        -math.inf, room_mbps / limits_mbps, sparse.diags_array(1 / limits_mbps) @ changes_mbps.T
    )
    solution = program.solve()
    if solution.status != "optimal":
        # The split in hand is feasible, so only rounding leads here. It merely has more paths.
        return split
    shares = np.ones(len(firsts)) - np.bincount(firsts[others], solution.values, len(firsts))
    shares[others] = solution.values
    return _kept(split, np.flatnonzero(shares > _NEGLIGIBLE_SHARE), shares)


def _merged(split: Split) -> Split:
    """Sort by commodity, and add up the shares of a path that is listed more than once."""
    # Sums of whole numbers below 2⁴⁰ are exact, so equal paths get equal fingerprints.
    marks = np.random.default_rng(0).integers(2**40, size=len(split.paths.network.links))
    fingerprints = split.paths.matrix @ marks.astype(float)
    order = np.lexsort((fingerprints, split.owners))
    distinct = (np.diff(split.owners[order]) != 0) | (np.diff(fingerprints[order]) != 0)
    starts = np.flatnonzero(np.append(True, distinct))
    shares = np.zeros(len(order))
    shares[order[starts]] = np.add.reduceat(split.shares[order], starts)
    return _kept(split, order[starts], shares)


def _kept(split: Split, rows: Indices, shares: Floats) -> Split:
    owners, shares = split.owners[rows], shares[rows]
    return Split(owners, split.paths.select(rows), shares / np.bincount(owners, shares)[owners])
