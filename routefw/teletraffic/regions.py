"""The choice of one path on two metrics by priority regions: our reading of MMRA."""

import math

from routefw._compiling import kernel
from routefw.teletraffic.link import Floats


@kernel
def choose_by_regions(
    costs: Floats,
    losses: Floats,
    least_hops: int,
    link_costs: tuple[float, float],
    link_losses: tuple[float, float],
) -> int:
    """The index of the best candidate path, or −1 if none has finite metrics.

    ``costs`` and ``losses`` give each path's sum of implied costs and of −log(1 − B).
    ``link_costs`` and ``link_losses`` give each metric's mean and minimum over the links.

    The regions, best first: both metrics at their requested level; one requested and the other
    acceptable; both acceptable; the rest. Within a region paths rank by the sum of their metrics,
    each over its mean, so no other path dominates the winner. Ties go to the lowest index.
    """
    cost_unit, loss_unit = abs(link_costs[0]) or 1.0, abs(link_losses[0]) or 1.0
    best, best_rank = -1, (4, math.inf)
    for path in range(len(costs)):
        if math.isfinite(costs[path] + losses[path]):
            cost_level = _level(costs[path], least_hops, link_costs)
            loss_level = _level(losses[path], least_hops, link_losses)
            region = min(cost_level + loss_level, 3)
            rank = region, costs[path] / cost_unit + losses[path] / loss_unit
            if rank < best_rank:
                best, best_rank = path, rank
    return best


@kernel(inline="always")
def _level(value: float, hops: int, over_links: tuple[float, float]) -> int:
    """0 if a metric meets its requested level, 1 if its acceptable level, else 3."""
    mean, least = over_links
    margin = (mean - least) / 2
    if value <= hops * (mean - margin):
        return 0
    return 1 if value <= hops * (mean + margin) else 3
