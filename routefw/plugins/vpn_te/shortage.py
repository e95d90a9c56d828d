"""Say what an overloaded network lacks."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from routefw import InfeasibleError
from routefw.plugins.vpn_te.layout import FULL
from routefw.plugins.vpn_te.planner import Outcome

_LINKS_NAMED = 20


def shortage(outcome: Outcome) -> InfeasibleError:
    """An error that names the links that the best layout overfills, and what would cure them."""
    layout, utilizations = outcome.layout, outcome.layout.utilizations
    busiest_first = np.argsort(-utilizations.round(6), kind="stable").tolist()
    short = [
        f"{layout.network.label(link)} (×{_rounded(utilizations[link], ROUND_CEILING)})"
        for link in busiest_first
        if utilizations[link] > FULL
    ]
    if len(short) > _LINKS_NAMED:
        short[_LINKS_NAMED:] = [f"and {len(short) - _LINKS_NAMED} more"]
    if outcome.lower_bound > FULL:
        verdict = "the demands do not fit"
    elif outcome.whole_bound > FULL:
        verdict = "the demands do not fit on whole LSPs"
    else:
        advice = "more time_limit" if layout.job.seconds_left <= 0 else "solver=exact"
        verdict = (
            "found no plan that fits, but it is unproven that none exists: the lower bound is "
            f"{outcome.whole_bound:.4g}, and {advice} may settle it"
        )
    return InfeasibleError(
        f"{verdict}. Short links: {', '.join(short)}. "
        f"Multiplying their capacity by a factor of {_rounded(layout.peak, ROUND_CEILING)} would "
        f"suffice, as would multiplying the load by {_rounded(1 / layout.peak, ROUND_FLOOR)}. "
        "To plan anyway, set overload to admit-vpns, admit-classes, admit-in-order or allow."
    )


def _rounded(value: float, direction: str) -> str:
    """Four digits, on the safe side of all but the solver's noise."""
    return f"{Context(4, direction).create_decimal(f'{value:.8g}'):f}"
