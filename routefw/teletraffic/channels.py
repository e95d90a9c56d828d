"""Mbit/s as whole channels, the unit in which the loss formulas count."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from routefw.model import Scenario, to_bps

_FINEST_SPLIT = 100


class Channels(NamedTuple):
    """The width of a channel, how many a call of each service takes, and how many a link has."""

    mbps: float
    per_call: Mapping[str, int]
    per_link: NDArray[np.int64]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The widest channel that divides every call.

        It is no less than a hundredth of the narrowest call. Where that binds, calls are rounded
        to whole channels, by at most 0.5%. Connectionless services have no channels.
        """
        call_bps = {
            service.name: max(1, to_bps(scenario.calls(service.name).effective_mbps))
            for service in scenario.services
            if not service.connectionless
        }
        widths = list(call_bps.values()) or [to_bps(1)]
        bps = max(math.gcd(*widths), min(widths) // _FINEST_SPLIT)
        per_link = [to_bps(link.capacity_mbps) // bps for link in scenario.network.links]
        per_call = {name: round(width / bps) for name, width in call_bps.items()}
        return cls(bps / 1e6, per_call, np.array(per_link, np.int64))
