"""The values that every other part speaks. Immutable, without I/O.

Bandwidth is in Mbit/s and time in seconds, unless a name says otherwise.
"""

from routefw.model.admission import Decision, LinkState, Measurements, Request, to_bps
from routefw.model.demand_arrays import DemandArrays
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
from routefw.model.plan import Plan
from routefw.model.result import Result, Table
from routefw.model.route_arrays import RouteArrays, SegmentArrays
from routefw.model.routers import IgpRouter, Interface
from routefw.model.scenario import Scenario
from routefw.model.series import MatrixSeries, Series
from routefw.model.traffic import (
    DEFAULT_SERVICE,
    Calls,
    Demand,
    DemandKey,
    Service,
    Sinusoid,
)
from routefw.model.trunk import Role, Route, Segment, SegmentList, Trunk, Unrouted

__all__ = [
    "DEFAULT_SERVICE",
    "Calls",
    "Decision",
    "Demand",
    "DemandArrays",
    "DemandKey",
    "Fault",
    "IgpRouter",
    "InfeasibleError",
    "InputError",
    "Interface",
    "Inventory",
    "Link",
    "LinkState",
    "MatrixSeries",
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
    "RouteArrays",
    "RoutefwError",
    "Scenario",
    "Segment",
    "SegmentArrays",
    "SegmentList",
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
