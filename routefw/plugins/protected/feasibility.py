"""A first selection that fits the links, or else which links are short and by how much."""

import math
import time
from decimal import ROUND_CEILING, Context

import numpy as np

from routefw import InfeasibleError, Network, Progress
from routefw.optimize import ChoiceProblem, relax, select
from routefw.plugins.protected.candidates import Candidates
from routefw.plugins.protected.costs import Floats, Indices
from routefw.plugins.protected.options import Options

_PRICING_ROUNDS, _LINKS_NAMED = 12, 20
_FACTOR_PRECISION = 1.005
_ZERO_OR_NOT = 0.9
"""A gap that is met once the overload is either zero or proven above zero."""


class ShortLinksError(InfeasibleError):
    """Protection does not fit. ``factors`` gives, by link id, how much larger links would do."""

    factors: dict[int, float]


class Fitter:
    """Moves flows, and prices new pairs, to bring every link under a ceiling."""

    def __init__(
        self, network: Network, candidates: Candidates, options: Options, deadline: float
    ) -> None:
        self._network, self._candidates, self._deadline = network, candidates, deadline
        self._ceilings_mbps = network.capacities_mbps * options.max_utilization
        self._may_price = options.pricing != "never"
        self._selection = candidates.choices.starts[:-1]
        self._proven_short = False

    def fit(self, progress: Progress) -> Indices:
        """A selection that fits. Raises ``ShortLinksError`` if there is none."""
        progress("looking for a plan that fits")
        if self._fits(1.0, prove=False) or (not self._proven_short and self._fits(1.0, prove=True)):
            return self._selection
        proven = self._proven_short
        too_small = 1.0
        while (enough := self._factor()) > too_small * _FACTOR_PRECISION and self._has_time():
            progress(f"protection does not fit; {enough:.3g} times the capacity would do")
            trial = math.sqrt(too_small * enough)
            if not self._fits(trial, prove=False):
                too_small = trial
        self._improve(self._overload(1.0, self._factor()), gap=0.05, prove=False)
        if self._factor() <= 1 + 1e-9:
            return self._selection
        raise self._shortfall(proven)

    def _has_time(self) -> bool:
        return time.monotonic() < self._deadline

    def _factors(self) -> Floats:
        return self._candidates.choices.link_loads(self._selection) / self._ceilings_mbps

    def _factor(self) -> float:
        return float(self._factors().max())

    def _overload(self, factor: float, most: float | None = None) -> ChoiceProblem:
        """Minimise the sum of the links' relative loads above ``factor``, none above ``most``."""
        choices, ceilings = self._candidates.choices, self._ceilings_mbps
        free = ceilings * factor
        top = free + choices.sizes.sum() if most is None else np.maximum(free, ceilings * most)
        knots = np.column_stack([np.zeros_like(free), free, top])
        return ChoiceProblem(choices, knots, np.outer(1 / ceilings, (0, 1)))

    def _fits(self, factor: float, *, prove: bool) -> bool:
        """Try for links ``factor`` times as large. The best selection so far is never lost."""
        for _ in range(_PRICING_ROUNDS):
            if self._factor() <= factor * (1 + 1e-9):
                return True
            problem = self._overload(factor)
            prices = relax(problem, self._selection, gap=0.05, deadline=self._deadline).prices
            self._proven_short = prices.bound > 1e-7
            if not self._proven_short:
                self._proven_short = self._improve(problem, _ZERO_OR_NOT, prove) > 1e-7
                if self._factor() <= factor * (1 + 1e-9):
                    return True
            congestion = prices.links + (self._factors() > factor) * 0.01 / self._ceilings_mbps
            if not self._add_pairs(congestion):
                break
            self._proven_short = False
        return False

    def _improve(self, problem: ChoiceProblem, gap: float, prove: bool) -> float:
        """Keep the solution unless it raises the worst link. Returns the proven bound."""
        # Half of the time is kept for working out the shortfall.
        deadline = (time.monotonic() + self._deadline) / 2
        found = select(problem, self._selection, gap=gap, prove=prove, deadline=deadline)
        factors = problem.choices.link_loads(found.selection) / self._ceilings_mbps
        if factors.max() <= self._factor() * (1 + 1e-9):
            self._selection = found.selection
        return found.bound

    def _add_pairs(self, prices: Floats) -> bool:
        if not (self._may_price and self._has_time()):
            return False
        selection = self._candidates.add_cheaper(prices, self._selection)
        if selection is not None:
            self._selection = selection
        return selection is not None

    def _shortfall(self, proven: bool) -> ShortLinksError:
        factors = self._factors()
        short = [k for k in np.argsort(-factors, kind="stable").tolist() if factors[k] > 1 + 1e-9]
        rounded = {link: _rounded_up(factors[link]) for link in short}
        named = [f"{self._network.label(k)} ×{rounded[k]:g}" for k in short[:_LINKS_NAMED]]
        if len(short) > _LINKS_NAMED:
            named.append(f"and {len(short) - _LINKS_NAMED} more that need less")
        verdict = "does not fit" if proven else "could not be fitted in the time allowed"
        error = ShortLinksError(
            f"1+1 protection {verdict}: a factor of {rounded[short[0]]:g} on capacity would "
            f"suffice. Short links: {', '.join(named)}. "
            "Enlarge those, divide the load by that factor, or raise the option max_utilization."
        )
        error.factors = rounded
        return error


def _rounded_up(factor: float) -> float:
    """To three digits, never down, but for floating-point noise."""
    return float(Context(3, ROUND_CEILING).create_decimal(f"{factor:.10g}"))
