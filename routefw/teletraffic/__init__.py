"""The loss model: link blocking, the network fixed point, and implied costs."""

from routefw.teletraffic.candidates import candidate_routes
from routefw.teletraffic.channels import Channels

__all__ = ["Channels", "candidate_routes"]
