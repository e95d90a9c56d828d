"""The two objectives (section 2.3), and the paper's performance measures (section 4.2)."""

import numpy as np
from numpy.typing import NDArray

from routefw import InputError, Network, Scenario
from routefw.optimize import Budget, ChoiceProblem, Choices
from routefw.plugins.protected.options import Options

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

# Equations (17) to (22): the utilization at which each line takes over, and its slope.
_LOAD_KNOTS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, np.inf)
_LOAD_SLOPES = (1.0, 2.0, 5.0, 15.0, 60.0, 300.0)


class Costs:
    """Routing cost F1 and load cost F2, each a piecewise-linear function of the link loads."""

    def __init__(self, network: Network, options: Options) -> None:
        self.capacities_mbps = network.capacities_mbps
        per_link = link_costs(network, options)
        utilizations = np.minimum(_LOAD_KNOTS, options.max_utilization)
        self._knots = np.outer(self.capacities_mbps, utilizations)
        load_slopes = np.tile(_LOAD_SLOPES, (len(network.links), 1))
        self._slopes = per_link[:, None] * np.ones_like(load_slopes), load_slopes

    def problem(
        self, choices: Choices, weights: tuple[float, float], limit: tuple[int, float] | None = None
    ) -> ChoiceProblem:
        """Minimise a weighted sum of F1 and F2, perhaps with one of them, by index, limited."""
        slopes = weights[0] * self._slopes[0] + weights[1] * self._slopes[1]
        budget = Budget(self._slopes[limit[0]], limit[1]) if limit else None
        return ChoiceProblem(choices, self._knots, slopes, budget)

    def of(self, choices: Choices, selection: Indices) -> tuple[float, float]:
        """F1 and F2 of a selection that fits."""
        segments = self.problem(choices, (1, 0)).segments(choices.link_loads(selection))
        return float(np.vdot(self._slopes[0], segments)), float(np.vdot(self._slopes[1], segments))


def reserved_shares(scenario: Scenario, options: Options) -> Floats:
    """[service, link]: the paper's ξ, the part of a flow's bandwidth that it reserves."""
    network, services = scenario.network, scenario.services
    factors = np.outer([service.overbooking for service in services], np.ones(len(network.links)))
    try:
        for name, given in options.overbooking.items():
            links = list(network.find_links(name))
            if isinstance(given, dict):
                for service, factor in given.items():
                    factors[services.index(scenario.service(service)), links] = factor
            else:
                factors[:, links] = given
    except InputError as error:
        raise InputError(f'method "protected", option overbooking: {error}') from None
    return np.asarray(1 / factors)


def link_costs(network: Network, options: Options) -> Floats:
    """Each link's routing cost per Mbit/s, by equation (10) unless the input's are wanted."""
    if options.link_cost == "given":
        return network.costs
    thinness, length = _normalised(1 / network.capacities_mbps), _normalised(link_lengths(network))
    return np.asarray(options.alpha * thinness + options.beta * length)


def link_lengths(network: Network) -> Floats:
    """Lengths, or failing those delays. A link without one counts as average."""
    for given in ([k.length_km for k in network.links], [k.delay_s for k in network.links]):
        values = np.array(given, float)
        if not np.isnan(values).all():
            return np.where(np.isnan(values), np.nanmean(values), values)
    return np.ones(len(network.links))


def _normalised(values: Floats) -> Floats:
    """From 0 for the least to 1 for the greatest; all 1 if they do not differ."""
    if not len(values) or np.ptp(values) <= 1e-9 * values.max():
        return np.ones(len(values))
    return np.asarray((values - values.min()) / np.ptp(values))


def utilization_measures(loads: Floats, capacities: Floats) -> dict[str, float]:
    """Fraction of used capacity, and the sum, average and maximum of the link utilizations."""
    utilizations = loads / capacities
    return {
        "fuc": float(loads.sum() / (capacities.sum() or 1)),
        "slu": float(utilizations.sum()),
        "alu": float(utilizations.sum() / (len(loads) or 1)),
        "mlu": float(utilizations.max(initial=0)),
    }
