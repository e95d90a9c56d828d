"""Linear and integer programming on HiGHS, and path programs built on it, for any method."""

from routefw.optimize.choices import Budget, ChoiceProblem, Choices
from routefw.optimize.commodities import Commodities, PathSet
from routefw.optimize.flow import FlowProblem
from routefw.optimize.integer import select
from routefw.optimize.multipath.goals import Bounds
from routefw.optimize.pareto import Point, Solved, Subproblem, compromise, pareto_front
from routefw.optimize.path_program import PathProgram
from routefw.optimize.program import Program, Solution, SolverError
from routefw.optimize.relaxation import relax
from routefw.optimize.revenue import AdmissionProblem, revenue_bounds
from routefw.optimize.split import Split

__all__ = [
    "AdmissionProblem",
    "Bounds",
    "Budget",
    "ChoiceProblem",
    "Choices",
    "Commodities",
    "FlowProblem",
    "PathProgram",
    "PathSet",
    "Point",
    "Program",
    "Solution",
    "Solved",
    "SolverError",
    "Split",
    "Subproblem",
    "compromise",
    "pareto_front",
    "relax",
    "revenue_bounds",
    "select",
]
