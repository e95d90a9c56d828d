"""Which links and ports are alive, as far as the switches have said."""

import time
from collections.abc import Mapping

from routefw.controller.dataplane import Condition, Health
from routefw.controller.intent.layout import Hop, Layout
from routefw.controller.openflow.ryu.switch import Switch

# Open vSwitch waits up to 8 s between attempts to connect.
_GRACE_AT_START_S = 15.0
_GRACE_S = 2.0

_UP = Condition("up")


class Topology:
    """A switch that loses its controller may still forward, so for a while it is only unknown."""

    def __init__(self, switches: Mapping[int, Switch]) -> None:
        self._switches = switches
        self._first_expected_by = time.monotonic() + _GRACE_AT_START_S
        self._expected_by: dict[int, float] = {}

    def note_departure(self, dpid: int) -> None:
        self._expected_by[dpid] = time.monotonic() + _GRACE_S

    def switch_health(self, dpid: int) -> Health:
        if switch := self._switches.get(dpid):
            return "unknown" if switch.tables is None else "up"
        expected_by = self._expected_by.get(dpid, self._first_expected_by)
        return "unknown" if time.monotonic() < expected_by else "down"

    def port_condition(self, layout: Layout, dpid: int, port: int) -> Condition:
        switch = self._switches.get(dpid)
        if switch is None or switch.tables is None:
            why = (
                "is away" if switch is None else "is silent" if switch.suspect else "is connecting"
            )
            return Condition(self.switch_health(dpid), f'switch "{layout.nodes[dpid]}" {why}')
        if switch.is_live(port):
            return _UP
        why = "is down" if port in switch.ports else "does not exist"
        return Condition("down", f'port {port} of "{layout.nodes[dpid]}" {why}')

    def hop_condition(self, layout: Layout, hop: Hop) -> Condition:
        near, far = self.port_condition(layout, *hop[:2]), self.port_condition(layout, *hop[2:])
        return near if near.health == "down" or far is _UP else far

    def in_doubt(self, layout: Layout) -> frozenset[str]:
        return frozenset(
            node for node, dpid in layout.dpids.items() if self.switch_health(dpid) == "unknown"
        )
