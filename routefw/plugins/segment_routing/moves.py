"""The compiled moves of the local search."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from routefw import kernel
from routefw.plugins.segment_routing.pricing import Floats, Ints, Layout

_THRIFT = 1e-4
"""What any load costs, beside load on the fullest link. It keeps lists from wandering."""
_STEERING = 0.05
"""What it costs to steer one more demand, as a part of the fullest link's penalty."""
_DRAWS = 64
"""The most demands that are drawn in search of one that crosses a full link."""
_PAIRS_FOR_A_NODE = 2


class Problem(NamedTuple):
    """The arrays of ``Steps``. ``first``, ``links`` and ``amounts`` are its ``effects``."""

    layout: Layout
    first: Ints
    links: NDArray[np.uint32]
    amounts: Floats
    spent: Floats
    kinds: Ints
    first_rows: Ints
    mbps: Floats
    odds: Floats


class State(NamedTuple):
    rows: Ints
    utilization: Floats


@kernel
def improve(problem: Problem, state: State, sharpness: float, moves: int, seed: int) -> None:
    """Reroute demands that cross full links, whenever that lowers the sum of ``_penalty``."""
    np.random.seed(seed)
    rows, utilization = state
    count, nodes = len(utilization), problem.layout.nodes
    heat, prices, top = np.empty(count), np.empty(count), 0.0
    trial, costs = np.empty(rows.shape[1], np.int64), np.empty((2, nodes))
    pin = nodes * nodes
    for move in range(moves):
        if move % 64 == 0:
            top = 0.0
            for link in range(count):
                top = max(top, utilization[link])
            for link in range(count):
                # In Mbit/s, so that a step's heat adds up the shares of it on full links.
                capacity = 1 / problem.amounts[problem.first[pin + link]]
                heat[link] = capacity * math.exp(sharpness / 4 * (utilization[link] / top - 1))
        demand = 0
        for _ in range(_DRAWS):
            demand = np.searchsorted(problem.odds, np.random.random() * problem.odds[-1], "right")
            if np.random.random() < _list_cost(problem, demand, rows[demand], heat):
                break

        _book(problem, demand, rows[demand], -1.0, utilization, sharpness, top)
        for link in range(count):
            added = problem.mbps[demand] * problem.amounts[problem.first[pin + link]]
            rise = _penalty(utilization[link] + added, sharpness, top)
            prices[link] = (rise - _penalty(utilization[link], sharpness, top)) / added
        if _propose(problem, demand, rows[demand], prices, costs, trial):
            # The prices are exact only for a list that crosses a link wholly, and once.
            old = _book(problem, demand, rows[demand], 1.0, utilization, sharpness, top)
            _book(problem, demand, rows[demand], -1.0, utilization, sharpness, top)
            new = _book(problem, demand, trial, 1.0, utilization, sharpness, top)
            _book(problem, demand, trial, -1.0, utilization, sharpness, top)
            steered = _is_steered(trial, pin) - _is_steered(rows[demand], pin)
            if new + steered * _STEERING / sharpness < old * (1 - 1e-9):
                for place in range(len(trial)):
                    rows[demand, place] = trial[place]
        _book(problem, demand, rows[demand], 1.0, utilization, sharpness, top)


@kernel
def unsteer(problem: Problem, state: State, plain: Ints, demands: Ints, ceiling: float) -> None:
    """Give demands back to the IGP, in the order given, wherever no link then passes a ceiling."""
    rows, utilization = state
    again = True
    while again:
        again = False
        for demand in demands:
            differs, top = False, 0.0
            for place in range(rows.shape[1]):
                differs |= rows[demand, place] != plain[demand, place]
            if not differs:
                continue
            _book(problem, demand, rows[demand], -1.0, utilization, 1.0, ceiling)
            _book(problem, demand, plain[demand], 1.0, utilization, 1.0, ceiling)
            for link in range(len(utilization)):
                top = max(top, utilization[link])
            if top <= ceiling * (1 + 1e-12):
                again = True
                for place in range(rows.shape[1]):
                    rows[demand, place] = plain[demand, place]
            else:
                _book(problem, demand, plain[demand], -1.0, utilization, 1.0, ceiling)
                _book(problem, demand, rows[demand], 1.0, utilization, 1.0, ceiling)


@kernel(allocates=False)
def _is_steered(row: Ints, first_pin: int) -> int:
    return int(row[0] >= first_pin or (len(row) > 1 and row[1] >= 0))


