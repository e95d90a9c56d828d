from functools import cache

import pytest

import routefw


@cache
def simulated(example, fraction):
    scenario, options = routefw.load(f"example:{example}"), {"protected_fraction": fraction}
    return routefw.simulate(
        scenario, "be-friendly", options=options, requests=60_000, replications=1, workers=1
    ).to_json()


@pytest.mark.parametrize(
    ("example", "fraction", "reference"),
    [
        ("usnet", 0.2, 0.019),
        ("usnet", 0.7, 0.073),
        ("usnet-r1-2", 0.6, 0.075),
        ("usnet-r1", 0.5, 0.1),
    ],
)
def test_blocking_matches_a_separate_program(example, fraction, reference):
    assert simulated(example, fraction)["blocking"]["mean"] == pytest.approx(reference, abs=0.01)


def test_protection_costs_nothing_up_to_half_of_the_capacity_and_much_beyond():
    low, half, high = (simulated("usnet", f)["blocking"]["mean"] for f in (0.2, 0.5, 0.7))
    assert half == pytest.approx(low, abs=0.004)
    assert high > 3 * half


def test_protection_buys_best_effort_a_shorter_delay():
    little, much = (simulated("usnet", f)["best_effort"] for f in (0.2, 0.7))
    assert much["least_available_mbps"] >= 0.7 * 160 > little["least_available_mbps"]
    assert much["delay_s"]["mean"] < little["delay_s"]["mean"]
