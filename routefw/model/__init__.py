"""The values that every other part speaks. Immutable, without I/O.

Bandwidth is in Mbit/s and time in seconds, unless a name says otherwise.
"""

from routefw.model.admission import Decision, LinkState, Measurements, Request, to_bps
from routefw.model.errors import (
    InfeasibleError,
    InputError,
    PluginError,
    RoutefwError,
    unknown,
)
from routefw.model.fault import Fault
from routefw.model.inventory import Inventory, Site
from routefw.model.network import Link, Network, Node, Path
from routefw.model.plan import Plan, Role, Route, Trunk, Unrouted
from routefw.model.result import Result, Table
from routefw.model.scenario import Scenario
from routefw.model.traffic import (
    DEFAULT_SERVICE,
    Calls,
    Demand,
    DemandKey,
    Series,
    Service,
    Sinusoid,
)

__all__ = [
    "DEFAULT_SERVICE",
    "Calls",
    "Decision",
    "Demand",
    "DemandKey",
    "Fault",
    "InfeasibleError",
    "InputError",
    "Inventory",
    "Link",
    "LinkState",
    "Measurements",
    "Network",
    "Node",
    "Path",
    "Plan",
    "PluginError",
    "Request",
    "Result",
    "Role",
    "Route",
    "RoutefwError",
    "Scenario",
    "Series",
    "Service",
    "Sinusoid",
    "Site",
    "Table",
    "Trunk",
    "Unrouted",
    "to_bps",
    "unknown",
]
