"""What random calls experience: the call-level simulator and its replications."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from routefw.simulation.loops.events import (
    Arrival,
    Departure,
    Event,
    Failover,
    FaultChange,
    Restoration,
    Update,
)
from routefw.simulation.recording import replay
from routefw.simulation.result import Simulation
from routefw.simulation.simulating import simulate
from routefw.simulation.statistics.estimates import Estimate
from routefw.simulation.traces.arrivals import generate_trace
from routefw.simulation.traces.trace import Trace
from routefw.simulation.traces.trace_file import read_trace, write_trace

if TYPE_CHECKING:
    from routefw.experiments import Comparison, compare

__all__ = [
    "Arrival",
    "Comparison",
    "Departure",
    "Estimate",
    "Event",
    "Failover",
    "FaultChange",
    "Restoration",
    "Simulation",
    "Trace",
    "Update",
    "compare",
    "generate_trace",
    "read_trace",
    "replay",
    "simulate",
    "write_trace",
]


def __getattr__(name: str) -> Any:
    """``compare`` stands on the simulator, so it can be offered here only on first use."""
    if name not in ("Comparison", "compare"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("routefw.experiments"), name)
