"""What the model predicts for a plan: loads, metrics, blocking, and the effect of failures."""

from routefw.analysis.evaluation import Evaluation, evaluate
from routefw.analysis.failures import Failure
from routefw.analysis.loads import link_loads, reserved_loads

__all__ = ["Evaluation", "Failure", "evaluate", "link_loads", "reserved_loads"]
