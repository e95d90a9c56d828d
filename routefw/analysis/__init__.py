"""What the model predicts for a plan: loads, metrics, blocking, and the effect of failures."""

from routefw.analysis.differences.difference import Difference, diff
from routefw.analysis.evaluating import evaluate
from routefw.analysis.evaluation import Evaluation
from routefw.analysis.failures.availability import Availability
from routefw.analysis.failures.cases import Failure
from routefw.analysis.loads import link_loads, reserved_loads

__all__ = [
    "Availability",
    "Difference",
    "Evaluation",
    "Failure",
    "diff",
    "evaluate",
    "link_loads",
    "reserved_loads",
]
