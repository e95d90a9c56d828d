"""Which links are alive, as far as the switches have said."""

import time
from collections.abc import Mapping
from typing import Literal

from routefw.controller.intent.layout import Hop, Layout
from routefw.controller.openflow.ryu.switch import Switch

Health = Literal["up", "unknown", "down"]

# Open vSwitch waits up to 8 s between attempts to connect.
_GRACE_AT_START_S = 15.0
_GRACE_S = 2.0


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

    def _port_health(self, dpid: int, port: int) -> Health:
        health, switch = self.switch_health(dpid), self._switches.get(dpid)
        return "down" if health == "up" and switch and not switch.is_live(port) else health

    def hop_health(self, hop: Hop) -> Health:
        return worst(self._port_health(*hop[:2]), self._port_health(*hop[2:]))

    def failed(self, layout: Layout, before: frozenset[int]) -> frozenset[int]:
        """The links to route round. One that is unknown counts as it did ``before``."""
        return frozenset(
            link
            for link, health in enumerate(map(self.hop_health, layout.hops))
            if health == "down" or (health == "unknown" and link in before)
        )

    def in_doubt(self, layout: Layout) -> bool:
        return any(self.switch_health(dpid) == "unknown" for dpid in layout.nodes)


def worst(*healths: Health) -> Health:
    return "down" if "down" in healths else "unknown" if "unknown" in healths else "up"
