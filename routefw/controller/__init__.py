"""Installs plans on OpenFlow switches, admits connections, and keeps both in place."""

from typing import TYPE_CHECKING

from routefw.controller.frr import Configurations, frr_rules
from routefw.controller.intent.inventory import inventory_for
from routefw.controller.intent.layout import dscps
from routefw.controller.openflow.compiler.entries import COOKIE
from routefw.controller.openflow.compiler.legs import SHARE_STEPS
from routefw.controller.openflow.listing import Rules, route_labels, rules
from routefw.controller.settings import Settings

if TYPE_CHECKING:
    from routefw.controller.server import Server

__all__ = [
    "COOKIE",
    "SHARE_STEPS",
    "Configurations",
    "Rules",
    "Settings",
    "dscps",
    "frr_rules",
    "inventory_for",
    "route_labels",
    "rules",
    "serve",
]


def serve(settings: Settings | None = None) -> "Server":
    """Start a controller in the background. Stop it with ``close``, or use it in a ``with``.

    Raises ``InputError`` if an address or the database cannot be used.
    """
    from routefw.controller.server import Server  # Only a server needs os-ken and gRPC.

    return Server(settings or Settings())
