"""What the model predicts for a plan: loads, metrics, blocking, and the effect of failures."""

from routefw.analysis.loads import link_loads, reserved_loads

__all__ = ["link_loads", "reserved_loads"]
