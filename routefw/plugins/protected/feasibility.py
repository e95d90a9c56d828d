"""A first selection that fits the links, or else which links are short and by how much."""

import math
import time
from collections.abc import Callable
from decimal import ROUND_CEILING, Context

import numpy as np

from routefw import InfeasibleError, Network, Progress
from routefw.optimize import ChoiceProblem, relax, select
from routefw.plugins.protected.candidates import Candidates
from routefw.plugins.protected.costs import Floats, Indices
from routefw.plugins.protected.options import Options

_PRICING_ROUNDS, _LINKS_NAMED = 12, 20
_FACTOR_PRECISION, _HEADROOM = 1.005, 1.02
_FULL, _NO_OVERLOAD = 1 + 1e-9, 1e-7
_ZERO_OR_NOT = 0.9
"""A gap that is met once the overload is either zero or proven above zero."""


class ShortLinksError(InfeasibleError):
    """Protection does not fit, but would with the ``links`` enlarged by ``factor``."""

    links: tuple[int, ...]
    factor: float


def first_fit(
    network: Network, candidates: Candidates, options: Options, deadline: float, progress: Progress
) -> Indices:
    """A selection that fits. Raises ``ShortLinksError`` if none is found."""

    def attempt(enlargement: Floats) -> _Fit:
        candidates.drop_priced()
        ceilings = network.capacities_mbps * enlargement * options.max_utilization
        fit = _Fit(candidates, ceilings, options.pricing != "never", deadline)
        fit.search(progress)
        return fit

    progress("looking for a plan that fits")
    fit = attempt(np.ones(len(network.links)))
    if not (fit.fits or fit.proven_short):
        progress("protection barely fits, if at all; searching exhaustively")
        fit.prove()
    if fit.fits:
        return fit.selection
    raise _shortfall(network, _confirmed(fit.factors, attempt, deadline), proven=fit.proven_short)


def _confirmed(needs: Floats, attempt: Callable[[Floats], "_Fit"], deadline: float) -> Floats:
    """Raise the links' needs until the greatest suffices, on the short links and on all of them.

    A plan that only just fits may not be found again, so the advice is tried before it is given.
    """
    for everywhere in (False, True):
        while time.monotonic() < deadline:
            enlargement = np.where((needs > _FULL) | everywhere, _rounded_up(needs.max()), 1)
            if (again := attempt(enlargement)).fits:
                break
            still_short = again.factors > _FULL
            needs[still_short] = (again.factors * enlargement * _HEADROOM)[still_short]
    return needs


class _Fit:
    """The selection that comes nearest to fitting under some ceilings."""

    def __init__(
        self, candidates: Candidates, ceilings_mbps: Floats, may_price: bool, deadline: float
    ) -> None:
        self._candidates, self._ceilings_mbps = candidates, ceilings_mbps
        self._may_price, self._deadline = may_price, deadline
        self.selection = candidates.choices.starts[:-1]
        self.proven_short = False

    @property
    def factors(self) -> Floats:
        """Each link's load over its ceiling."""
        return self._candidates.choices.link_loads(self.selection) / self._ceilings_mbps

    @property
    def factor(self) -> float:
        return float(self.factors.max(initial=0))

    @property
    def fits(self) -> bool:
        return self.factor <= _FULL

    def search(self, progress: Progress) -> None:
        """Fit with bounded effort, or else bisect on the worst link and clear the others."""
        self.proven_short = self._try(1.0, prove=False)
        too_small = 1.0
        while self.factor > too_small * _FACTOR_PRECISION and self._has_time():
            progress(f"protection does not fit; narrowing the shortfall from ×{self.factor:.3g}")
            trial = math.sqrt(too_small * self.factor)
            self._try(trial, prove=False)
            if self.factor > trial * _FULL:
                too_small = trial
        if not self.fits:
            self._improve(self._overload(1.0, most=self.factor), gap=0.05, prove=False)

    def prove(self) -> None:
        """Fit, or prove that nothing does, with all the effort that the time allows."""
        self.proven_short = self._try(1.0, prove=True)

    def _try(self, factor: float, *, prove: bool) -> bool:
        """Work towards ``factor`` times the ceilings. Says whether that is proven impossible."""
        for _ in range(_PRICING_ROUNDS):
            if self.factor <= factor * _FULL:
                break
            problem = self._overload(factor)
            prices = relax(problem, self.selection, gap=0.05, deadline=self._deadline).prices
            even_if_split = prices.bound > _NO_OVERLOAD
            impossible = even_if_split or self._improve(problem, _ZERO_OR_NOT, prove) > _NO_OVERLOAD
            if self.factor <= factor * _FULL:
                break
            guides = [prices.links] if even_if_split else self._crowding(factor)
            if not any(map(self._add_pairs, guides)):
                return impossible
        return False

    def _crowding(self, factor: float) -> list[Floats]:
        """Prices against overloaded, full and thin links, for when only whole flows do not fit."""
        fullness = self.factors / factor
        return [each / self._ceilings_mbps for each in (fullness > _FULL, fullness**4, 1.0)]

    def _overload(self, factor: float, most: float | None = None) -> ChoiceProblem:
        """Minimise the sum of the links' factors above ``factor``, with none above ``most``."""
        choices, ceilings = self._candidates.choices, self._ceilings_mbps
        free = ceilings * factor
        top = free + choices.sizes.sum() if most is None else np.maximum(free, ceilings * most)
        knots = np.column_stack([np.zeros_like(free), free, top])
        return ChoiceProblem(choices, knots, np.outer(1 / ceilings, (0, 1)))

    def _improve(self, problem: ChoiceProblem, gap: float, prove: bool) -> float:
        """Keep the solution unless it raises the worst link. Returns the proven bound."""
        # Half of the time is kept for the front, or for the advice.
        deadline = (time.monotonic() + self._deadline) / 2
        found = select(problem, self.selection, gap=gap, prove=prove, deadline=deadline)
        factors = problem.choices.link_loads(found.selection) / self._ceilings_mbps
        if factors.max() <= self.factor * _FULL:
            self.selection = found.selection
        return found.bound

    def _add_pairs(self, prices: Floats) -> bool:
        if not (self._may_price and self._has_time()):
            return False
        selection = self._candidates.add_cheaper(prices, self.selection)
        if selection is not None:
            self.selection = selection
        return selection is not None

    def _has_time(self) -> bool:
        return time.monotonic() < self._deadline


def _rounded_up(factor: float) -> float:
    """To three digits. Never down, but for floating-point noise."""
    return float(Context(3, ROUND_CEILING).create_decimal(f"{factor:.10g}"))


def _shortfall(network: Network, needs: Floats, *, proven: bool) -> ShortLinksError:
    short = tuple(k for k in np.argsort(-needs, kind="stable").tolist() if needs[k] > _FULL)
    named = [f"{network.label(k)} ×{_rounded_up(needs[k]):g}" for k in short[:_LINKS_NAMED]]
    if len(short) > _LINKS_NAMED:
        named.append(f"and {len(short) - _LINKS_NAMED} more")
    factor = _rounded_up(needs.max())
    verdict = "does not fit" if proven else "was neither fitted nor ruled out within time_limit"
    error = ShortLinksError(
        f"protection {verdict}: a factor of {factor:g} on the capacity of the short links would "
        f"suffice. Short links, with their loads in the best plan found: {', '.join(named)}. "
        "Enlarge them, divide the load by that factor, or raise the option max_utilization."
    )
    error.links, error.factor = short, factor
    return error
