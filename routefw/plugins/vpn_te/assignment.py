"""Put each VPN's demand whole on one of its aggregate's LSPs (OPT3)."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from routefw import Path, RouteArrays
from routefw.optimize import Split
from routefw.plugins.vpn_te.job import Indices, Job
from routefw.plugins.vpn_te.layout import Layout, Shares, as_routes

_GREEDY_STARTS = 8


def assign_vpns(job: Job, demands: Indices, commodity_of: Indices, split: Split) -> Layout:
    """Lay out demands so that each LSP gets as nearly as possible its share in ``split``."""
    matrix = split.paths.matrix
    lsps = RouteArrays(split.owners, matrix.indptr, matrix.indices, split.shares)
    counts = np.bincount(split.owners)
    in_vpn = job.scenario.demand_arrays.vpns[demands] >= 0
    is_packed = ((counts > 1) & (np.bincount(commodity_of, in_vpn) > 0))[commodity_of]
    # The others follow their aggregate's shares as they stand.
    plain = lsps.of(commodity_of[~is_packed])
    owners = np.repeat(demands[~is_packed], counts[commodity_of[~is_packed]])
    members: dict[int, list[int]] = {}
    for position in np.flatnonzero(is_packed):
        members.setdefault(int(commodity_of[position]), []).append(int(demands[position]))
    packed: dict[int, Shares] = {}
    for commodity, own in members.items():
        routes = lsps.of(commodity)
        packed |= _divide(job, own, list(routes.paths()), routes.shares.tolist())
    following = RouteArrays(owners, plain.offsets, plain.links, plain.shares)
    return Layout(job, RouteArrays.join([following, as_routes(packed)]))


def _divide(
    job: Job, members: list[int], paths: list[Path], shares: list[float]
) -> dict[int, Shares]:
    """Pack one aggregate's VPNs. Its demand without a VPN, if it has one, fills the gaps."""
    scenario = job.scenario
    vpns = [demand for demand in members if scenario.demand_arrays.vpns[demand] >= 0]
    sizes = job.needed_mbps[vpns]
    targets = np.array(shares) * (job.needed_mbps[members].sum() or 1.0)
    costs = [float(scenario.network.costs[list(path)].sum()) for path in paths]
    bins = pack(sizes.tolist(), targets.tolist(), costs)
    placed = {demand: {paths[lsp]: 1.0} for demand, lsp in zip(vpns, bins, strict=True)}
    gaps = targets - np.bincount(np.array(bins, int), sizes, len(paths))
    gaps = np.maximum(gaps, 0) if gaps.max() > 0 else targets
    filling = zip(paths, (gaps / gaps.sum()).tolist(), strict=True)
    rest = {path: share for path, share in filling if share > 0}
    return {demand: placed.get(demand) or dict(rest) for demand in members}


def pack(sizes: Sequence[float], targets: Sequence[float], costs: Sequence[float]) -> list[int]:
    """Choose a bin for each item, to keep Σ cost · |target − content| small (equation 29).

    Bins are filled from the smallest up. Whatever is left over goes, the best move first, where it
    adds the least error.
    """
    bins, room = [0] * len(sizes), list(targets)
    waiting = set(range(len(sizes)))
    for chosen in sorted(range(len(targets)), key=targets.__getitem__):
        for item in _subset_sum(sizes, waiting, targets[chosen]):
            bins[item] = chosen
            room[chosen] -= sizes[item]
            waiting.remove(item)

    def added_error(move: tuple[int, int]) -> float:
        item, chosen = move
        return costs[chosen] * (abs(room[chosen] - sizes[item]) - abs(room[chosen]))

    while waiting:
        item, chosen = min(product(waiting, range(len(targets))), key=added_error)
        bins[item] = chosen
        room[chosen] -= sizes[item]
        waiting.remove(item)
    return bins


def _subset_sum(sizes: Sequence[float], items: set[int], room: float) -> list[int]:
    """Fill a bin greedily, from each of the largest items in turn, and keep the fullest result.

    One start is not enough for a small bin, which its first item may all but fill.
    """
    fitting = sorted((item for item in items if sizes[item] <= room), key=lambda i: -sizes[i])
    fillings = (_greedy(sizes, fitting[start:], room) for start in range(_GREEDY_STARTS))
    return max(fillings, key=lambda taken: sum(sizes[item] for item in taken))


def _greedy(sizes: Sequence[float], items: list[int], room: float) -> list[int]:
    taken = []
    for item in items:
        if sizes[item] <= room:
            taken.append(item)
            room -= sizes[item]
    return taken
