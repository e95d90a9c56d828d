"""Integer recovery: from the relaxation of a ``ChoiceProblem`` to a selection with a proven gap."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from routefw.optimize.choices import ChoiceProblem
from routefw.optimize.descent import Penalties, descend
from routefw.optimize.program import Floats, Indices, Program
from routefw.optimize.relaxation import nearest_ties, relax
from routefw.optimize.restricted import Restricted

_FIRST_NEIGHBOURHOOD, _GROWTH, _NODES_IN_NEIGHBOURHOOD = 100, 4, 100
_FEW_OPTIONS, _FEW_LARGE_OPTIONS, _NODES_AMONG_FEW = 4_000, 600, 2_000
_ROUNDING_ERROR = 1e-4
"""No narrower gap is likely to be closed by rounding small flows."""
_PRESSURES = (1.0, 1.05, 1.25, 2.0, 8.0, 1e3)
_SMALL = 1 / 8
"""A flow is small under this share of the largest one that the relaxation splits."""


class Selected(NamedTuple):
    """A feasible selection and its cost. No selection costs less than ``bound``."""

    selection: Indices
    cost: float
    bound: float


def select(
    problem: ChoiceProblem,
    start: Indices,
    *,
    gap: float,
    prove: bool = True,
    deadline: float = math.inf,
) -> Selected:
    """Improve the feasible selection ``start`` until it is proven within ``gap`` of the best.

    Rounds the relaxation, and then solves ever larger integer programs over the options that its
    prices favour. The last is the whole problem. Without ``prove``, only the first is tried.
    At ``deadline``, a time on ``time.monotonic``, returns the best so far.
    """
    recovery = _Recovery(problem, start, gap, deadline)
    for step in recovery.steps():
        if recovery.is_done():
            break
        recovery.search(step)
        if not prove:
            break
    return recovery.best._replace(bound=min(recovery.best.bound, recovery.best.cost))


class _Step(NamedTuple):
    """An integer program over some options. Flows under ``split_below`` may split in it.

    It is ``complete`` if no better selection needs another option; its bound then holds for all.
    With ``few`` whole flows, plain branching is quicker than most of what HiGHS adds to it.
    """

    options: Indices
    split_below: float
    complete: bool
    few: bool = False


class _Recovery:
    """The best selection and bound so far. Starts by rounding the relaxation."""

    def __init__(self, problem: ChoiceProblem, start: Indices, gap: float, deadline: float) -> None:
        self._problem, self._gap, self._deadline = problem, gap, deadline
        self._relaxation = relax(problem, start, gap=gap / 20, deadline=deadline)
        self._prices = self._relaxation.prices
        self._sizes = problem.choices.sizes[problem.choices.flows]
        self.best = Selected(start, problem.cost(start), max(self._prices.bound, 0.0))
        self._centre = problem.choices.least(-self._relaxation.shares)
        self._round(self._relaxation.shares)

    def is_done(self) -> bool:
        _, cost, bound = self.best
        return cost - bound <= (self._gap + 1e-9) * cost or time.monotonic() > self._deadline

    def steps(self) -> Iterator[_Step]:
        """Branching on small flows costs much and proves little, so it is left until last."""
        support, shares = self._relaxation.support, self._relaxation.shares
        small = _SMALL * self._sizes[support[shares[support] < 1 - 1e-7]].max(initial=0)
        is_small = self._sizes[self._useful()] < small
        few = len(is_small) <= _FEW_OPTIONS and np.sum(~is_small) <= _FEW_LARGE_OPTIONS
        if few and is_small.any() and self._gap >= _ROUNDING_ERROR:
            # In a small network single flows fill links, so the relaxation is far from any
            # selection, and its prices point to no neighbourhood. But the large flows are few.
            for split_below in (small, small * _SMALL):
                yield _Step(self._useful(), split_below, complete=True, few=True)
            yield _Step(self._useful(), 0.0, complete=True)
        else:
            yield from self._neighbourhoods(support, small)

    def _neighbourhoods(self, support: Indices, small: float) -> Iterator[_Step]:
        count = _FIRST_NEIGHBOURHOOD
        while len(useful := np.setdiff1d(self._useful(), self._centre)) > _GROWTH * count:
            is_small = self._sizes[useful] < small
            if count > _FIRST_NEIGHBOURHOOD and np.sum(~is_small) <= _GROWTH * count:
                yield _Step(self._useful(), small, complete=True)
                break
            large, fine = (
                nearest_ties(self._problem, self._prices, useful[kind], count)
                for kind in (~is_small, is_small)
            )
            yield _Step(np.r_[support, large, fine], small, complete=False)
            count *= _GROWTH
        yield _Step(self._useful(), 0.0, complete=True)

    def _useful(self) -> Indices:
        """The options whose regret alone does not rule them out of a better selection."""
        slack = self.best.cost * (1 + 1e-9) - self._prices.bound
        return np.flatnonzero(self._prices.regrets <= slack)

    def search(self, step: _Step) -> None:
        """Solve one integer program, and round the small flows that it splits."""
        base = self.best.selection if step.complete else self._centre
        restricted = Restricted(self._problem, base, step.options, self.best.cost)
        program, whole_flows = restricted.program, self._sizes[restricted.moves] >= step.split_below
        program.set_integer(restricted.move_columns[whole_flows])
        gap = self._gap * (0.8 if step.split_below else 1.0)  # Rounding takes the rest.
        _tune(program, step, target=self.best.bound / (1 - gap) / restricted.cost_unit)
        solution = program.solve(
            gap=gap if step.complete else gap / 5,
            time_limit_s=self._deadline - time.monotonic(),
            start=restricted.values(base) if self._problem.cost(base) < math.inf else None,
        )
        if not solution.feasible:
            return
        if step.complete:
            bound = max(self.best.bound, solution.bound * restricted.cost_unit)
            self.best = self.best._replace(bound=bound)
        shares = restricted.shares(solution)
        self._round(shares)
        if step.few and step.split_below and not self.is_done():
            # Rounding cannot always keep within a tight budget; a program over the rest can.
            self._centre = self._problem.choices.least(-shares)
            small = step.options[self._sizes[step.options] < step.split_below]
            self.search(_Step(small, 0.0, complete=False, few=True))

    def _round(self, shares: Floats) -> None:
        """Give each flow its main option, then press ever harder on the limits that this breaks."""
        problem, prices = self._problem, self._prices
        overload = float(prices.links.max()) or 1.0
        spending = float(problem.binding_budget.slopes.max())
        overspending = prices.budget or 1e-3 * overload / (spending or math.inf)
        selection = problem.choices.least(-shares)
        self._offer(selection)
        for pressure in _PRESSURES:
            penalties = overload * pressure, overspending * pressure, prices.budget / pressure
            selection = descend(problem, selection, Penalties(*penalties))
            if self._offer(selection) and self.is_done():
                return

    def _offer(self, selection: Indices) -> bool:
        """Keep a selection if it is the best so far, and say whether it is feasible."""
        cost = self._problem.cost(selection)
        if cost < self.best.cost:
            self.best, self._centre = Selected(selection, cost, self.best.bound), selection
        return cost < math.inf


def _tune(program: Program, step: _Step, target: float) -> None:
    program.set_option("objective_target", target)
    if not step.complete:
        program.set_option("mip_max_nodes", _NODES_IN_NEIGHBOURHOOD)
    elif step.few:
        program.set_option("mip_max_nodes", _NODES_AMONG_FEW)
    if step.few or (step.complete and step.split_below):
        # The incumbent is already good, and these would take most of the time.
        for heuristic in ("rins", "rens", "root_reduced_cost"):
            program.set_option(f"mip_heuristic_run_{heuristic}", False)
    if step.few:
        program.set_option("mip_pscost_minreliable", 0)
        program.set_option("mip_allow_cut_separation_at_nodes", False)
        program.set_option("mip_pool_soft_limit", 1)
        program.set_option("mip_lp_age_limit", 1)
    program.set_option("mip_heuristic_run_feasibility_jump", False)
    program.set_option("mip_allow_restart", False)
