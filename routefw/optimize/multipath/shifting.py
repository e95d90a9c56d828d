"""Move each commodity's traffic to its cheapest path, under prices that rise with the load."""

import math
from typing import Any

import numpy as np

from routefw._compiling import kernel
from routefw.model.arrays import offsets_of
from routefw.optimize.multipath.mix import Floats, Indices, Links, Mix, Paths

_LINK = np.dtype([(name, "f8") for name in ("cost", "price", "rate", "room", "mark")])
_SWEEPS = 4
_LEAST_PRICE = 1e-200
_NEWTON_STEPS = 8


def shifted(
    mix: Mix,
    offered: Paths,
    mbps: Floats,
    worths: Floats,
    costs: Floats,
    prices: Floats,
    rates: Floats,
    room_mbps: Floats | float = math.inf,
    *,
    rng: np.random.Generator,
) -> tuple[Mix, Floats]:
    """The routing after a few sweeps over the paths in use and those offered, and its prices.

    A Mbit/s pays a link's cost and its price, and multiplies that price by exp(rate). On an empty
    path it pays its commodity's worth. No link takes more than its room.
    """
    if np.count_nonzero(mix.shares) < 0.7 * len(mix.shares):
        mix = mix.in_use()
    rows = np.flatnonzero(np.append(mix.shares > 0, np.ones(len(offered), bool)))
    mix = mix.plus(offered)
    owners = mix.paths.owners
    choices = np.bincount(owners[rows], minlength=len(mbps)) * (mbps > 0)
    movers, turns = rng.permutation(np.flatnonzero(choices > 1)), np.full(len(mbps), -1)
    turns[movers] = np.arange(len(movers))
    rows = rows[turns[owners[rows]] >= 0]
    rows = rows[np.argsort(turns[owners[rows]] * len(owners) + rows)]
    # A copy in the order of the visits is read several times faster than the paths where they lie.
    part, state = mix.take(rows), np.zeros(len(prices), _LINK)
    state["cost"], state["price"], state["rate"], state["room"] = costs, prices, rates, room_mbps
    traffic = offsets_of(choices[movers]), mbps[movers], worths[movers]
    scratch = np.empty(len(state) + 1, np.int32)
    for _ in range(_SWEEPS):
        _sweep(state, part.paths.offsets, part.paths.links, part.shares, *traffic, scratch)
    mix.shares[rows] = part.shares
    return mix, state["price"].copy()


@kernel(allocates=False, fastmath={"reassoc", "contract"}, error_model="numpy")
def _sweep(
    state: Any,
    offsets: Indices,
    links: Links,
    shares: Floats,
    starts: Indices,
    mbps: Floats,
    worths: Floats,
    scratch: Links,
) -> None:
    """Visit each commodity in turn. Number ``k`` has paths ``starts[k]`` to ``starts[k + 1]``."""
    for commodity in range(len(mbps)):
        best, least = 0, np.inf
        for path in range(starts[commodity], starts[commodity + 1]):
            paid = 0.0 if offsets[path + 1] > offsets[path] else worths[commodity]
            for link in links[offsets[path] : offsets[path + 1]]:
                paid += state[np.uint32(link)].cost + state[np.uint32(link)].price
            if paid < least:
                best, least = path, paid
        for path in range(starts[commodity], starts[commodity + 1]):
            if path != best and shares[path] > 0:
                old = links[offsets[path] : offsets[path + 1]]
                new = links[offsets[best] : offsets[best + 1]]
                left = scratch[: _only_in(state, old, new, scratch)]
                joined = scratch[len(left) :]
                joined = joined[: _only_in(state, new, old, joined)]
                saved = 0.0 if len(old) else worths[commodity]
                spent = 0.0 if len(new) else worths[commodity]
                carried = most = shares[path] * mbps[commodity]
                for link in joined:
                    most = min(most, state[np.uint32(link)].room)
                moved = _step(state, left, joined, saved, spent, most) if most > 0 else 0.0
                if moved > 0:
                    _reprice(state, left, -moved)
                    _reprice(state, joined, moved)
                    share = min(moved / mbps[commodity], shares[path])
                    share = share if moved < carried else shares[path]
                    shares[path] -= share
                    shares[best] += share


@kernel(allocates=False)
def _only_in(state: Any, these: Links, those: Links, found: Links) -> int:
    count = 0
    for link in those:
        state[np.uint32(link)].mark = 1.0
    for link in these:
        found[count] = link
        count += state[np.uint32(link)].mark == 0.0
    for link in those:
        state[np.uint32(link)].mark = 0.0
    return count


@kernel(allocates=False, error_model="numpy")
def _step(state: Any, left: Links, joined: Links, saved: float, spent: float, most: float) -> float:
    """The Mbit/s, up to ``most``, after which the links joined cost what the links left do.

    Newton's method on the logarithm of the ratio of the two, which is nearly linear. On their
    difference it diverges.
    """
    low, high, moved, first = 0.0, most, 0.0, 0.0
    for _ in range(_NEWTON_STEPS):
        falling, fall = _paid(state, left, -moved, saved)
        rising, rise = _paid(state, joined, moved, spent)
        if falling <= rising and moved == 0:
            return 0.0
        if falling >= rising and moved == most:
            return most
        imbalance = math.log(falling / rising)
        if moved == 0:
            first = imbalance
        elif abs(imbalance) < 0.3 * min(first, 1.0):
            return moved
        low, high = (moved, high) if imbalance > 0 else (low, moved)
        moved = min(moved + imbalance / (rise / rising + fall / falling), most)
        if not (low < moved < high or (moved == most and imbalance > 0 and high == most)):
            moved = (low + high) / 2
    return low


@kernel(allocates=False)
def _paid(state: Any, links: Links, added: float, total: float) -> tuple[float, float]:
    """What a Mbit/s pays on some links once they carry ``added`` more, and its derivative."""
    slope = 0.0
    for number in links:
        link = state[np.uint32(number)]
        price = link.price * _exp(link.rate * added)
        total, slope = total + link.cost + price, slope + price * link.rate
    return total + _LEAST_PRICE, slope


@kernel(allocates=False)
def _reprice(state: Any, links: Links, added: float) -> None:
    for number in links:
        link = state[np.uint32(number)]
        link.price = max(link.price * _exp(link.rate * added), _LEAST_PRICE)
        link.room -= added


@kernel(allocates=False)
def _exp(x: float) -> float:
    """Most moves are tiny beside a link, and the series is several times quicker."""
    if abs(x) < 0.02:
        return 1 + x * (1 + x * (0.5 + x * (1 / 6)))
    return math.exp(min(x, 400.0))
