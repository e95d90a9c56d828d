"""The problem of choosing one option for each flow, under convex costs on the links."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from routefw.optimize.program import Floats, Indices

TOLERANCE = 1e-8
"""The share by which rounding errors may take a load or a budget past its limit."""


@dataclass(frozen=True, eq=False)
class Choices:
    """What each option would put on each link.

    ``loads`` has a row for each option and a column for each link. Flow *f* owns the rows from
    ``starts[f]`` up to ``starts[f + 1]``, at least one. A *selection* holds one row for each flow.
    """

    loads: sparse.csr_array
    starts: Indices

    @cached_property
    def flows(self) -> Indices:
        """The flow that owns each option."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def sizes(self) -> Floats:
        """The most that each flow can put on one link."""
        return np.maximum.reduceat(self.loads.max(axis=1).toarray().ravel(), self.starts[:-1])

    def link_loads(self, selection: Indices) -> Floats:
        return np.asarray(self.loads[selection].sum(axis=0))

    def least(self, values: Floats) -> Indices:
        """The selection of each flow's first option of least value."""
        lowest = np.minimum.reduceat(values, self.starts[:-1])
        ties = np.flatnonzero(values == lowest[self.flows])
        return ties[np.searchsorted(ties, self.starts[:-1])]


class Budget(NamedTuple):
    """A second cost, given by its slopes, that must stay at or under ``limit``."""

    slopes: Floats
    limit: float


@dataclass(frozen=True, eq=False)
class ChoiceProblem:
    """Minimise a sum of convex, piecewise-linear link costs, within a budget for a second sum.

    Link *k* costs ``slopes[k, s]`` for each unit of load from ``knots[k, s]`` to
    ``knots[k, s + 1]``. Its first knot is 0, its second is above 0, and its last is the most load
    that it may carry. Slopes are zero or more and never fall.
    """

    choices: Choices
    knots: Floats
    slopes: Floats
    budget: Budget | None = None

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.knots)

    @cached_property
    def binding_budget(self) -> Budget:
        """The budget, or one that every selection meets."""
        return self.budget or Budget(np.zeros_like(self.slopes), 1.0)

    def segments(self, loads: Floats) -> Floats:
        """How much of each link's load falls between each two knots."""
        return np.clip(loads[:, None] - self.knots[:, :-1], 0, self.widths)

    def cost(self, selection: Indices) -> float:
        """The objective; infinite if a link or the budget is exceeded."""
        loads = self.choices.link_loads(selection)
        segments, (spending, limit) = self.segments(loads), self.binding_budget
        fits = np.all(loads <= self.knots[:, -1] * (1 + TOLERANCE))
        if fits and np.vdot(spending, segments) <= limit * (1 + TOLERANCE):
            return float(np.vdot(self.slopes, segments))
        return np.inf
