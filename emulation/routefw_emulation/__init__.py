"""Proves a plan with packets, on a private Open vSwitch under the real controller.

pytest imports this package on every run, so each name is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from routefw_emulation.checks.check import Check as Check
    from routefw_emulation.probing import Journey as Journey
    from routefw_emulation.result import Emulation as Emulation
    from routefw_emulation.run import emulate as emulate
    from routefw_emulation.sandbox import EmulationError as EmulationError
    from routefw_emulation.testbed import Testbed as Testbed
    from routefw_emulation.verification import verify as verify

_HOMES = {
    "Check": "checks.check",
    "Emulation": "result",
    "EmulationError": "sandbox",
    "Journey": "probing",
    "Testbed": "testbed",
    "emulate": "run",
    "verify": "verification",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
