"""What random calls experience: the call-level simulator, replications and comparisons."""

from routefw.simulation.arrivals import generate_trace
from routefw.simulation.engine import replay
from routefw.simulation.estimates import Estimate
from routefw.simulation.events import Arrival, Departure, Event, Failover, FaultChange, Update
from routefw.simulation.result import Simulation
from routefw.simulation.simulator import simulate
from routefw.simulation.trace import Trace

__all__ = [
    "Arrival",
    "Departure",
    "Estimate",
    "Event",
    "Failover",
    "FaultChange",
    "Simulation",
    "Trace",
    "Update",
    "generate_trace",
    "replay",
    "simulate",
]
