"""Many runs, on many cores or machines, that resume where they were stopped."""

from routefw.experiments.comparing import compare
from routefw.experiments.comparison import Comparison

__all__ = ["Comparison", "compare"]
