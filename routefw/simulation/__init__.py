"""What random calls experience: the call-level simulator, replications and comparisons."""

from routefw.simulation.arrivals import generate_trace
from routefw.simulation.comparison import Comparison
from routefw.simulation.estimates import Estimate
from routefw.simulation.events import Arrival, Departure, Event, Failover, FaultChange, Update
from routefw.simulation.recording import replay
from routefw.simulation.result import Simulation
from routefw.simulation.simulator import simulate
from routefw.simulation.sweep import compare
from routefw.simulation.trace import Trace
from routefw.simulation.trace_file import read_trace, write_trace

__all__ = [
    "Arrival",
    "Comparison",
    "Departure",
    "Estimate",
    "Event",
    "Failover",
    "FaultChange",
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
