"""Simulated annealing over weights, on a smoothed maximum of the utilization."""

import math
import time
from typing import NamedTuple

import numpy as np

from routefw import Network, Progress, Scenario
from routefw.plugins.igp_weights.options import Options
from routefw.plugins.igp_weights.outlook import Outlook
from routefw.plugins.igp_weights.rules import Floats, Rules

_STAGES = 40
_POWERS = np.geomspace(8, 60, _STAGES)
"""The maximum is smoothed into a norm of these powers, which sees the links just below it too."""
_TEMPERATURES = np.geomspace(4e-3, 2e-4, _STAGES)
"""A change that worsens the norm by this fraction is kept with probability 1/e."""
_STEPS_FOR_A_LINK = 50
_FAILURES_WATCHED = 4


class Result(NamedTuple):
    """Weights, their maximum utilization, and that of the worst case considered, with its links."""

    weights: Floats
    intact: float
    worst: float
    worst_down: tuple[int, ...]


def search(
    scenario: Scenario,
    rules: Rules,
    options: Options,
    good_enough: float,
    rng: np.random.Generator,
    deadline: float,
    progress: Progress,
) -> Result:
    """The best weights met. They are never worse than the network's own, if those are allowed."""
    cases = list(scenario.network.cables.values()) if options.failures else []

    def judged(weights: Floats) -> tuple[Result, list[tuple[int, ...]]]:
        whole = Outlook(scenario, weights)
        intact = float(whole.utilization.max(initial=0))
        ranked = sorted([(intact, ()), *((whole.after_failure(c), c) for c in cases)], reverse=True)
        watched = [down for _, down in ranked[:_FAILURES_WATCHED]]
        return Result(weights.copy(), intact, *ranked[0]), watched

    best, _ = judged(rules.nearest)
    now, watched = min(map(judged, rules.starts()), key=lambda pair: pair[0].worst)
    best = min(best, now, key=lambda result: result.worst)
    steps = min(options.steps, _STEPS_FOR_A_LINK * len(now.weights)) // _STAGES
    for stage, (power, temperature) in enumerate(zip(_POWERS, _TEMPERATURES, strict=True)):
        if best.worst <= good_enough or time.monotonic() >= deadline:
            break
        progress(f"search, stage {stage + 1} of {_STAGES}: utilization {best.worst:.5f}")
        walk = _Walk(scenario, rules, now.weights, watched, power)
        for _ in range(steps):
            walk.step(temperature, rng)
            if (walk.least <= good_enough and not cases) or time.monotonic() >= deadline:
                break
        best = min(best, judged(walk.best_weights)[0], key=lambda result: result.worst)
        now, worst_now = judged(walk.weights)
        # Failures that were worst a moment ago are likely to be so again.
        watched = list(dict.fromkeys([*worst_now, *watched]))[: 2 * _FAILURES_WATCHED]
    return best


class _Walk:
    """Changes one weight at a time, watching the network in some states of failure."""

    def __init__(
        self,
        scenario: Scenario,
        rules: Rules,
        weights: Floats,
        watched: list[tuple[int, ...]],
        power: float,
    ) -> None:
        self._network, self._rules, self._power = scenario.network, rules, power
        self._outlooks = [Outlook(scenario, weights, down) for down in watched]
        self.weights, self.best_weights = weights, weights
        self.least = math.inf
        """The lowest maximum utilization met, which ``best_weights`` give."""
        self._keep(weights, *self._measure())

    def _measure(self) -> tuple[float, Floats, float]:
        utilization = np.concatenate([outlook.utilization for outlook in self._outlooks])
        top = float(utilization.max()) or 1.0
        return (
            top * float(((utilization / top) ** self._power).sum()) ** (1 / self._power),
            utilization,
            top,
        )

    def _keep(self, weights: Floats, norm: float, utilization: Floats, top: float) -> None:
        self.weights, self._norm = weights, norm
        self._odds = np.cumsum((utilization / top) ** (self._power / 3) + 1e-12)
        if top < self.least:
            self.least, self.best_weights = top, weights

    def step(self, temperature: float, rng: np.random.Generator) -> None:
        network, rules, draws = self._network, self._rules, rng.random(7).tolist()
        place = int(self._odds.searchsorted(draws.pop() * self._odds[-1]))
        state, full = divmod(place, len(self.weights))
        distances = self._outlooks[state].distances
        link, weight = _relief(network, self.weights, distances, full, draws)
        weights, links = self.weights.copy(), rules.together(link)
        weights[links] = min(max(weight, rules.least), rules.most)
        if weights[link] == self.weights[link]:
            return
        if not rules.permit(weights):
            # The changes are used up, so one of them makes way.
            changed = np.flatnonzero(self.weights != rules.nearest)
            undone = rules.together(int(rng.choice(changed))) if len(changed) else []
            weights[undone], links = rules.nearest[undone], links + undone
            if not rules.permit(weights):
                return
        for outlook in self._outlooks:
            outlook.set_weight(links, weights[links])
        norm, utilization, top = self._measure()
        if norm <= self._norm * (1 - temperature * math.log(1 - draws[0])):
            self._keep(weights, norm, utilization, top)
        else:
            for outlook in self._outlooks:
                outlook.undo()


def _relief(
    network: Network, weights: Floats, distances: Floats, full: int, draws: list[float]
) -> tuple[int, float]:
    """A link and a weight for it that may take traffic off a full link. Uses five ``draws``."""
    kind, size = draws.pop(), max(round(weights[full] * 0.5 * draws.pop() ** 2), 1)
    if kind < 0.3:
        return full, weights[full] + size
    if kind < 0.45:
        link = int(draws.pop() * len(weights))
        return link, weights[link] + (size if draws.pop() < 0.5 else -size)

    # Take a path over the full link, and make another way out of one of its nodes just as short.
    start, end = network.sources[full], network.targets[full]
    beyond = np.flatnonzero(distances[start] == weights[full] + distances[end])
    beyond = beyond[np.isfinite(distances[start, beyond])]
    if not len(beyond):
        return full, weights[full] - size
    left = distances[:, beyond[int(draws.pop() * len(beyond))]]
    senders = (left == distances[:, start] + left[start]) & (left < np.inf)
    exits = np.flatnonzero(senders[network.sources] & ~senders[network.targets])
    exits = exits[(exits != full) & (left[network.targets[exits]] < np.inf)]
    if not len(exits):
        return full, weights[full] + size
    excess = weights[exits] + left[network.targets[exits]] - left[network.sources[exits]]
    chosen = np.argsort(excess, kind="stable")[int(draws.pop() ** 3 * len(exits))]
    link, by = int(exits[chosen]), max(excess[chosen], 1)
    return (link, weights[link] - by) if kind < 0.85 else (full, weights[full] + by)
