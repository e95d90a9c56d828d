"""For how much of the time a plan carries its traffic, when links fail independently."""

import math
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np

from routefw.analysis.failures.risks import Risk
from routefw.analysis.failures.sweep import FailureSweep
from routefw.analysis.records import first_rows, key_fields
from routefw.hookspecs import Progress
from routefw.model import InputError, Plan, Table
from routefw.routing import Reaction

_NEGLIGIBLE = 1e-10
_USUAL_STATES = 10_000
_USUAL_WORK = 50_000_000
"""States times demands."""
_YEAR_MINUTES = 365.25 * 24 * 60


class Bounds(NamedTuple):
    lower: float
    upper: float


class Availability:
    """Bounds from the likeliest ``states``, which together have the probability ``covered``.

    A trunk is available while all that it admits has a live route. ``lower`` and ``upper`` bound
    the probability that every trunk is, and ``trunk_lower`` and ``trunk_upper`` each one's, by
    demand. A lower bound takes every other state to lose all, and an upper bound to lose nothing.
    """

    def __init__(
        self,
        plan: Plan,
        risks: Sequence[Risk],
        reaction: Reaction,
        max_states: int | None,
        progress: Progress,
    ) -> None:
        demands, admitted = plan.scenario.demand_arrays, plan.arrays.admitted
        if max_states is None:
            affordable = min(_USUAL_STATES, _USUAL_WORK // max(len(demands), 1))
            max_states = max(affordable, len(risks) + 1)
        if max_states < 1:
            raise InputError(f"--max-states must be 1 or more, not {max_states}")
        states, rest = likely_states(risks, max_states)
        self._plan, self._risks, self._rest, self._reaction = plan, risks, rest, reaction
        self.states, self.covered = len(states), 1 - rest

        out, some_out, troubled, lost_mbps = np.zeros(len(demands)), 0.0, 0.0, 0.0
        limits = plan.scenario.network.capacities_mbps * (1 + 1e-6)
        outcomes = zip(
            states.values(), FailureSweep(plan, reaction, len(states)).run(states), strict=True
        )
        for done, (probability, (loads, losers, lost, _)) in enumerate(outcomes, start=1):
            out[losers] += probability
            some_out += probability * bool(len(losers))
            troubled += probability * bool(len(losers) or (loads > limits).any())
            lost_mbps += probability * float(lost.sum())
            progress(f"state {done:,} of {len(states):,}")

        self.lower, self.upper = self._bounds(some_out)
        self.trunk_upper = np.maximum(1 - out, 0) * (admitted > 0)
        self.trunk_lower = np.maximum(self.trunk_upper - rest, 0)
        self._without_overload = self._bounds(troubled)
        # Traffic that the plan never admits counts against it, or dropping would look like winning.
        offered = float(demands.mbps.sum())
        sent = float(demands.mbps @ admitted) / offered if offered else 1.0
        carried = max(sent - lost_mbps / (offered or 1), 0)
        self._carried_share = Bounds(max(carried - rest * sent, 0), carried)

    def _bounds(self, known_outage: float) -> Bounds:
        return Bounds(max(1 - known_outage - self._rest, 0.0), max(1 - known_outage, 0.0))

    def to_json(self) -> dict[str, Any]:
        return {
            "lower": self.lower,
            "upper": self.upper,
            "without_overload": self._without_overload._asdict(),
            "carried_share": self._carried_share._asdict(),
            "states": self.states,
            "covered": self.covered,
            "trunks": list(self.rows()),
        }

    def rows(self) -> Iterator[dict[str, Any]]:
        """Every demand, the least available first. An unrouted one never is."""
        scenario, order = self._plan.scenario, np.argsort(self.trunk_upper, kind="stable")
        columns = scenario.demand_arrays.mbps, self.trunk_lower, self.trunk_upper
        for at, key in zip(order, key_fields(scenario, order), strict=True):
            mbps, lower, upper = (float(column[at]) for column in columns)
            yield key | {"mbps": mbps, "lower": lower, "upper": upper}

    def tables(self, most: int) -> list[Table]:
        overall = {
            "every trunk has a route": Bounds(self.lower, self.upper),
            "and no link is overloaded": self._without_overload,
            "share of all traffic that has a route": self._carried_share,
        }
        columns = "At least", "At most", "Minutes out a year, up to"
        rows = [(name, *_cells(*bounds)) for name, bounds in overall.items()]
        scenario, routed = self._plan.scenario, np.flatnonzero(self._plan.arrays.admitted)
        least = routed[np.argsort(self.trunk_upper[routed], kind="stable")].tolist()
        trunks = (
            (demand.name, demand.mbps, *_cells(self.trunk_lower[at], self.trunk_upper[at]))
            for at, demand in zip(least, map(scenario.demand, least), strict=True)
        )
        headings = "Trunk", "Mbit/s", *columns
        return [
            Table("Availability", ("", *columns), rows, self._note()),
            first_rows("Least available trunks", headings, trunks, most, len(least)),
        ]

    def _note(self) -> str:
        note = f"Reaction: {self._reaction}. From the {self.states:,} likeliest states."
        if self._rest:
            note += f" The others have the probability {self._rest:.2g} (--max-states)."
        if usual := [risk.probability for risk in self._risks if risk.is_default]:
            note += (
                f" {len(usual):,} of {len(self._risks):,} links and shared-risk groups are taken"
                f" to be down for {usual[0]:g} of the time (--probability, --probabilities)."
            )
        return note


def _cells(lower: float, upper: float) -> tuple[str, str, float]:
    """Rounded outwards, so that what is shown is still a bound."""
    least, most = math.floor(lower * 1e8 + 1e-6) / 1e6, math.ceil(upper * 1e8 - 1e-6) / 1e6
    return f"{least:.6f}%", f"{most:.6f}%", (1 - lower) * _YEAR_MINUTES


def likely_states(risks: Sequence[Risk], most: int) -> tuple[dict[frozenset[int], float], float]:
    """The likeliest sets of links that are down, with their probabilities; and that of the rest.

    A state departs from the likeliest one in some risks. With those in order of falling odds, it
    leads to two less likely states: its last risk gives way to the next, or is joined by it.
    """
    usually_down = {at for at, risk in enumerate(risks) if risk.probability > 0.5}
    unusual = [min(risk.probability, 1 - risk.probability) for risk in risks]
    order = sorted((at for at, p in enumerate(unusual) if p), key=lambda at: -unusual[at])
    costs = [math.log1p(-unusual[at]) - math.log(unusual[at]) for at in order]
    queue: list[tuple[float, tuple[int, ...]]] = [(-sum(math.log1p(-p) for p in unusual), ())]
    states, rest = dict[frozenset[int], float](), 1.0
    for _ in range(most):
        cost, ranks = heappop(queue)
        failed = usually_down ^ {order[rank] for rank in ranks}
        down = frozenset(link for at in failed for link in risks[at].links)
        states[down] = states.get(down, 0.0) + math.exp(-cost)
        rest -= math.exp(-cost)
        if (following := ranks[-1] + 1 if ranks else 0) < len(order):
            heappush(queue, (cost + costs[following], (*ranks, following)))
            if ranks:
                swapped = cost - costs[ranks[-1]] + costs[following]
                heappush(queue, (swapped, (*ranks[:-1], following)))
        if not queue or rest < _NEGLIGIBLE:
            break
    return states, max(rest, 0.0) if queue else 0.0
