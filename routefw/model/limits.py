"""What an operator's constraints ask of a route."""

import math
from typing import NamedTuple, Self

import numpy as np

from routefw.model.arrays import Floats, Mask, sealed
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
        # Admission asks for every call, so the network keeps the answers.
        known: dict[object, Self] = vars(network).setdefault("_limits", {})
        key = service.avoid, service.hop_limit, service.max_delay_s, bool(duplex)
        if key not in known:
            known[key] = cls._work_out(network, service, duplex)
        return known[key]

    @classmethod
    def _work_out(cls, network: Network, service: Service, duplex: bool) -> Self:
        avoided = [link.id for link in network.links if set(link.tags) & set(service.avoid)]
        delays_s = network.delays_s
        if duplex:
            delays_s = np.maximum(delays_s, network.of_reverses(delays_s))
        bound_s = math.inf if service.max_delay_s is None else service.max_delay_s * _ROUNDING
        allowed = network.usable(avoided, duplex=duplex)
        return cls(sealed(allowed), service.hop_limit or math.inf, sealed(delays_s), bound_s)

    def permit(self, path: Path) -> bool:
        if len(path) > self.hops or not all(map(self.allowed.__getitem__, path)):
            return False
        unbounded = self.max_delay_s == math.inf
        return unbounded or bool(self.delays_s[list(path)].sum() <= self.max_delay_s)
