"""What is left of each trunk when every link passes only a factor of its traffic.

Several questions come to this, and it needs no segment list to be spelled out as routes.
"""

import numpy as np

from routefw.model import RouteArrays
from routefw.model.arrays import Floats, Mask, sums
from routefw.routing import RoutesInForce


def passing_shares(force: RoutesInForce, factors: Floats, explicit: RouteArrays) -> Floats:
    """By demand, the part of its admitted traffic that gets through. Factors are above zero.

    ``explicit`` is ``force.explicit``, perhaps without links whose factor is 1.
    """
    size, lists = len(force.carried), force.segment_lists
    shares = sums(explicit.demands, explicit.shares * np.exp(explicit.total(np.log(factors))), size)
    if len(lists):
        whole = np.multiply.reduceat(passing_legs(force, factors), lists.offsets[:-1])
        shares += sums(lists.demands, lists.shares * whole, size)
    return shares


def passing_legs(force: RoutesInForce, factors: Floats) -> Floats:
    """For each segment in force, the part of what enters it that gets through."""
    legs, usable = force.steering.legs, usable_links(force)
    parts, pinned = np.ones(len(legs.rows)), legs.links >= 0
    parts[pinned] = (factors * usable)[legs.duplex[pinned].astype(int), legs.links[pinned]]
    for duplex, at in legs.by_igp():
        ends = legs.starts[at], legs.ends[at]
        parts[at] = force.igp(duplex).passing(*ends, factors * usable[int(duplex)])
    return parts


def usable_links(force: RoutesInForce) -> Mask:
    """By [whether the trunk is duplex, link]."""
    network = force.plan.scenario.network
    return np.array([network.usable(force.down), network.usable(force.down, duplex=True)])
