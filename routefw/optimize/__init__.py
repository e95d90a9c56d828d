"""Linear and integer programming on HiGHS, and path programs built on it, for any method."""

from routefw.optimize.commodities import Commodities, PathSet
from routefw.optimize.flow import Bounds, FlowProblem
from routefw.optimize.program import Program, Solution, SolverError
from routefw.optimize.revenue import AdmissionProblem, revenue_bounds
from routefw.optimize.split import Split

__all__ = [
    "AdmissionProblem",
    "Bounds",
    "Commodities",
    "FlowProblem",
    "PathSet",
    "Program",
    "Solution",
    "SolverError",
    "Split",
    "revenue_bounds",
]
