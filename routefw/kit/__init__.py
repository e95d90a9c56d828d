"""For plugin authors: start a method, and check that it keeps the contract."""

from routefw.kit.conformance import Conformance, check_plugin
from routefw.kit.scaffold import new_plugin

__all__ = ["Conformance", "check_plugin", "new_plugin"]
