"""Put each VPN's demand whole on one of its aggregate's LSPs (OPT3)."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from routefw import Path
from routefw.optimize import Split
from routefw.plugins.vpn_te.job import Indices, Job
from routefw.plugins.vpn_te.layout import Layout, Shares


def assign_vpns(job: Job, demands: Indices, commodity_of: Indices, split: Split) -> Layout:
    """Lay out demands so that each LSP gets as nearly as possible its share in ``split``."""
    paths = split.paths.tuples()
    starts = np.searchsorted(split.owners, np.arange(split.owners[-1] + 2)).tolist()
    shares: dict[int, Shares] = {}
    divided: dict[int, list[int]] = {}
    for demand, commodity in zip(demands.tolist(), commodity_of.tolist(), strict=True):
        if starts[commodity + 1] - starts[commodity] == 1:
            shares[demand] = {paths[starts[commodity]]: 1.0}
        else:
            divided.setdefault(commodity, []).append(demand)
    for commodity, members in divided.items():
        lsps = slice(starts[commodity], starts[commodity + 1])
        shares |= _divide(job, members, paths[lsps], split.shares[lsps].tolist())
    return Layout(job, shares)


def _divide(
    job: Job, members: list[int], paths: list[Path], shares: list[float]
) -> dict[int, Shares]:
    """Pack one aggregate's VPNs. Its demand without a VPN, if it has one, fills the gaps."""
    scenario = job.scenario
    vpns = [demand for demand in members if scenario.demands[demand].vpn is not None]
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

    Bins are filled from the smallest up, each by a greedy subset sum that skips an item too large
    for it. Whatever is left over goes, the best move first, where it adds the least error.
    """
    bins, room = [0] * len(sizes), list(targets)
    waiting = sorted(range(len(sizes)), key=lambda item: -sizes[item])
    for chosen in sorted(range(len(targets)), key=targets.__getitem__):
        skipped = []
        for item in waiting:
            if sizes[item] <= room[chosen]:
                bins[item] = chosen
                room[chosen] -= sizes[item]
            else:
                skipped.append(item)
        waiting = skipped

    def added_error(move: tuple[int, int]) -> float:
        item, chosen = move
        return costs[chosen] * (abs(room[chosen] - sizes[item]) - abs(room[chosen]))

    while waiting:
        item, chosen = min(product(waiting, range(len(targets))), key=added_error)
        bins[item] = chosen
        room[chosen] -= sizes[item]
        waiting.remove(item)
    return bins
