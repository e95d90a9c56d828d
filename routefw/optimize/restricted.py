"""A ``ChoiceProblem`` in which flows keep a base option, but for a shortlist of moves."""

import numpy as np
from scipy import sparse

from routefw.optimize.choices import ChoiceProblem
from routefw.optimize.program import Floats, Indices, Program, Solution

_ROW_SIZE, _OBJECTIVE_SIZE = 100.0, 1e6


class Restricted:
    """The program over some moves. Its size depends on the links and the moves, not the flows.

    A move's column is the change in link loads from the flow's base option to another. Rows and
    costs are rescaled, since HiGHS's tolerances are absolute; ``typical_cost`` sets the scale.
    """

    def __init__(
        self, problem: ChoiceProblem, base: Indices, options: Indices, typical_cost: float
    ) -> None:
        self._problem, self._base = problem, base
        self.moves: Indices = np.setdiff1d(options, base)
        self.program = Program()
        self.cost_unit = (typical_cost or 1.0) / _OBJECTIVE_SIZE
        self._load_units = problem.knots[:, 1] / _ROW_SIZE
        self._budget_unit = (problem.binding_budget.limit or 1.0) / _OBJECTIVE_SIZE
        self._add_links()
        self._add_moves()

    def _add_links(self) -> None:
        problem, units = self._problem, self._load_units[:, None]
        spending, limit = problem.binding_budget
        base_loads = problem.choices.link_loads(self._base) / self._load_units
        self.program.add_rows(base_loads, np.inf)
        self.program.add_rows(-np.inf, limit / self._budget_unit)
        links, pieces = problem.slopes.shape
        carrying = sparse.kron(sparse.eye_array(links), np.ones((1, pieces)))
        spent = sparse.csr_array((spending * units / self._budget_unit).reshape(1, -1))
        self.program.add_columns(
            (problem.slopes * units / self.cost_unit).ravel(),
            sparse.vstack([carrying, spent]),
            upper=(problem.widths / units).ravel(),
        )

    def _add_moves(self) -> None:
        choices, count = self._problem.choices, len(self.moves)
        flows = choices.flows[self.moves]
        relief = choices.loads[self._base[flows]] - choices.loads[self.moves]
        movers, mover = np.unique(flows, return_inverse=True)
        at_most_one = sparse.csr_array(
            (np.ones(count), (mover, np.arange(count))), shape=(len(movers), count)
        )
        self.program.add_rows(-np.inf, np.ones(len(movers)))
        scaled = sparse.diags_array(1 / self._load_units) @ relief.T
        matrix = sparse.vstack([scaled, sparse.csr_array((1, count)), at_most_one])
        self.move_columns = self.program.add_columns(0.0, matrix, upper=1.0)

    def values(self, selection: Indices) -> Floats:
        """The columns' values for a selection that keeps to the base and the moves."""
        segments = self._problem.segments(self._problem.choices.link_loads(selection))
        scaled = segments / self._load_units[:, None]
        return np.concatenate([scaled.ravel(), np.isin(self.moves, selection)])

    def shares(self, solution: Solution) -> Floats:
        """The part of its flow that each option of the whole problem carries."""
        flows, moved = self._problem.choices.flows, solution.values[self.move_columns]
        shares = np.zeros(len(flows))
        shares[self._base] = 1 - np.bincount(flows[self.moves], moved, len(self._base))
        shares[self.moves] = moved
        return shares

    def prices(self, solution: Solution) -> tuple[Floats, float]:
        """The marginal cost of load on each link, and of a unit less of budget."""
        links = len(self._load_units)
        duals = solution.duals * self.cost_unit
        link_prices = np.maximum(duals[:links], 0) / self._load_units
        return link_prices, max(-float(duals[links]), 0.0) / self._budget_unit