@kernel(allocates=False)
def _penalty(utilization: float, sharpness: float, top: float) -> float:
    """Summed over the links, a maximum that is smooth enough to show a way down."""
    exponent = sharpness * (utilization / top - 1)
    steep = math.exp(min(exponent, 300.0)) * max(exponent - 299, 1.0) if exponent > -30 else 0.0
    return steep / sharpness + _THRIFT * utilization / top


@kernel
def _book(
    problem: Problem,
    demand: int,
    row: Ints,
    sign: float,
    utilization: Floats,
    sharpness: float,
    top: float,
) -> float:
    """Put a demand on a list, or with ``sign`` -1 take it off. Returns the rise in penalty."""
    rise = 0.0
    for step in row:
        at = problem.first_rows[demand] + step
        for entry in range(problem.first[at], problem.first[at + 1] if step >= 0 else 0):
            link = problem.links[entry]
            rise -= _penalty(utilization[link], sharpness, top)
            utilization[link] += sign * problem.mbps[demand] * problem.amounts[entry]
            rise += _penalty(utilization[link], sharpness, top)
    return rise


@kernel(allocates=False)
def _step_cost(problem: Problem, demand: int, step: int, prices: Floats) -> float:
    if problem.spent[problem.kinds[demand], step, 0] > 1:
        return np.inf
    total, at = 0.0, problem.first_rows[demand] + step
    for entry in range(np.uint64(problem.first[at]), np.uint64(problem.first[at + 1])):
        total += problem.amounts[entry] * prices[problem.links[entry]]
    return total


@kernel(allocates=False)
def _list_cost(problem: Problem, demand: int, row: Ints, prices: Floats) -> float:
    total = 0.0
    for step in row:
        if step >= 0:
            total += _step_cost(problem, demand, step, prices)
    return total


@kernel
def _propose(
    problem: Problem, demand: int, row: Ints, prices: Floats, costs: Floats, trial: Ints
) -> bool:
    """Cut some steps out of a list, and bridge the gap by up to three. False if none will do."""
    layout, length, spent = problem.layout, 0, problem.spent[problem.kinds[demand]]
    while length < len(row) and row[length] >= 0:
        length += 1
    cut, resume = 0, length
    if np.random.random() < 0.5:
        cut = np.random.randint(0, length)
        resume = np.random.randint(cut + 1, length + 1)
    nodes, start, end = layout.nodes, layout.starts[row[cut]], layout.ends[row[resume - 1]]
    room, hops, delay = len(row) - length + resume - cut, 1.0, 1.0
    for place in range(length):
        if not cut <= place < resume:
            hops, delay = hops - spent[row[place], 0], delay - spent[row[place], 1]
    for node in range(nodes):
        costs[0, node] = _step_cost(problem, demand, start * nodes + node, prices)
        costs[1, node] = _step_cost(problem, demand, node * nodes + end, prices)

    # A bridge is a step, with a node segment before it and after it where those are needed.
    least, chosen = np.inf, -1
    for choice in range(1 + nodes * (1 + _PAIRS_FOR_A_NODE) + len(layout.pins)):
        if choice <= nodes:
            step = start * nodes + (choice - 1 if choice else end)
        elif choice <= nodes + len(layout.pins):
            step = layout.pins[choice - nodes - 1]
        else:
            step = np.random.randint(0, nodes * nodes)
        near, far = layout.starts[step], layout.ends[step]
        before, after = start * nodes + near, far * nodes + end
        total = costs[0, near] + costs[1, far]
        if (
            total < least
            and near != far
            and 1 + (near != start) + (far != end) <= room
            and spent[before, 0] + spent[step, 0] + spent[after, 0] <= hops
            and spent[before, 1] + spent[step, 1] + spent[after, 1] <= delay
        ):
            total += (
                costs[0, far]
                if step == start * nodes + far
                else _step_cost(problem, demand, step, prices)
            )
            if total < least * (1 - 1e-9):
                least, chosen = total, step
    if chosen < 0:
        return False

    near, far, filled = layout.starts[chosen], layout.ends[chosen], cut
    for place in range(len(row)):
        trial[place] = row[place] if place < cut else -1
    for step in (start * nodes + near, chosen, far * nodes + end):
        if layout.starts[step] != layout.ends[step]:
            trial[filled] = step
            filled += 1
    for place in range(resume, length):
        trial[filled + place - resume] = row[place]
    return True
