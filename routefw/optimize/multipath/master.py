"""The linear program over the paths known so far."""

import math
import time
from typing import Any

import numpy as np
from scipy import sparse

from routefw.optimize.multipath.goals import Goal
from routefw.optimize.multipath.mix import Floats, Indices, Mix, Paths, least_of_each
from routefw.optimize.program import Program, SolverError

_PEAK = 0
_TOLERANCE = 1e-9
_OBJECTIVE = 1e3
"""The size to which the objective is scaled: well above HiGHS's absolute tolerances."""


class Master:
    """Share each commodity among its known paths, with no link above the peak.

    Each commodity has a key path, and a column is the traffic that it moves from there to another.
    So a commodity with one path is not in the program, and one with two needs no row. Few links
    ever bind, so a link gets its row only when a solution breaks it. Loads appear only in bounds,
    and the dual simplex method resumes quickly after they change.

    A ceiling may be exceeded at a high price, so that the program is always feasible.
    """

    def __init__(self, goal: Goal, mix: Mix, size: float) -> None:
        """``size`` is roughly that of the cost, if the goal has a ceiling."""
        count, mix = len(goal.mbps), mix.merged()
        keys = least_of_each(mix.paths.owners, -mix.shares, count)[1]
        self._keys = mix.paths.take(keys)
        self.mix = Mix(self._keys, np.ones(count))
        self._changes: Any = sparse.csr_array((0, len(goal.costs)))
        self._units_mbps = np.zeros(0)
        """The capacity of the thinnest link whose load each column changes."""
        self._links = self._link_rows = np.zeros(0, np.int64)
        self._owners = self._owner_rows = np.zeros(0, np.int64)
        self._owner_units_mbps = np.zeros(0)
        self._program = Program()
        self._program.set_option("primal_feasibility_tolerance", _TOLERANCE)
        self._program.set_option("small_matrix_value", 1e-12)
        self._peak_cost = _OBJECTIVE * (1 if goal.ceiling is None else 1e3)
        self._program.add_columns([self._peak_cost])
        self._cost_unit = size / _OBJECTIVE
        self.loads_mbps = goal.loads_mbps(mix)
        self.aim(goal, goal.ceiling or goal.peak(self.loads_mbps))
        self.add(mix.paths.take(np.setdiff1d(np.arange(len(mix.paths)), keys, assume_unique=True)))
        self._add_links(np.flatnonzero(self._excess(1.0) > -1e-4))

    def aim(self, goal: Goal, scale: float) -> None:
        """Take other loads. Utilizations are counted in units of ``scale``."""
        self._goal, self._scale = goal, scale or 1.0
        program, mbps = self._program, goal.mbps / self._scale
        on_keys_mbps = goal.background_mbps + self._keys.loads(goal.mbps, len(goal.costs))
        self._baseline = on_keys_mbps / goal.capacities_mbps / self._scale
        most = mbps[self._column_owners] / self._units_mbps
        lower = np.zeros(program.columns)
        lower[_PEAK] = (goal.ceiling or goal.floor) / self._scale
        program.set_bounds(np.arange(program.columns), lower, np.append(math.inf, most))
        limits = np.empty(program.rows)
        limits[self._link_rows] = -self._baseline[self._links]
        limits[self._owner_rows] = mbps[self._owners] / self._owner_units_mbps
        program.set_row_bounds(np.arange(program.rows), -math.inf, limits)

    def add(self, paths: Paths) -> None:
        """Offer more paths."""
        if not len(paths):
            return
        goal, keys, links = self._goal, self._keys.take(paths.owners), len(self._baseline)
        detours = (paths.incidence(links) - keys.incidence(links)).tocsr()
        per_mbps = detours @ sparse.diags_array(1 / goal.capacities_mbps)
        units_mbps = 1 / abs(per_mbps).max(axis=1).toarray().ravel()
        changes = (sparse.diags_array(units_mbps) @ per_mbps).tocsr()
        free = np.zeros(links)
        costs = (goal.paid(paths, free) - goal.paid(keys, free)) * units_mbps * self._scale
        on_links = changes[:, self._links].tocoo()
        slots = np.full(len(goal.mbps), -1)
        slots[self._owners] = np.arange(len(self._owners))
        limited = np.flatnonzero(slots[paths.owners] >= 0)
        slot = slots[paths.owners[limited]]
        values = np.append(on_links.data, units_mbps[limited] / self._owner_units_mbps[slot])
        rows = np.append(self._link_rows[on_links.col], self._owner_rows[slot])
        shape = self._program.rows, len(paths)
        self._program.add_columns(
            costs / self._cost_unit,
            sparse.csc_array((values, (rows, np.append(on_links.row, limited))), shape),
            upper=goal.mbps[paths.owners] / self._scale / units_mbps,
        )
        self.mix = self.mix.plus(paths)
        self._changes = sparse.vstack([self._changes, changes], format="csr")
        self._units_mbps = np.append(self._units_mbps, units_mbps)
        columns = np.bincount(self._column_owners, minlength=len(slots))
        self._add_owners(np.flatnonzero((columns > 1) & (slots < 0)))

    def solve(self, deadline: float) -> Floats | None:
        """Find the best ``mix``, and return the links' prices per Mbit/s; ``None`` if too late."""
        goal = self._goal
        while True:
            if (seconds := deadline - time.monotonic()) <= 0:
                return None
            solution = self._program.solve(time_limit_s=seconds)
            if solution.status == "time-limit":
                return None
            if solution.status != "optimal":
                raise SolverError(f"the flow program is {solution.status}")
            self._read(solution.values[1:])
            excess = self._excess(solution.values[_PEAK])
            if excess.max(initial=0) > _TOLERANCE:
                worst = np.argsort(-excess)[: max(20, len(self._links) // 2)]
                self._add_links(worst[excess[worst] > _TOLERANCE])
            elif 0 < (peak := goal.peak(self.loads_mbps)) < self._scale / 4 and not goal.ceiling:
                self.aim(goal, peak)
            else:
                break
        prices = np.zeros(len(self._baseline))
        prices[self._links] = np.maximum(-solution.duals[self._link_rows], 0)
        return prices * (self._cost_unit / self._scale) / goal.capacities_mbps

    def insist(self) -> bool:
        """If the ceiling is exceeded, raise the price of that, as far as HiGHS can bear."""
        if self._goal.fits(self.loads_mbps) or self._peak_cost > 1e11:
            return False
        self._peak_cost *= 100
        self._program.set_costs([_PEAK], self._peak_cost)
        return True

    @property
    def _column_owners(self) -> Indices:
        return self.mix.paths.owners[len(self._keys) :]

    def _read(self, values: Floats) -> None:
        owners, mbps = self._column_owners, self._goal.mbps
        moved_mbps = np.maximum(values, 0) * self._units_mbps * self._scale
        shares = moved_mbps / np.maximum(mbps[owners], 1e-300) * (mbps[owners] > 0)
        moved = np.bincount(owners, shares, len(mbps))
        shares = np.concatenate([np.maximum(1 - moved, 0), shares / np.maximum(moved, 1)[owners]])
        self.mix = Mix(self.mix.paths, shares)
        self.loads_mbps = self._goal.loads_mbps(self.mix)

    def _excess(self, peak: float) -> Floats:
        """How far each link without a row is above the peak."""
        excess = self.loads_mbps / self._goal.capacities_mbps / self._scale - peak
        excess[self._links] = -math.inf
        return excess

    def _add_links(self, links: Indices) -> None:
        entries = sparse.hstack([np.full((len(links), 1), -1.0), self._changes[:, links].T])
        rows = self._program.add_rows(-math.inf, -self._baseline[links], entries)
        self._links = np.append(self._links, links)
        self._link_rows = np.append(self._link_rows, rows)

    def _add_owners(self, owners: Indices) -> None:
        """Keep the columns of each of these commodities from moving more than it has."""
        if not len(owners):
            return
        columns = np.flatnonzero(np.isin(self._column_owners, owners))
        slots = np.searchsorted(owners, self._column_owners[columns])
        units_mbps = least_of_each(slots, self._units_mbps[columns], len(owners))[0]
        values = self._units_mbps[columns] / units_mbps[slots]
        entries = sparse.csr_array((values, (slots, 1 + columns)))
        limits = self._goal.mbps[owners] / self._scale / units_mbps
        rows = self._program.add_rows(-math.inf, limits, entries)
        self._owners = np.append(self._owners, owners)
        self._owner_rows = np.append(self._owner_rows, rows)
        self._owner_units_mbps = np.append(self._owner_units_mbps, units_mbps)
