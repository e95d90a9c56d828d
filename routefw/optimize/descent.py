"""Local search for a ``ChoiceProblem``: move one flow at a time while that pays."""

from typing import NamedTuple

import numpy as np

from routefw._compiling import kernel
from routefw.optimize.choices import ChoiceProblem
from routefw.optimize.program import Floats, Indices

_MOST_SWEEPS = 8


class Penalties(NamedTuple):
    """What the search pays per unit of overload and of overspending, and earns for saving."""

    overload: float
    overspending: float
    saving: float


class _Options(NamedTuple):
    starts: Indices
    first_entry: Indices
    links: Indices
    loads: Floats


class _Links(NamedTuple):
    """Row 0 of ``slopes``, ``gradients`` and ``totals`` is the cost, and row 1 the spending."""

    knots: Floats
    slopes: Floats
    loads: Floats
    gradients: Floats
    totals: Floats


def descend(problem: ChoiceProblem, selection: Indices, penalties: Penalties) -> Indices:
    """Improve a selection, largest flows first. Limits are only priced, so it may exceed them."""
    choices, (spending, limit) = problem.choices, problem.binding_budget
    matrix, count = choices.loads, len(problem.knots)
    options = _Options(choices.starts, matrix.indptr, matrix.indices, matrix.data)
    slopes = np.pad(np.stack([problem.slopes, spending]), ((0, 0), (0, 0), (0, 1)), "edge")
    slopes[0, :, -1] += penalties.overload
    knots = np.column_stack([problem.knots, np.full(count, np.inf)])
    links = _Links(knots, slopes, np.zeros(count), np.zeros((2, count)), np.array([0.0, -limit]))
    _fill(links, choices.link_loads(selection))
    selection, order = selection.copy(), np.argsort(-choices.sizes, kind="stable")
    for _ in range(_MOST_SWEEPS):
        if not _sweep(options, links, penalties.overspending, penalties.saving, order, selection):
            break
    return selection


@kernel
def _sweep(
    options: _Options, links: _Links, over: float, under: float, order: Indices, selection: Indices
) -> int:
    moved = 0
    for flow in order:
        price = over if links.totals[1] > 0 else under
        current = _tangent(options, links, price, selection[flow])
        for option in range(options.starts[flow], options.starts[flow + 1]):
            # The merit is convex, so a move that does not pay along the tangent cannot pay.
            if _tangent(options, links, price, option) >= current * (1 - 1e-12):
                continue
            before = _merit(links, over, under)
            _move(options, links, selection[flow], option)
            if _merit(links, over, under) < before - 1e-12 * links.totals[0]:
                selection[flow] = option
                current = _tangent(options, links, price, option)
                moved += 1
            else:
                _move(options, links, option, selection[flow])
    return moved


@kernel
def _merit(links: _Links, over: float, under: float) -> float:
    excess = links.totals[1]
    return float(links.totals[0] + (over if excess > 0 else under) * excess)


@kernel(inline="always")
def _tangent(options: _Options, links: _Links, price: float, option: int) -> float:
    total = 0.0
    for entry in range(options.first_entry[option], options.first_entry[option + 1]):
        link = options.links[entry]
        total += options.loads[entry] * (
            links.gradients[0, link] + price * links.gradients[1, link]
        )
    return total


@kernel
def _move(options: _Options, links: _Links, old: int, new: int) -> None:
    for option, sign in ((old, -1.0), (new, 1.0)):
        for entry in range(options.first_entry[option], options.first_entry[option + 1]):
            _add(links, options.links[entry], sign * options.loads[entry])


@kernel
def _fill(links: _Links, loads: Floats) -> None:
    for link in range(len(loads)):
        _add(links, link, loads[link])


@kernel(inline="always")
def _add(links: _Links, link: int, load: float) -> None:
    old, new = links.loads[link], max(links.loads[link] + load, 0.0)
    links.loads[link] = new
    for piece in range(links.slopes.shape[2]):
        low, high = links.knots[link, piece], links.knots[link, piece + 1]
        if low > max(old, new):
            break
        change = min(max(new, low), high) - min(max(old, low), high)
        for row in range(2):
            links.totals[row] += change * links.slopes[row, link, piece]
            if low < new or piece == 0:
                links.gradients[row, link] = links.slopes[row, link, piece]
