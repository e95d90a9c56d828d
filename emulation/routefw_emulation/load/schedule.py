"""When each packet of a run leaves, and in which flow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from routefw.model.arrays import Floats, Ints, offsets_of
from routefw_emulation.load.timetable import Timetable
from routefw_emulation.traffic.offering import FRAME_MBIT
from routefw_emulation.traffic.probing import Flow

LEAD_S = 1.0
"""The first matrix starts this long before the run, to fill queues and to empty meters."""

CLUMP = 8
"""A trunk's packets fall at random within the time of so many: random spacing, at an exact rate."""

_FLOWS, _LEAST_FLOWS = 8192, 8


class Schedule(NamedTuple):
    """``demands`` is by flow. ``chosen``, a flow, and ``due_s`` are by packet, in order of time."""

    flows: list[Flow]
    demands: Ints
    chosen: Ints
    due_s: Floats


def draw_schedule(timetable: Timetable, new_flow: Callable[..., Flow]) -> Schedule:
    """Every demand is offered, routed or not, and a duplex one in both directions."""
    plan = timetable.plan
    keys, duplex = list(plan.scenario.demand_index), plan.scenario.demand_arrays.duplex
    keys += [(target, source, *rest) for source, target, *rest in np.array(keys, object)[duplex]]
    demands = np.append(np.arange(len(duplex)), np.flatnonzero(duplex))
    times_s = np.array([-LEAD_S, *timetable.starts_s[1:], timetable.latest_end_s])
    rates = timetable.mbps[:, demands] / FRAME_MBIT
    so_far = np.cumsum([np.zeros(len(demands)), *(rates * np.diff(times_s)[:, None])], axis=0)
    # The least meter holds four packets, and would drop from a clump what it should pass.
    clump = 1 if (plan.arrays.admitted[plan.arrays.trunks] < 1).any() else CLUMP
    random = np.random.default_rng(plan.seed)
    due_s = [np.interp(_places(count[-1], clump, random), count, times_s) for count in so_far.T]

    peaks = rates.max(axis=0)
    counts = np.maximum(np.ceil(_FLOWS * peaks / peaks.sum()), _LEAST_FLOWS).astype(np.int64)
    counts = np.minimum(counts, list(map(len, due_s)))
    flows = [new_flow(*key) for key, count in zip(keys, counts, strict=True) for _ in range(count)]
    chosen = [
        first + np.arange(len(times)) % max(count, 1)
        for first, count, times in zip(offsets_of(counts), counts, due_s, strict=False)
    ]
    order = np.argsort(all_s := np.concatenate(due_s))
    return Schedule(flows, np.repeat(demands, counts), np.concatenate(chosen)[order], all_s[order])


def _places(packets: float, clump: int, random: np.random.Generator) -> Floats:
    """Rising numbers from 0 to ``packets``, about one apart."""
    clumps = np.arange(int(packets) + 2 * clump) // clump
    places = np.sort(clumps + random.random(len(clumps)) - random.random()) * clump
    return places[(places >= 0) & (places < packets)]
