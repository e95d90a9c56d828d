"""A plan under failures: the cases, a sweep over them, and availability."""

from routefw.analysis.failures.cases import Failure

__all__ = ["Failure"]
