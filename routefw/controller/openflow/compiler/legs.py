"""The routes in force, in the form that an ingress takes them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from routefw.controller.openflow.compiler.segments import Segment
from routefw.model import Network, Path
from routefw.model.arrays import Ints
from routefw.routing import RoutesInForce

SHARE_STEPS = 64
"""Shares are rounded to this many steps: Open vSwitch hashes a select group into no more slots."""


class Leg(NamedTuple):
    """A route in use, and the one that the switches fall back on by themselves.

    With ``segments``, ``links`` is only the first hop, and those lead on from there.
    """

    links: Path
    share: float = 1.0
    backup: Path = ()
    segments: tuple[Segment, ...] | None = None

    def mirrored(self, network: Network) -> "Leg":
        return Leg(network.mirror(self.links), self.share, network.mirror(self.backup))


def explicit_legs(force: RoutesInForce, demands: Ints) -> dict[int, list[Leg]]:
    """By demand. Segment lists are worked out into their routes."""
    legs: defaultdict[int, list[Leg]] = defaultdict(list)
    held = np.isin(force.explicit.demands, demands)
    own = force.explicit.take(held)
    columns = own.demands.tolist(), own.paths(), own.shares.tolist(), force.standby[held].tolist()
    for demand, links, share, standby in zip(*columns, strict=True):
        backup = force.planned.path(standby) if standby >= 0 else ()
        legs[demand].append(Leg(links, share, () if backup == links else backup))
    if len(steered := np.setdiff1d(demands, own.demands)):
        routes = force.routes(steered)
        for demand, links, share in zip(
            routes.demands.tolist(), routes.paths(), routes.shares.tolist(), strict=True
        ):
            legs[demand].append(Leg(links, share))
    return legs


def weights(shares: Sequence[float]) -> list[int]:
    """Whole numbers that add up to ``SHARE_STEPS``, by largest remainder."""
    exact = [share * SHARE_STEPS for share in shares]
    if len(shares) > SHARE_STEPS:
        # Some must go without. Neighbours in the list differ least, so they round together.
        return [round(b) - round(a) for a, b in pairwise(accumulate(exact, initial=0.0))]
    whole = [int(value) for value in exact]
    neediest = sorted(range(len(exact)), key=lambda leg: whole[leg] - exact[leg])
    for leg in neediest[: SHARE_STEPS - sum(whole)]:
        whole[leg] += 1
    return whole
