"""Finds methods, calls their hooks, checks what they return, and keeps the bandwidth ledger."""

from routefw.routing.bound import BoundMethod, plan
from routefw.routing.discovery import MethodLike, find_method, methods, use_plugin
from routefw.routing.failure import RoutesInForce, routes_in_force
from routefw.routing.hosting.method import Method
from routefw.routing.ledger import Booking, Ledger
from routefw.routing.reaction import Reaction, after_failure
from routefw.routing.rerouting import reroute
from routefw.routing.router import Router
from routefw.routing.validation import plan_problem

__all__ = [
    "Booking",
    "BoundMethod",
    "Ledger",
    "Method",
    "MethodLike",
    "Reaction",
    "Router",
    "RoutesInForce",
    "after_failure",
    "find_method",
    "methods",
    "plan",
    "plan_problem",
    "reroute",
    "routes_in_force",
    "use_plugin",
]
