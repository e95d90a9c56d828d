"""``example:vpn``: 17 nodes and 58 links, with 100 VPNs of 3 to 5 sites in three classes."""

from collections.abc import Callable

from routefw.generators.vpn import vpn_scenario
from routefw.model import Scenario


def _vpn() -> Scenario:
    return vpn_scenario(100, sites=(3, 5), demand_mbps=(4.0, 16.0), capacity_mbps=2500.0)


EXAMPLES: dict[str, Callable[[], Scenario]] = {"vpn": _vpn}
