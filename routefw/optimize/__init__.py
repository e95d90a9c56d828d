"""Linear and integer programming on HiGHS, for use by any method."""

from routefw.optimize.program import Program, Solution, SolverError

__all__ = ["Program", "Solution", "SolverError"]
