"""The controller's gRPC API: a typed client, and in ``v1`` the generated stubs."""

from routefw.api.client import Client, ControllerError
from routefw.api.tls import Tls
from routefw.api.v1.controller_pb2 import Match

__all__ = ["Client", "ControllerError", "Match", "Tls"]
