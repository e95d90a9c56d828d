"""What an operator's constraints ask of a route."""

import math
from typing import NamedTuple, Self

import numpy as np

from routefw.model.arrays import Floats, Mask
from routefw.model.network import Network, Path
from routefw.model.traffic import Service

_ROUNDING = 1 + 1e-9
"""Delays that add up to the bound exactly must not exceed it by their last bits."""


class Limits(NamedTuple):
    """The links that a route may use, and the most hops and delay that it may add up to.

    A limit that the service does not set is infinite.
    """

    allowed: Mask
    hops: float
    delays_s: Floats
    max_delay_s: float

    @classmethod
    def of(cls, network: Network, service: Service, duplex: bool = False) -> Self:
        """A duplex route needs both directions of each link, and takes the slower one's delay."""
        avoided = [link.id for link in network.links if set(link.tags) & set(service.avoid)]
        delays_s = network.delays_s
        if duplex:
            delays_s = np.maximum(delays_s, delays_s[network.reverses] * (network.reverses >= 0))
        bound_s = math.inf if service.max_delay_s is None else service.max_delay_s * _ROUNDING
        allowed = network.usable(avoided, duplex=duplex)
        return cls(allowed, service.hop_limit or math.inf, delays_s, bound_s)

    def permit(self, path: Path) -> bool:
        links = list(path)
        short = len(links) <= self.hops and self.delays_s[links].sum() <= self.max_delay_s
        return bool(short and self.allowed[links].all())
