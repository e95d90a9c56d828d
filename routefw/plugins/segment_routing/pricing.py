"""The cheapest segment lists from one node, within a service's limits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw import kernel

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_CHEAPER = 1 - 1e-12
"""Another segment must save more than a rounding error."""


class Layout(NamedTuple):
    """Each step's two ends, and the numbers of the link steps that are worth taking."""

    nodes: int
    starts: Ints
    ends: Ints
    pins: Ints


@kernel
def cheapest_from(
    layout: Layout, costs: Floats, spent: Floats, source: int, most: int
) -> tuple[Ints, Floats]:
    """For each target, the steps of its cheapest list, and their cost; infinite without a list.

    Each round adds a segment to the lists that the last one found. A node keeps every list that no
    other beats in cost, hops and delay together, so without limits it keeps the cheapest alone.
    """
    nodes = layout.nodes
    # A label is a list so far: its node, cost, hops, delay, last step, the label that it extends,
    # and the label that reached this node before it.
    labels = [(source, 0.0, 0.0, 0.0, -1, -1, -1)]
    newest, best, least = np.full(nodes, -1), np.full(nodes, -1), np.full(nodes, np.inf)
    free_of_limits = np.full(nodes, np.inf)
    free_of_limits[source], first = -np.inf, 0
    for _ in range(most):
        end = len(labels)
        for number in range(first, end):
            node, cost, hops, delay, _, _, rival = labels[number]
            later = newest[node]
            while later > number and (later >= end or not _beats(labels[later], cost, hops, delay)):
                later = labels[later][6]
            if later > number:
                continue
            for choice in range(nodes + len(layout.pins)):
                step = node * nodes + choice if choice < nodes else layout.pins[choice - nodes]
                to, total = layout.ends[step], cost + costs[step]
                if total >= free_of_limits[to] * _CHEAPER or layout.starts[step] != node:
                    continue
                more_hops, more_delay = hops + spent[step, 0], delay + spent[step, 1]
                rival = newest[to]
                while rival >= 0 and not _beats(labels[rival], total, more_hops, more_delay):
                    rival = labels[rival][6]
                if rival >= 0 or more_hops > 1 or more_delay > 1:
                    continue
                labels.append((to, total, more_hops, more_delay, step, number, newest[to]))
                newest[to] = len(labels) - 1
                if total < least[to] * _CHEAPER:
                    best[to], least[to] = newest[to], total
                if more_hops == 0 and more_delay == 0:
                    free_of_limits[to] = total
        first = end

    lists = np.full((nodes, most), -1)
    for target in range(nodes):
        number = best[target]
        while number > 0:
            for place in range(most - 1, 0, -1):
                lists[target, place] = lists[target, place - 1]
            lists[target, 0], number = labels[number][4], labels[number][5]
    return lists, least


@kernel(allocates=False)
def _beats(
    label: tuple[int, float, float, float, int, int, int], cost: float, hops: float, delay: float
) -> bool:
    return label[1] * _CHEAPER <= cost and label[2] <= hops and label[3] <= delay
