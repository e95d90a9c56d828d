"""Every flow's routes as arrays."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import kernel
from routefw.model import Path
from routefw.teletraffic.link import Floats, Ints


class Routes(NamedTuple):
    """A pool of paths, and those that each flow tries. To change a route, set one integer."""

    paths: NDArray[np.int32]
    """[path, hop]: link ids, padded with −1. See ``pad_paths``."""
    choices: NDArray[np.int32]
    """[flow, slot]: a row of ``paths``, or −1. Slot 0 is the first choice; alternates follow."""
    sticky: NDArray[np.bool_] | None = None
    """[flow]: whether overflow tries one sticky random alternate. By default, each in turn."""


def pad_paths(paths: Sequence[Path]) -> NDArray[np.int32]:
    """Paths as the rows of one array, padded with −1."""
    hops = np.fromiter(map(len, paths), np.int64, len(paths))
    padded = np.full((len(paths), hops.max(initial=1)), -1, np.int32)
    padded[np.arange(padded.shape[1]) < hops[:, None]] = np.fromiter(chain(*paths), np.int32)
    return padded


class Flows(NamedTuple):
    """``Routes`` and their traffic, without gaps, as the kernels read them.

    Flow *f* has the routes from ``first_route[f]`` up to ``first_route[f + 1]``, its first choice
    first. In the same way ``first_hop`` gives each route's part of ``cells``. Indices are unsigned,
    which spares the kernels a test for negative ones.
    """

    erlangs: Floats
    sticky: NDArray[np.bool_]
    overlapping: NDArray[np.bool_]
    """[flow]: whether one call can be offered to the same link twice."""
    first_route: NDArray[np.uint32]
    first_hop: NDArray[np.uint32]
    cells: NDArray[np.uint32]
    slots: NDArray[np.uint32]
    """[route]: its position in a flattened [flow, slot] array."""


@kernel(boundscheck=True)
def list_routes(
    paths: NDArray[np.int32], choices: NDArray[np.int32], columns: Ints, cell_of: Ints, shift: int
) -> tuple[NDArray[np.uint32], ...]:
    """The last four arrays of ``Flows``. ``shift`` leads from a cell to that of its overflow."""
    flows, width = choices.shape
    first_route, first_hop = np.zeros(flows + 1, np.uint32), np.zeros(choices.size + 1, np.uint32)
    cells = np.empty(choices.size * paths.shape[1], np.uint32)
    slots = np.empty(choices.size, np.uint32)
    routes = hops = 0
    for flow in range(flows):
        for slot in range(width if choices[flow, 0] >= 0 else 0):
            path = choices[flow, slot]
            if path >= 0:
                for hop in range(paths.shape[1]):
                    if paths[path, hop] < 0:
                        break
                    cells[hops] = cell_of[paths[path, hop], columns[flow]] + (shift if slot else 0)
                    hops += 1
                slots[routes] = flow * width + slot
                routes += 1
                first_hop[routes] = hops
        first_route[flow + 1] = routes
    return first_route, first_hop[: routes + 1], cells[:hops], slots[:routes]


@kernel
def mark_overlaps(flows: Flows, cell_count: int, shift: int) -> None:
    """Fill ``flows.overlapping``. A call meets only one of its sticky alternates."""
    first_route, first_hop, cells = flows.first_route, flows.first_hop, flows.cells
    last_user = np.full(cell_count, -1)
    for flow in range(len(flows.erlangs)):
        flows.overlapping[flow] = False
        for route in range(first_route[flow], first_route[flow + 1]):
            is_first = route == first_route[flow]
            for hop in range(first_hop[route], first_hop[route + 1]):
                cell = cells[hop] + (shift if is_first else 0)
                if last_user[cell] == flow:
                    flows.overlapping[flow] = True
                if is_first or not flows.sticky[flow]:
                    last_user[cell] = flow
