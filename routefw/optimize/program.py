"""Linear and mixed-integer programs on HiGHS, kept warm from one solve to the next."""

import math
import time
from dataclasses import dataclass
from threading import Event, Thread
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from routefw.model import RoutefwError

Status = Literal["optimal", "time-limit", "stopped", "infeasible", "unbounded"]
Algorithm = Literal["dual", "primal", "interior"]
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kTimeLimit: "time-limit",
    highspy.HighsModelStatus.kSolutionLimit: "stopped",
    highspy.HighsModelStatus.kIterationLimit: "stopped",
    highspy.HighsModelStatus.kObjectiveBound: "stopped",
    highspy.HighsModelStatus.kObjectiveTarget: "stopped",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}
_UNBOUNDED_OR_INFEASIBLE = highspy.HighsModelStatus.kUnboundedOrInfeasible
_INTERRUPT_POINTS = (
    highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt,
    highspy.cb.HighsCallbackType.kCallbackIpmInterrupt,
    highspy.cb.HighsCallbackType.kCallbackMipInterrupt,
)
_SIMPLEX_STRATEGIES = {"dual": 1, "primal": 4, "interior": 1}
_DEFAULTS = {
    "time_limit": math.inf,
    "mip_rel_gap": 1e-6,
    "solver": "choose",
    "simplex_strategy": _SIMPLEX_STRATEGIES["dual"],
}
"""The options that a solve's arguments can override, for that solve alone."""
_PATIENCE_S = 1.0
_SMALL = 5000
"""A linear program of so few coefficients is solved in about the time a thread takes to start."""


