"""Commodities shared among paths."""

from dataclasses import dataclass

import numpy as np

from routefw.optimize.commodities import Commodities, PathSet
from routefw.optimize.program import Floats, Indices


@dataclass(frozen=True)
class Split:
    """Paths, each with the commodity that owns it and its share of that commodity."""

    owners: Indices
    paths: PathSet
    shares: Floats

    def loads_mbps(self, commodities: Commodities) -> Floats:
        """The load on each link."""
        return np.asarray((self.shares * commodities.mbps[self.owners]) @ self.paths.incidence)
