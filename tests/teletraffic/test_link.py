"""One link, against closed forms and enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

from routefw.teletraffic import erlang_b, kaufman_roberts, uniform_asymptotic
from routefw.teletraffic.link import erlang_b_reserved, roberts_reserved

SIZES = np.array([40, 24, 1])
MIX = np.array([0.4, 0.4, 0.2]) / SIZES


@pytest.mark.parametrize("channels", [0, 1, 2, 10, 100])
@pytest.mark.parametrize("erlangs", [0.01, 1, 9.5, 100, 5000])
def test_erlang_b_matches_exact_arithmetic(erlangs, channels):
    terms = [Fraction(erlangs) ** k / math.factorial(k) for k in range(channels + 1)]
    expected = float(terms[-1] / sum(terms))
    assert erlang_b(float(erlangs), channels) == pytest.approx(expected, rel=1e-12, abs=1e-299)


@pytest.mark.parametrize("load", [0.99, 0.999, 1.0, 1.001, 1.02])
def test_every_formula_is_stable_on_a_million_channels(load):
    channels, erlangs, one = 10**6, load * 10**6, np.array([1])
    expected = poisson.pmf(channels, erlangs) / poisson.cdf(channels, erlangs)
    assert erlang_b(erlangs, channels) == pytest.approx(expected, rel=1e-6)
    for formula in (kaufman_roberts, uniform_asymptotic):
        assert formula(np.array([erlangs]), one, channels)[0] == pytest.approx(expected, rel=1e-6)


def test_an_idle_link_blocks_only_the_calls_that_are_too_wide():
    assert (erlang_b(0.0, 5), erlang_b(0.0, 0), erlang_b(1.0, 10**6)) == (0, 1, 0)
    assert kaufman_roberts(np.zeros(3), SIZES, 30).tolist() == [1, 0, 0]
    assert uniform_asymptotic(np.zeros(3), SIZES, 5000).tolist() == [0, 0, 0]


@given(
    st.lists(st.tuples(st.floats(0, 30), st.integers(1, 6)), min_size=1, max_size=3),
    st.integers(0, 14),
)
def test_kaufman_roberts_matches_the_product_form(classes, channels):
    erlangs, sizes = map(np.array, zip(*classes, strict=True))
    total, blocked = 0.0, np.zeros(len(sizes))
    for calls in itertools.product(*(range(channels // size + 1) for size in sizes)):
        if (busy := sizes @ calls) <= channels:
            weight = math.prod(
                a**n / math.factorial(n) for a, n in zip(erlangs, calls, strict=True)
            )
            total += weight
            blocked += weight * (busy + sizes > channels)
    assert kaufman_roberts(erlangs, sizes, channels) == pytest.approx(blocked / total)


@pytest.mark.parametrize("channels", [4000, 19_375, 10**6])
@pytest.mark.parametrize("load", [0.6, 0.9, 0.99, 1, 1 + 1e-9, 1.01, 1.5, 100])
def test_the_asymptotic_approximation_follows_the_recursion(load, channels):
    erlangs = MIX * load * channels
    exact = kaufman_roberts(erlangs, SIZES, channels)
    assert uniform_asymptotic(erlangs, SIZES, channels) == pytest.approx(exact, 2e-3, 1e-140)


def test_the_asymptotic_approximation_is_smooth_through_critical_load():
    loads = 1 + np.linspace(-1e-5, 1e-5, 201)
    blocking = [uniform_asymptotic(MIX * load * 10_000, SIZES, 10_000)[0] for load in loads]
    rises = np.diff(blocking)
    assert rises == pytest.approx(rises.mean(), rel=0.05)


@pytest.mark.parametrize("reserved", [0, 1, 4, 12])
def test_trunk_reservation_matches_the_birth_and_death_chain(reserved):
    first, overflow, channels = 8.0, 5.0, 12
    rates = [(first + overflow * (n < channels - reserved)) / (n + 1) for n in range(channels)]
    weights = np.cumprod([1, *rates])
    expected = weights[-1] / weights.sum(), weights[channels - reserved :].sum() / weights.sum()
    assert erlang_b_reserved(first, overflow, channels, reserved) == pytest.approx(expected)
    erlangs, sizes, needs = (
        np.array([first, overflow]),
        np.array([1, 1]),
        np.array([1, 1 + reserved]),
    )
    assert roberts_reserved(erlangs, sizes, needs, channels) == pytest.approx(expected)
