"""Cut traffic back until it fits, and give out the room that is left."""

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import kernel
from routefw.optimize.multipath.mix import Floats, Indices, Links, Mix, Paths


def fitted(
    mix: Mix, mbps: Floats, optional: NDArray[np.bool_], room_mbps: Floats, prices: Floats
) -> Mix:
    """Take optional traffic off links without room, dearest path first; then add, cheapest first.

    In the result, what is turned away has no share at all. ``room_mbps`` is kept up to date.
    """
    paths, owners = mix.paths, mix.paths.owners
    shares = mix.shares * (paths.sizes > 0)
    rows = np.flatnonzero((optional & (mbps > 0))[owners] & (paths.sizes > 0))
    rows = rows[np.argsort(paths.sums(prices)[rows])]
    missing = np.maximum(1 - mix.admitted(len(mbps)), 0)
    arrays = paths.offsets, paths.links, owners, shares, mbps, missing, room_mbps
    _use_room(*arrays, rows[::-1].copy(), False)
    _use_room(*arrays, rows, True)
    return Mix(paths, shares)


def topped_up(mix: Mix, offered: Paths, mbps: Floats, missing: Floats, room_mbps: Floats) -> Mix:
    """Put what is ``missing`` of each commodity on its offered path, the worst served first."""
    shares, owners = np.zeros(len(offered)), offered.owners
    rows = np.argsort((mix.admitted(len(mbps)) * mbps)[owners], kind="stable")
    _use_room(offered.offsets, offered.links, owners, shares, mbps, missing, room_mbps, rows, True)
    return mix.plus(offered, shares).merged()


@kernel(allocates=False)
def _use_room(
    offsets: Indices,
    links: Links,
    owners: Indices,
    shares: Floats,
    mbps: Floats,
    missing: Floats,
    room_mbps: Floats,
    rows: Indices,
    adding: bool,
) -> None:
    for path in rows:
        owner = owners[path]
        low, high = (0.0, missing[owner]) if adding else (-shares[path], 0.0)
        if low < high:
            room = np.inf
            for link in links[offsets[path] : offsets[path + 1]]:
                room = min(room, room_mbps[np.uint32(link)])
            change = min(max(room / mbps[owner], low), high)
            if change != 0:
                shares[path] += change
                missing[owner] -= change
                for link in links[offsets[path] : offsets[path + 1]]:
                    room_mbps[np.uint32(link)] -= change * mbps[owner]
