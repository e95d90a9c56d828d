"""Tells a switch that has fallen silent from a machine or a network that is slow for all.

A switch lags when others have answered questions that were asked after its answer was due. So a
pause of the controller, or of an Open vSwitch that runs every bridge, makes no switch lag.
"""

import time
from collections.abc import Callable, Mapping
from itertools import islice

from routefw.controller.openflow.ryu.switch import Exchange, Switch

_POLL_S = 0.005
_LONGEST_POLL_S = 0.05
_WITNESSES = 3


class Lags:
    def __init__(self, switches: Mapping[int, Switch]) -> None:
        self._switches = switches

    def lag_s(self, switch: Switch) -> float:
        due_at = switch.due_at()
        if due_at is None or due_at > time.monotonic():
            return 0.0
        others = (other for other in list(self._switches.values()) if other is not switch)
        lag_s = max((other.prompt_at for other in others), default=0.0) - due_at
        return lag_s if lag_s > 0 and switch.socket.is_drained() else 0.0

    def wait(
        self, exchanges: Mapping[Switch, Exchange], patience_s: Callable[[], float]
    ) -> list[Switch]:
        """Wait until each switch has answered, has left, or lags. Returns those that lag."""
        lagging = []
        for switch, exchange in exchanges.items():
            started = time.monotonic()
            poll_s = _POLL_S
            while not switch.has_ended(exchange, poll_s):
                if self.lag_s(switch) > patience_s():
                    lagging.append(switch)
                    break
                if (now := time.monotonic()) > (switch.due_at() or now):
                    self._ask_witnesses()
                poll_s = min(max((now - started) / 10, _POLL_S), _LONGEST_POLL_S)
        return lagging

    def _ask_witnesses(self) -> None:
        idle = (switch for switch in list(self._switches.values()) if switch.is_idle)
        for witness in islice(idle, _WITNESSES):
            witness.ask([])
