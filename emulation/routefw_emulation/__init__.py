"""Proves a plan with packets, on a private Open vSwitch under the real controller.

pytest imports this package on every run, so each name is imported on first use.
"""

from typing import TYPE_CHECKING

from routefw._lazy import export_lazily

if TYPE_CHECKING:
    from routefw_emulation.checks.check import Check as Check
    from routefw_emulation.checks.result import Emulation as Emulation
    from routefw_emulation.run import emulate as emulate
    from routefw_emulation.sandbox import EmulationError as EmulationError
    from routefw_emulation.testbed import Testbed as Testbed
    from routefw_emulation.traffic.probing import Journey as Journey
    from routefw_emulation.verification import verify as verify

_PUBLIC = {
    ".checks.check": "Check",
    ".traffic.probing": "Journey",
    ".checks.result": "Emulation",
    ".run": "emulate",
    ".sandbox": "EmulationError",
    ".testbed": "Testbed",
    ".verification": "verify",
}
export_lazily(__name__, _PUBLIC)