class SolverError(RoutefwError):
    """HiGHS refused a program, or could not solve it."""


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve.

    ``stopped`` means that a limit given to ``set_option``, such as ``mip_max_nodes``, was reached.
    Without a feasible point, ``objective`` is infinite and ``values`` is empty. No point can do
    better than ``bound``. A row's dual is the objective's change per unit rise of its bound, so it
    is zero or less on a ``≤`` row. Only an optimal linear program has duals and reduced costs.
    """

    status: Status
    objective: float
    bound: float
    values: Floats
    row_values: Floats
    duals: Floats
    reduced_costs: Floats

    @property
    def feasible(self) -> bool:
        return self.objective < math.inf


class Program:
    """Minimise ``costs · x`` with each row of ``A x``, and each column of ``x``, within bounds.

    Rows and columns are numbered in the order added. A scalar stands for the same value
    everywhere, and NaN is refused. After any change, the next solve starts from the last basis.
    """

    def __init__(self) -> None:
        # highspy's type stubs lack some of its methods.
        self._highs: Any = highspy.Highs()
        self._integer = np.zeros(0, bool)
        self._options: dict[str, Any] = dict(_DEFAULTS)
        self.set_option("output_flag", False)

    @property
    def rows(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def columns(self) -> int:
        return int(self._highs.getNumCol())

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, matrix: Any = None) -> Indices:
        """Add constraints, and return their numbers.

        ``matrix``, dense or sparse, has their coefficients in the first existing columns. Without
        it the rows start empty, and there are as many as bounds.
        """
        if matrix is None:
            matrix = (np.broadcast(lower, upper).size, 0)
        entries, first = sparse.csr_array(matrix), self.rows
        count = entries.shape[0]
        bounds = _bounds(lower, upper, count)
        _check(self._highs.addRows(count, *bounds, *_packed(entries)), "these rows")
        return np.arange(first, first + count)

    def add_columns(
        self,
        costs: ArrayLike,
        matrix: Any = None,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        integer: bool = False,
    ) -> Indices:
        """Add variables, and return their numbers.

        ``matrix``, dense or sparse, has their coefficients in the first existing rows. Without it
        the columns start empty, and there are as many as costs.
        """
        if matrix is None:
            matrix = (0, np.size(costs))
        entries, first = sparse.csc_array(matrix), self.columns
        count = entries.shape[1]
        vectors = _each(costs, count, "cost"), *_bounds(lower, upper, count)
        _check(self._highs.addCols(count, *vectors, *_packed(entries)), "these columns")
        self._integer = np.append(self._integer, np.zeros(count, bool))
        added = np.arange(first, first + count)
        if integer:
            self.set_integer(added)
        return added

    def remove_columns(self, columns: ArrayLike) -> None:
        """Delete variables. The later ones move down to close the gaps."""
        chosen = np.unique(_numbers(columns))
        _check(self._highs.deleteCols(len(chosen), chosen), "to remove these columns")
        self._integer = np.delete(self._integer, chosen)

    def set_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        chosen = _numbers(columns)
        values = _each(costs, len(chosen), "cost")
        _check(self._highs.changeColsCost(len(chosen), chosen, values), "these costs")

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        chosen = _numbers(columns)
        bounds = _bounds(lower, upper, len(chosen))
        _check(self._highs.changeColsBounds(len(chosen), chosen, *bounds), "these bounds")

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        chosen = _numbers(rows)
        bounds = _bounds(lower, upper, len(chosen))
        _check(self._highs.changeRowsBounds(len(chosen), chosen, *bounds), "these row bounds")

    def set_integer(self, columns: ArrayLike, integer: bool = True) -> None:
        """Make variables whole numbers, or relax them again."""
        chosen = _numbers(columns)
        kinds = np.full(len(chosen), integer, np.uint8)
        _check(self._highs.changeColsIntegrality(len(chosen), chosen, kinds), "these columns")
        self._integer[chosen] = integer

    def set_option(self, name: str, value: bool | int | float | str) -> None:
        """Set any HiGHS option, by its own name. A ``time_limit`` holds for each solve."""
        self._set(name, value)
        self._options[name] = self._highs.getOptionValue(name)[1]

    def solve(
        self,
        *,
        time_limit_s: float = math.inf,
        gap: float | None = None,
        start: ArrayLike | None = None,
        algorithm: Algorithm | None = None,
    ) -> Solution:
        """Solve to optimality, which with integers means within the relative ``gap`` (1e-6).

        ``start`` gives an integer program a first solution, with a value for every column.
        ``algorithm`` is for linear programs: ``dual`` simplex, the default, resumes best after new
        rows or bounds, ``primal`` after new columns or costs. All three end on a vertex. These
        arguments override what ``set_option`` was given; of two time limits, the shorter holds.

        Ctrl-C raises ``KeyboardInterrupt`` within a second; do not use the program afterwards.
        HiGHS may need some seconds more to notice, and Python waits for that before it exits.
        """
        if not self.columns:
            return self._without_columns()
        integer = bool(self._integer.any())
        if math.isnan(time_limit_s):
            raise SolverError("the time limit is NaN")
        deadline = time.monotonic() + min(time_limit_s, self._options["time_limit"])
        options = {name: self._options[name] for name in ("solver", "simplex_strategy")}
        options["mip_rel_gap"] = self._options["mip_rel_gap"] if gap is None else float(gap)
        if algorithm and not integer:
            options["solver"] = "ipx" if algorithm == "interior" else "choose"
            options["simplex_strategy"] = _SIMPLEX_STRATEGIES[algorithm]
        for name, value in options.items():
            self._set(name, value)
        if start is not None:
            everything = np.arange(self.columns, dtype=np.int32)
            values = _each(start, self.columns, "start value")
            _check(self._highs.setSolution(self.columns, everything, values), "this start")
        outcome = self._run(deadline)
        if outcome not in _STATUSES and outcome != _UNBOUNDED_OR_INFEASIBLE:
            # A basis inherited through many changes can be too ill-conditioned to go on from.
            self._highs.clearSolver()
            self._set("simplex_strategy", _SIMPLEX_STRATEGIES["dual"])
            outcome = self._run(deadline)
        if outcome == _UNBOUNDED_OR_INFEASIBLE:
            return self._unbounded_or_infeasible(deadline)
        return self._solution(integer)

    def _set(self, name: str, value: bool | int | float | str) -> None:
        if isinstance(value, float) and math.isnan(value):
            raise SolverError(f"the option {name} is NaN")
        _check(self._highs.setOptionValue(name, value), f"the option {name}={value}")

    def _run(self, deadline: float) -> Any:
        # HiGHS times a linear program from its first solve, and an integer one from this solve.
        spent_s = 0.0 if self._integer.any() else self._highs.getRunTime()
        self._set("time_limit", spent_s + max(deadline - time.monotonic(), 0.0))
        if self._integer.any() or self._highs.getNumNz() > _SMALL:
            _run_interruptibly(self._highs)
        else:
            self._highs.run()
        return self._highs.getModelStatus()

    def _unbounded_or_infeasible(self, deadline: float) -> Solution:
        """HiGHS found a direction that pays without end. Any feasible point can then follow it."""
        everything, costs = np.arange(self.columns), np.array(self._highs.getLp().col_cost_)
        self.set_costs(everything, 0.0)
        if self._run(deadline) == _UNBOUNDED_OR_INFEASIBLE:  # Nothing is unbounded without costs.
            status: Status = "infeasible"
        else:
            any_point = self._solution(bool(self._integer.any()))
            status = "unbounded" if any_point.feasible else any_point.status
        self.set_costs(everything, costs)
        return _without_point(status, math.inf if status == "infeasible" else -math.inf)

    def _solution(self, integer: bool) -> Solution:
        outcome, info = self._highs.getModelStatus(), self._highs.getInfo()
        if outcome not in _STATUSES:
            raise SolverError(f"HiGHS stopped with: {self._highs.modelStatusToString(outcome)}")
        status, none = _STATUSES[outcome], np.zeros(0)
        bound = math.inf if status == "infeasible" else -math.inf
        cut_short = status in ("time-limit", "stopped")
        if integer and (cut_short or status == "optimal"):
            bound = info.mip_dual_bound
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status != "optimal" and not (cut_short and has_point):
            return _without_point(status, bound)
        point, objective = self._highs.getSolution(), info.objective_function_value
        primal = np.array(point.col_value), np.array(point.row_value)
        if integer or status != "optimal":
            return Solution(status, objective, bound, *primal, none, none)
        dual = np.array(point.row_dual), np.array(point.col_dual)
        return Solution(status, objective, objective, *primal, *dual)

    def _without_columns(self) -> Solution:
        model, none, zeros = self._highs.getLp(), np.zeros(0), np.zeros(self.rows)
        if np.all((model.row_lower_ <= zeros) & (zeros <= model.row_upper_)):
            return Solution("optimal", 0.0, 0.0, none, zeros, zeros, none)
        return _without_point("infeasible", math.inf)


def _without_point(status: Status, bound: float) -> Solution:
    none = np.zeros(0)
    return Solution(status, math.inf, bound, none, none, none, none)


def _run_interruptibly(highs: Any) -> None:
    """Solve in another thread, since Python handles signals only between its own instructions."""
    stop, done = Event(), Event()

    def poll(_kind: int, _message: str, _report: Any, reply: Any, _data: Any) -> None:
        if stop.is_set():
            reply.user_interrupt = True

    def run() -> None:
        try:
            highs.run()
        finally:
            done.set()

    highs.setCallback(poll, None)
    for point in _INTERRUPT_POINTS:
        highs.startCallback(point)
    try:
        # Not a daemon: one that calls back while Python shuts down aborts the process.
        Thread(target=run, name="highs").start()
        while not done.wait(0.1):
            pass
    finally:
        stop.set()
        if done.wait(_PATIENCE_S):
            for point in _INTERRUPT_POINTS:
                highs.stopCallback(point)


def _each(values: ArrayLike, count: int, what: str) -> Floats:
    each = np.empty(count)
    each[:] = values
    if (missing := np.isnan(each)).any():
        raise SolverError(f"the {what} at position {missing.argmax()} is NaN")
    return each


def _bounds(lower: ArrayLike, upper: ArrayLike, count: int) -> tuple[Floats, Floats]:
    return _each(lower, count, "lower bound"), _each(upper, count, "upper bound")


def _numbers(indices: ArrayLike) -> NDArray[np.int32]:
    return np.ascontiguousarray(indices, np.int32)


def _packed(entries: Any) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    if not entries.has_canonical_format:
        entries = entries.copy()
        entries.sum_duplicates()
    if np.isnan(entries.data).any():
        listed = entries.tocoo()
        first = np.isnan(listed.data).argmax()
        row, column = listed.row[first], listed.col[first]
        raise SolverError(f"the coefficient in row {row}, column {column} of the matrix is NaN")
    starts, positions = _numbers(entries.indptr[:-1]), _numbers(entries.indices)
    return entries.nnz, starts, positions, np.asarray(entries.data, float)


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")
