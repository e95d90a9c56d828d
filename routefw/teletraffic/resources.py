"""The independent resources of a network, and the blocking on each for given loads.

One-way calls compete for a link. A duplex call holds a link and its reverse at once, so with
duplex demands the resource is the cable. A *cell* is one class of calls on one resource.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from routefw._compiling import kernel
from routefw.model import InputError, Network
from routefw.teletraffic.link import (
    Floats,
    Ints,
    erlang_b,
    erlang_b_reserved,
    fill_uniform_asymptotic,
    roberts_reserved,
)

FORWARD, BACKWARD, BOTH = range(3)
_CALLS_FOR_ASYMPTOTICS = 100
_LONGEST_RECURSION = 20_000_000


class Resources(NamedTuple):
    """The network as the kernels read it."""

    channels: Ints
    """[resource, direction]"""
    reserved: Ints
    """[resource, direction]: the channels that overflow must leave free."""
    sizes: Ints
    """[class]: channels per call. With trunk reservation, the second half is the overflow."""
    sides: Ints
    """[class]: the directions that a call holds. All ``BOTH`` unless ``mixed``."""
    cells: Ints
    """[link, column]: the position in a flattened [resource, class] array."""
    shift: int
    """From a cell to that of its overflow; 0 without trunk reservation."""
    mixed: bool
    asymptotic_from: int
    """A resource with this many channels takes the uniform asymptotic approximation."""


def lay_out(
    network: Network,
    channels: Ints,
    reserved: Ints,
    sizes: Sequence[int],
    duplex: Sequence[bool],
    exact: bool,
) -> Resources:
    """Number the cells. ``sizes`` has one entry a service, ``duplex`` the kinds of demand."""
    links = np.arange(len(network.links))
    partner = np.where(network.reverses < 0, links, network.reverses) if any(duplex) else links
    leads, resource = np.unique(np.minimum(links, partner), return_inverse=True)
    ends = np.stack([leads, partner[leads]], axis=1)
    mixed, reserving = len(duplex) > 1, bool(reserved.any())
    sides = np.repeat([FORWARD, BACKWARD, BOTH] if mixed else [BOTH], len(sizes))
    classes = len(sides) * (1 + reserving)

    asymptotic_from = 2**62 if exact or mixed or reserving else _CALLS_FOR_ASYMPTOTICS * max(sizes)
    if mixed or len(sizes) > 1:
        _require_short_recursions(network, np.where(channels < asymptotic_from, channels, 0))

    def first_class(is_duplex: bool) -> Ints:
        side = np.where(is_duplex, BOTH, np.where(links <= partner, FORWARD, BACKWARD))
        return np.asarray(side * len(sizes) * mixed, np.int64)

    firsts = [resource * classes + first_class(is_duplex) for is_duplex in duplex]
    cells = np.array([first + service for first in firsts for service in range(len(sizes))])
    return Resources(
        np.ascontiguousarray(channels[ends]),
        np.ascontiguousarray(reserved[ends]),
        np.resize(np.array(sizes, np.int64), classes),
        np.resize(sides, classes),
        np.ascontiguousarray(cells.T),
        len(sides) * reserving,
        mixed,
        asymptotic_from,
    )


def _require_short_recursions(network: Network, channels: Ints) -> None:
    if channels.max(initial=0) > _LONGEST_RECURSION:
        raise InputError(
            f"link {network.label(int(channels.argmax()))} has {channels.max():,} channels, and "
            f"the loss model can count {_LONGEST_RECURSION:,}; make the narrowest calls wider"
        )


@kernel
def fill_blocking(resources: Resources, erlangs: Floats, blocking: Floats) -> None:
    """The blocking of every cell, from its offered erlangs. Both are [resource, class]."""
    sizes = resources.sizes
    for r in range(len(erlangs)):
        channels = min(resources.channels[r, 0], resources.channels[r, 1])
        if channels >= resources.asymptotic_from:
            fill_uniform_asymptotic(erlangs[r], sizes, channels, blocking[r])
        elif len(sizes) == 1:
            blocking[r, 0] = erlang_b(erlangs[r, 0], channels // sizes[0])
        else:
            for k, value in enumerate(_resource_blocking(resources, r, erlangs[r])):
                blocking[r, k] = value


@kernel
def _resource_blocking(resources: Resources, r: int, erlangs: Floats) -> Floats:
    sizes, sides = resources.sizes, resources.sides
    channels, reserved = resources.channels[r], resources.reserved[r]
    if not resources.mixed:
        narrowest = min(channels[0], channels[1])
        open_to_all = min(channels[0] - reserved[0], channels[1] - reserved[1])
        return _link_blocking(erlangs, sizes, narrowest, narrowest - open_to_all)
    if not resources.shift:
        return _cable_blocking(erlangs, sizes, sides, channels)
    # Reservation breaks the product form. A duplex call then meets the worse direction.
    blocking = np.zeros(len(sizes))
    for side in (FORWARD, BACKWARD):
        holds = sides != 1 - side
        found = _link_blocking(erlangs * holds, sizes, channels[side], reserved[side])
        blocking = np.maximum(blocking, found * holds)
    return blocking


@kernel
def _link_blocking(erlangs: Floats, sizes: Ints, channels: int, reserved: int) -> Floats:
    if reserved and len(sizes) == 2:
        return np.array(erlang_b_reserved(erlangs[0], erlangs[1], channels, reserved))
    needs = sizes.copy()
    for overflow in range(len(sizes) // 2, len(sizes)):
        needs[overflow] += reserved
    return roberts_reserved(erlangs, sizes, needs, channels)


@kernel
def _cable_blocking(erlangs: Floats, sizes: Ints, sides: Ints, channels: Ints) -> Floats:
    """Exact blocking on a cable that carries duplex calls beside one-way calls in each direction.

    Given the channels that duplex calls hold, the two directions are independent.
    """
    most = max(channels[0], channels[1])
    forward = _log_cumulative(_log_weights(erlangs * (sides == FORWARD), sizes, most))
    backward = _log_cumulative(_log_weights(erlangs * (sides == BACKWARD), sizes, most))
    both = _log_weights(erlangs * (sides == BOTH), sizes, most)
    every_state = _log_states(both, forward, backward, channels[0], channels[1])
    blocking = np.empty(len(sizes))
    for k in range(len(sizes)):
        there = channels[0] - sizes[k] * (sides[k] != BACKWARD)
        back = channels[1] - sizes[k] * (sides[k] != FORWARD)
        with_room = _log_states(both, forward, backward, there, back)
        blocking[k] = max(-math.expm1(with_room - every_state), 0.0)
    return blocking


@kernel
def _log_weights(erlangs: Floats, sizes: Ints, channels: int) -> Floats:
    """The Kaufman–Roberts recursion in logarithms, since here every state is needed."""
    weight = np.full(channels + 1, -np.inf)
    weight[0] = 0.0
    offered = np.log(erlangs * sizes)
    for busy in range(1, channels + 1):
        for k in range(len(sizes)):
            if erlangs[k] > 0 and sizes[k] <= busy:
                weight[busy] = np.logaddexp(weight[busy], offered[k] + weight[busy - sizes[k]])
        weight[busy] -= math.log(busy)
    return weight


@kernel
def _log_cumulative(weight: Floats) -> Floats:
    for busy in range(1, len(weight)):
        weight[busy] = np.logaddexp(weight[busy], weight[busy - 1])
    return weight


@kernel
def _log_states(both: Floats, forward: Floats, backward: Floats, there: int, back: int) -> float:
    """The weight of the states that fit ``there`` and ``back`` channels."""
    total = -np.inf
    for held in range(min(there, back) + 1):
        term = both[held] + forward[there - held] + backward[back - held]
        if term > total - 40:
            total = np.logaddexp(total, term)
    return total
