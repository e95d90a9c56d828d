"""Blocking on one link. Every function is compiled, and other kernels may call it."""

import math

import numpy as np
from numpy.typing import NDArray

from routefw._compiling import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_TOO_LARGE = 1e150


@kernel
def erlang_b(erlangs: float, channels: int) -> float:
    """The part of Poisson traffic that finds every channel busy.

    Sums the series 1/B = Σ C!/((C−k)! aᵏ) until its terms stop counting: O(√C) of them at worst.
    """
    if erlangs <= 0:
        return 0.0 if channels > 0 else 1.0
    term = total = 1.0
    for busy in range(channels, 0, -1):
        term *= busy / erlangs
        total += term
        if term < 1e-17 * total:
            break
        if total > 1e300:
            return 0.0
    return 1 / total


@kernel
def erlang_b_reserved(
    first: float, overflow: float, channels: int, reserved: int
) -> tuple[float, float]:
    """Blocking of first-choice and of overflow erlangs, when overflow must leave channels free."""
    shared = max(channels - reserved, 0)
    full = overflow_blocking = erlang_b(first + overflow, shared)
    for busy in range(shared + 1, channels + 1):
        rise = full * first / busy
        full, overflow_blocking = rise / (1 + rise), (overflow_blocking + rise) / (1 + rise)
    return full, overflow_blocking


@kernel
def kaufman_roberts(erlangs: Floats, sizes: Ints, channels: int) -> Floats:
    """The blocking of each class, whose calls take ``sizes`` channels. Exact; O(C · classes)."""
    return roberts_reserved(erlangs, sizes, sizes, channels)


@kernel
def roberts_reserved(erlangs: Floats, sizes: Ints, needs: Ints, channels: int) -> Floats:
    """Blocking when a call is let in only if ``needs`` channels are free.

    Roberts' approximation of trunk reservation; exact where ``needs`` equals ``sizes``.
    """
    widest, offered = sizes.max(), erlangs * sizes
    # The states below zero are stored too, so that the loop need not test for them.
    weight = np.zeros(widest + channels + 1)
    weight[widest] = total = 1.0
    window = max(widest, needs.max())
    for busy in range(1, channels + 1):
        here, inflow = widest + busy, 0.0
        for k in range(len(sizes)):
            if busy - sizes[k] + needs[k] <= channels:
                inflow += offered[k] * weight[here - sizes[k]]
        weight[here] = inflow / busy
        total += weight[here]
        if total > _TOO_LARGE:
            # Older states are never read again; they live on in the total.
            weight[max(here - window, 0) : here + 1] /= total
            total = 1.0
    blocking = np.ones(len(sizes))
    for k in range(len(sizes)):
        if needs[k] <= channels:
            blocking[k] = min(weight[len(weight) - needs[k] :].sum() / total, 1.0)
    return blocking


@kernel
def uniform_asymptotic(erlangs: Floats, sizes: Ints, channels: int) -> Floats:
    """Mitra and Morrison's approximation to ``kaufman_roberts``, in O(classes).

    It is meant for a link that holds a hundred or more of its widest calls, at any load.
    """
    blocking = np.empty(len(sizes))
    fill_uniform_asymptotic(erlangs, sizes, channels, blocking)
    return blocking


@kernel(error_model="numpy")
def fill_uniform_asymptotic(erlangs: Floats, sizes: Ints, channels: int, blocking: Floats) -> None:
    """``uniform_asymptotic`` into ``blocking``: a new array would cost as much as the formula."""
    tilt = _saddle_point(erlangs, sizes, channels)
    if tilt == math.inf:
        blocking[:] = 0.0
        return
    exponent = variance = skew = 0.0
    for k in range(len(sizes)):
        if erlangs[k] > 1e-100:
            x = sizes[k] * tilt
            growth = math.exp(x)
            exponent += erlangs[k] * _divergence(x, growth)
            variance += erlangs[k] * sizes[k] ** 2 * growth
            skew += erlangs[k] * sizes[k] ** 3 * growth
    full = _full_probability(tilt, exponent, variance, skew)
    for k in range(len(sizes)):
        states = float(sizes[k])
        if sizes[k] > 1 and tilt != 0:
            states = math.expm1(min(sizes[k] * tilt, 700.0)) / math.expm1(tilt)
        blocking[k] = min(full * states, 1.0)


@kernel(error_model="numpy")
def _saddle_point(erlangs: Floats, sizes: Ints, channels: int) -> float:
    """The t at which Σ a d e^(dt) = C; infinite for a link so idle that nothing is blocked."""
    if len(sizes) == 1:
        offered = erlangs[0] * sizes[0]
        return math.log(channels / offered) / sizes[0] if offered > channels / 1000 else math.inf
    tilt = 0.0
    for iteration in range(100):
        mean = variance = 0.0
        for k in range(len(sizes)):
            if erlangs[k] > 1e-100:
                offered = erlangs[k] * sizes[k] * (math.exp(sizes[k] * tilt) if iteration else 1.0)
                mean += offered
                variance += offered * sizes[k]
        if iteration == 0 and mean <= channels / 1000:
            return math.inf
        # Newton's method on log(mean), which is convex: only its first step can overshoot.
        miss = math.log(channels / mean)
        tilt += miss * mean / variance
        if abs(miss) < 1e-7:
            break
        if iteration == 0:
            for k in range(len(sizes)):
                if erlangs[k] > 1e-100 and sizes[k] * tilt > 5:
                    tilt = min(tilt, math.log(channels / (erlangs[k] * sizes[k])) / sizes[k])
    return tilt


@kernel(inline="always")
def _divergence(x: float, growth: float) -> float:
    """x eˣ − eˣ + 1, whose terms cancel near zero."""
    if abs(x) > 0.03:
        return (x - 1) * growth + 1
    return x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * (1 / 144 + x / 840)))))


@kernel(error_model="numpy")
def _full_probability(tilt: float, exponent: float, variance: float, skew: float) -> float:
    """The chance that exactly C channels are busy. ``exponent`` is the paper's −F(z*)."""
    deviation = math.sqrt(variance)
    excess = -math.copysign(math.sqrt(2 * exponent), tilt)
    if abs(excess) < 1e-5:
        correction = (1 / 2 + skew / (6 * variance)) / deviation
    else:
        correction = -1 / (deviation * math.expm1(tilt)) - 1 / excess
    return 1 / (deviation * (_mills_ratio(excess) + correction))


@kernel
def _mills_ratio(x: float) -> float:
    """The normal law's tail beyond x, over its density at x."""
    if x < 35:
        return math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2)
    return 1 / (x + 1 / (x + 2 / (x + 3 / (x + 4 / x))))
